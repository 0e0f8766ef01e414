package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

func submitCommand() *cobra.Command {
	var target clientFlags
	var key, file string
	var wait, lines bool
	cmd := &cobra.Command{
		Use:   "submit [TEXT]",
		Short: "Send a transaction, and wait until it is confirmed",
		Long: `Send a transaction, and wait until it is confirmed. It is the argument, or else
the bytes of --file or of standard input.

With --lines each line of the input is a transaction, without its line ending.
They go in batches, which is much faster, and line N has the key KEY/N.

Exit status 3 means that no answer came in time: it may still be confirmed. With
--key it is safe to send it again, to any node.`,
		Example: "  becp submit hello\n  becp submit --file order.bin --key order-17 --api http://127.0.0.1:7401\n  becp submit --lines --file orders.txt --key monday",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			source, err := openInput(cmd, args, file)
			if err != nil {
				return err
			}
			defer source.Close()
			if lines {
				batches, err := lineBatches(source, key)
				if err != nil {
					return err
				}
				return submitBatches(cmd, &target, batches, wait)
			}
			if err := client.CheckKey(key); err != nil && cmd.Flags().Changed("key") {
				return fmt.Errorf("--key: %w", err)
			}
			tx, err := readTransaction(source, file)
			if err != nil {
				return err
			}
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				send := c.Submit
				if !wait {
					send = c.Offer
				}
				receipt, err := send(ctx, key, tx)
				if err != nil {
					return err
				}
				return show(cmd, receipt, func(w io.Writer) {
					if receipt.Status == client.Pending {
						fmt.Fprintf(w, "pending: %v\n", receipt.ID)
					} else {
						fmt.Fprintf(w, "confirmed at height %d, index %d: %v\n", receipt.Height, receipt.Index, receipt.ID)
					}
				})
			})
		},
	}
	target.add(cmd)
	cmd.Flags().StringVar(&key, "key", "", "an idempotency key: sending it again gives the first result")
	cmd.Flags().StringVar(&file, "file", "", "send the bytes of this file; - is standard input")
	cmd.Flags().BoolVar(&wait, "wait", true, "with --wait=false, return once the node has the transaction on disk")
	cmd.Flags().BoolVar(&lines, "lines", false, "send each line of the input as a transaction of its own, in batches")
	return cmd
}

func openInput(cmd *cobra.Command, args []string, file string) (io.ReadCloser, error) {
	switch {
	case len(args) == 1 && file != "":
		return nil, errors.New("give the transaction as an argument or with --file, not both")
	case len(args) == 1 && args[0] != "-":
		return io.NopCloser(strings.NewReader(args[0])), nil
	case len(args) == 0 && file == "" && isTerminal(os.Stdin):
		return nil, errors.New("give the transaction as an argument, with --file, or on standard input")
	case file != "" && file != "-":
		return os.Open(file)
	}
	return io.NopCloser(cmd.InOrStdin()), nil
}

func readTransaction(source io.Reader, file string) ([]byte, error) {
	tx, err := io.ReadAll(io.LimitReader(source, node.MaxTxBytes+1))
	if len(tx) > node.MaxTxBytes {
		return nil, fmt.Errorf("%s is over the transaction size limit of %d bytes", cmp.Or(file, "standard input"), node.MaxTxBytes)
	}
	return tx, err
}
