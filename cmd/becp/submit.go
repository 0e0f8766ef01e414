package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

func submitCommand() *cobra.Command {
	var target clientFlags
	var key, file string
	var wait bool
	cmd := &cobra.Command{
		Use:   "submit [TEXT]",
		Short: "Send a transaction, and wait until it is confirmed",
		Long: `Send a transaction, and wait until it is confirmed. It is the argument, or else
the bytes of --file or of standard input.

Exit status 3 means that no answer came in time: it may still be confirmed. With
--key it is safe to send it again, to any node.`,
		Example: "  becp submit hello\n  becp submit --file order.bin --key order-17 --api http://127.0.0.1:7401",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			tx, err := readTransaction(cmd, args, file)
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
	return cmd
}

func readTransaction(cmd *cobra.Command, args []string, file string) ([]byte, error) {
	source := cmd.InOrStdin()
	switch {
	case len(args) == 1 && file != "":
		return nil, errors.New("give the transaction as an argument or with --file, not both")
	case len(args) == 1 && args[0] != "-":
		return []byte(args[0]), nil
	case len(args) == 0 && file == "" && isTerminal(os.Stdin):
		return nil, errors.New("give the transaction as an argument, with --file, or on standard input")
	case file != "" && file != "-":
		f, err := os.Open(file)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		source = f
	}
	tx, err := io.ReadAll(io.LimitReader(source, node.MaxTxBytes+1))
	if len(tx) > node.MaxTxBytes {
		return nil, fmt.Errorf("%s is over the transaction size limit of %d bytes", cmp.Or(file, "standard input"), node.MaxTxBytes)
	}
	return tx, err
}
