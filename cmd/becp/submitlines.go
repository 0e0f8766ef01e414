package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

// lineBatches reads each line as a transaction, and cuts them into batches within the limits.
// It reads all before any is sent, so that a bad line cannot leave the job half done.
func lineBatches(source io.Reader, key string) ([][]client.BatchTx, error) {
	const overhead, maxLinesBytes = 64, 1 << 30
	lines := bufio.NewScanner(source)
	lines.Buffer(nil, node.MaxTxBytes+len("\r\n"))
	var batches [][]client.BatchTx
	count, size, total := 0, 0, 0
	for lines.Scan() && len(lines.Bytes()) <= node.MaxTxBytes {
		count++
		t := client.BatchTx{Data: []byte(lines.Text())}
		if key != "" {
			t.Key = fmt.Sprintf("%s/%d", key, count)
		}
		cost := overhead + len(`\u0000`)*len(t.Key) + base64.StdEncoding.EncodedLen(len(t.Data))
		if total += cost; total > maxLinesBytes {
			return nil, fmt.Errorf("the input is over the limit of %d bytes; send it in parts", maxLinesBytes)
		}
		if size += cost; batches == nil || size > client.MaxBatchBytes || len(batches[len(batches)-1]) == client.MaxBatchTxs {
			batches, size = append(batches, nil), cost
		}
		batches[len(batches)-1] = append(batches[len(batches)-1], t)
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong) || len(lines.Bytes()) > node.MaxTxBytes:
		return nil, fmt.Errorf("line %d is over the transaction size limit of %d bytes", count+1, node.MaxTxBytes)
	case err == nil && count == 0:
		return nil, errors.New("the input has no lines")
	default:
		return batches, err
	}
}

// submitBatches sends one batch after another, and shows the results that it has even if one fails.
func submitBatches(cmd *cobra.Command, target *clientFlags, batches [][]client.BatchTx, wait bool) error {
	results := []client.BatchResult{}
	var failure error
	for i := 0; i < len(batches) && failure == nil; i++ {
		failure = target.call(cmd, func(ctx context.Context, c *client.Client) error {
			send := c.SubmitBatch
			if !wait {
				send = c.OfferBatch
			}
			more, err := send(ctx, batches[i])
			results = append(results, more...)
			return err
		})
	}
	counts := map[client.TxStatus]int{}
	for _, r := range results {
		counts[r.Status]++
	}
	err := show(cmd, map[string][]client.BatchResult{"results": results}, func(w io.Writer) {
		for i, r := range results {
			switch r.Status {
			case client.Confirmed:
				fmt.Fprintf(w, "line %d: confirmed at height %d, index %d: %v\n", i+1, r.Height, r.Index, r.ID)
			case client.Pending:
				fmt.Fprintf(w, "line %d: pending: %v\n", i+1, r.ID)
			default:
				fmt.Fprintf(w, "line %d: refused: %s\n", i+1, r.Message)
			}
		}
	})
	switch {
	case failure != nil:
		return failure
	case err == nil && counts[client.Refused] > 0:
		return fmt.Errorf("%d of %d lines were refused", counts[client.Refused], len(results))
	case err == nil && wait && counts[client.Pending] > 0:
		return exitInconclusive
	}
	return err
}
