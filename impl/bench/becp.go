package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"sync/atomic"
)

// becp is five nodes with default settings, called over HTTP with Go's own client.
type becp struct {
	cluster
	port   int
	client *http.Client
	keys   atomic.Int64
}

func withBECP(ctx context.Context, program, dir string, traced bool, work func(*becp) error) (err error) {
	b := &becp{client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2000}}}
	if b.port, err = freePorts(members); err != nil {
		return err
	}
	initialise := exec.CommandContext(ctx, program, "init", "--dir", dir, "--nodes", strconv.Itoa(members), "--base-port", strconv.Itoa(b.port))
	if output, err := initialise.CombinedOutput(); err != nil {
		return fmt.Errorf("becp init: %w: %s", err, output)
	}
	defer b.client.CloseIdleConnections()
	defer b.stop()
	for i := range members {
		args := []string{"node", "--dir", fmt.Sprintf("%s/node%d", dir, i)}
		if traced {
			args = append(args, "--trace", tracePath(dir, i))
		}
		if err := b.start(ctx, program, args...); err != nil {
			return err
		}
	}
	b.put = func(ctx context.Context, node int, value []byte) error { return b.post(ctx, node, "/v1/tx", value, 1) }
	for i := range members {
		if err := retry(ctx, func(ctx context.Context) error { return b.put(ctx, i, small) }); err != nil {
			return err
		}
	}
	return work(b)
}

func tracePath(dir string, node int) string { return fmt.Sprintf("%s/node%d.jsonl", dir, node) }

// post fails unless the answer confirms so many transactions.
func (b *becp) post(ctx context.Context, node int, path string, body []byte, txs int) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, fmt.Sprintf("http://127.0.0.1:%d%s", b.port+node, path), bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := b.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && bytes.Count(answer, []byte(`"status":"confirmed"`)) != txs {
		return fmt.Errorf("status %d: %.200s", response.StatusCode, answer)
	}
	return err
}

// putBatch sends batchTxs transactions, each with a key of its own.
func (b *becp) putBatch(ctx context.Context, node int, value []byte) error {
	data := base64.StdEncoding.EncodeToString(value)
	body := append(make([]byte, 0, batchTxs*(len(data)+40)), `{"txs":[`...)
	for range batchTxs {
		body = strconv.AppendInt(append(body, `{"key":"`...), b.keys.Add(1), 10)
		body = append(append(append(body, `","data":"`...), data...), `"},`...)
	}
	return b.post(ctx, node, "/v1/batch", append(body[:len(body)-1], "]}"...), batchTxs)
}
