package probe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// Serve answers each line of JSON with one line, until the input ends. Only the
// auditor interrupts it, by a request, since it may still want a finding shrunk after Ctrl-C.
func Serve(in io.Reader, out io.Writer) error {
	type job struct {
		ctx     context.Context
		request Request
	}
	jobs := make(chan job)
	var readErr error
	go func() {
		defer close(jobs)
		cancel := func() {}
		for decoder := json.NewDecoder(in); ; {
			var request Request
			if readErr = decoder.Decode(&request); readErr != nil {
				cancel() // the auditor has gone
				return
			}
			if request.Op == interrupt {
				cancel()
				continue
			}
			ctx, stop := context.WithCancel(context.Background())
			cancel = stop
			jobs <- job{ctx, request}
		}
	}()
	for j := range jobs {
		if err := json.NewEncoder(out).Encode(respond(j.ctx, j.request)); err != nil {
			return err
		}
	}
	if errors.Is(readErr, io.EOF) {
		return nil
	}
	return fmt.Errorf("not a request of the probe interface: %w", readErr)
}

func respond(ctx context.Context, request Request) *Response {
	if request.Version != Version {
		return &Response{Version: Version, Error: fmt.Sprintf("it speaks version %d of the probe interface, not %d", Version, request.Version)}
	}
	response, err := Answer(ctx, request)
	if err != nil {
		response = &Response{Error: err.Error()}
	}
	response.Version = Version
	return response
}
