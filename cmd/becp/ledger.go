package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/internal/textfile"
)

func ledgerCommand() *cobra.Command {
	var target clientFlags
	var from uint64
	var limit int
	var linearizable, follow bool
	cmd := &cobra.Command{
		Use:     "ledger",
		Short:   "List a running node's confirmed blocks, or verify a stopped node's store",
		Example: "  becp ledger --from 1 --limit 20\n  becp ledger --follow\n  becp ledger verify --dir demo/node0",
		Args:    cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return listCommands(cmd, args)
			}
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				if follow {
					return followLedger(ctx, cmd, c, from)
				}
				read := c.Blocks
				if linearizable {
					read = c.LinearizableBlocks
				}
				page, err := read(ctx, from, limit)
				if err != nil {
					return err
				}
				return show(cmd, page, func(w io.Writer) { printBlocks(w, page) })
			})
		},
	}
	target.add(cmd)
	flags := cmd.Flags()
	flags.Uint64Var(&from, "from", 1, "the first height")
	flags.IntVar(&limit, "limit", 1000, "the most blocks to list")
	flags.BoolVar(&linearizable, "linearizable", false, "first catch up with all that any node has confirmed")
	flags.BoolVar(&follow, "follow", false, "go on listing blocks as they are confirmed, across restarts of the node; with --json, one object a line")
	cmd.AddCommand(verifyCommand())
	return cmd
}

const (
	blockRow     = "%-8v  %-16.16v  %-8v  %v\n"
	shownInBlock = 3
)

func printBlockHeading(w io.Writer) {
	fmt.Fprintf(w, blockRow, "height", "hash", "proposer", "transactions")
}

func printBlock(w io.Writer, b client.Block) {
	shown := []string{}
	for _, tx := range b.Txs[:min(len(b.Txs), shownInBlock)] {
		shown = append(shown, textfile.Quote(string(tx))) // quoted, so that no byte can steer the terminal
	}
	if len(b.Txs) > shownInBlock {
		shown = append(shown, fmt.Sprintf("and %d more", len(b.Txs)-shownInBlock))
	} else if len(b.Txs) == 0 {
		shown = append(shown, "none")
	}
	fmt.Fprintf(w, blockRow, b.Height, b.Hash, b.Proposer, strings.Join(shown, " "))
}

func printBlocks(w io.Writer, page client.Page) {
	if len(page.Blocks) == 0 {
		fmt.Fprintf(w, "no blocks there: the ledger's height is %d\n", page.Height)
		return
	}
	printBlockHeading(w)
	for _, b := range page.Blocks {
		printBlock(w, b)
	}
	if last := page.Blocks[len(page.Blocks)-1].Height; last < page.Height {
		fmt.Fprintf(w, "\nThe ledger's height is %d; go on with --from %d\n", page.Height, last+1)
	}
}

func followLedger(ctx context.Context, cmd *cobra.Command, c *client.Client, from uint64) error {
	if err := onlyWith(cmd, "follow", "limit", "linearizable", "timeout"); err != nil {
		return err
	}
	// Only a node that has answered once is waited for, so that a wrong address fails at once.
	if _, err := c.Status(ctx); err != nil {
		return err
	}
	out, headed, warned := cmd.OutOrStdout(), false, false
	nodes := client.Cluster{Nodes: []*client.Client{c}, OnRetry: func(_ *client.Client, err error) {
		if !warned {
			fmt.Fprintf(cmd.ErrOrStderr(), "becp: %v; waiting for %s to come back\n", err, c.URL)
		}
		warned = true
	}}
	asJSON, _ := cmd.Flags().GetBool("json")
	err := nodes.Follow(cmd.Context(), from, func(b client.Block) error {
		if warned = false; asJSON {
			return json.NewEncoder(out).Encode(b)
		}
		if !headed {
			printBlockHeading(out)
			headed = true
		}
		printBlock(out, b)
		return nil
	})
	if cmd.Context().Err() != nil {
		return nil //nolint:nilerr // Ctrl-C is how following ends
	}
	return err
}
