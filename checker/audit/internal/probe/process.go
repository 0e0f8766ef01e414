package probe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"time"
)

// patience is how long an interrupted build has to answer. One that hangs is then killed.
const patience = 2 * time.Second

// errNoProbe says that a binary is older than the probe interface.
var errNoProbe = errors.New("it is older than becp audit, and cannot be questioned")

// Process questions another binary. It starts it on demand, and so again after a crash.
type Process struct {
	Program string

	cmd     *exec.Cmd
	in      io.WriteCloser
	out     *json.Decoder
	crashed opening
}

// Ask is a Build.
func (p *Process) Ask(ctx context.Context, request Request) (*Response, error) {
	if err := p.start(); err != nil {
		return nil, err
	}
	request.Version = Version
	var response Response
	sent, done := make(chan struct{}), make(chan error, 1)
	go func() {
		err := json.NewEncoder(p.in).Encode(request)
		close(sent)
		done <- errors.Join(err, p.out.Decode(&response))
	}()
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		process := p.cmd.Process
		defer time.AfterFunc(patience, func() { _ = process.Kill() }).Stop()
		<-sent
		_ = json.NewEncoder(p.in).Encode(Request{Version: Version, Op: interrupt}) // a dead process shows in done
		err = <-done
	}
	switch {
	case err != nil:
		return nil, p.failure(ctx, err)
	case response.Error != "":
		return nil, errors.New(response.Error)
	}
	return &response, nil
}

func (p *Process) start() (err error) {
	if p.cmd != nil {
		return nil
	}
	cmd := exec.Command(p.Program, Command)
	p.crashed, cmd.Stderr, cmd.WaitDelay = nil, &p.crashed, patience
	if p.in, err = cmd.StdinPipe(); err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd, p.out = cmd, json.NewDecoder(out)
	return nil
}

func (p *Process) failure(ctx context.Context, err error) error {
	p.Close()
	said := string(p.crashed)
	if _, cause, found := strings.Cut(said, "panic: "); found {
		said = "panic: " + cause
	}
	first, _, _ := strings.Cut(strings.TrimSpace(said), "\n")
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case strings.Contains(first, "unknown command"):
		return errNoProbe
	case first != "":
		return fmt.Errorf("it crashed: %s", first)
	}
	return fmt.Errorf("it gave no valid answer: %w", err)
}

// Close ends the process, if one is running.
func (p *Process) Close() {
	if p.cmd == nil {
		return
	}
	process := p.cmd.Process
	defer time.AfterFunc(patience, func() { _ = process.Kill() }).Stop()
	_ = p.in.Close()
	_ = p.cmd.Wait() // Ask has reported any failure
	p.cmd = nil
}

// opening keeps the start of a stream, which is where a crash says its cause.
type opening []byte

func (o *opening) Write(text []byte) (int, error) {
	const most = 16 << 10
	*o = append(*o, text[:min(len(text), most-len(*o))]...)
	return len(text), nil
}
