package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/node"
)

// clientFlags say which node a client command calls, and for how long.
type clientFlags struct {
	daemon.ClientOptions
	timeout time.Duration
}

var defaultAPI = fmt.Sprintf("http://127.0.0.1:%d", daemon.DefaultBasePort)

func (f *clientFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.URL, "api", "", "the node's URL (default $BECP_API, or "+defaultAPI+")")
	flags.StringVar(&f.Dir, "dir", "", "take the URL, token and certificate from this node folder")
	flags.StringVar(&f.TokenFile, "token-file", "", "a file with the node's token (default the token in $BECP_TOKEN)")
	flags.StringVar(&f.CAFile, "ca-file", "", "PEM certificates to trust for https, in place of the system's")
	flags.DurationVar(&f.timeout, "timeout", 30*time.Second, "how long to wait for an answer")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
}

// call runs a request within the time limit, and words its failure.
func (f *clientFlags) call(cmd *cobra.Command, request func(context.Context, *client.Client) error) error {
	if f.timeout <= 0 {
		return errors.New("--timeout must be above 0")
	}
	if f.Dir == "" {
		f.URL = cmp.Or(f.URL, os.Getenv("BECP_API"), defaultAPI)
	}
	c, err := daemon.NewClient(f.ClientOptions)
	if err != nil {
		return err
	}
	c.Token = cmp.Or(c.Token, os.Getenv("BECP_TOKEN"))
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	err = request(ctx, c)

	var refusal *client.Error
	var network *net.OpError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &network) && network.Op == "dial":
		return fmt.Errorf("no node answers at %s (%w); start one with becp cluster, or name one with --api or --dir", c.URL, network.Err)
	case errors.As(err, &refusal) && refusal.Code == "unauthorized":
		if c.Token != "" {
			return fmt.Errorf("%s refused the token; each node has its own", c.URL)
		}
		return fmt.Errorf("%s needs its token; give it with --token-file, --dir or $BECP_TOKEN", c.URL)
	case cmd.Context().Err() != nil:
		err = errors.New("interrupted before the answer")
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%s gave no answer within the time limit of %v", c.URL, f.timeout)
	case refusal == nil || refusal.Code != "timeout":
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "becp:", err)
	return exitInconclusive // the request may yet take effect
}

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

func statusCommand() *cobra.Command {
	var target clientFlags
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a node's height, preferred block and peers",
		Example: "  becp status --api http://127.0.0.1:7401\n  becp status --dir demo/node0 --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return target.call(cmd, func(ctx context.Context, c *client.Client) error {
				status, err := c.Status(ctx)
				if err != nil {
					return err
				}
				return show(cmd, status, func(w io.Writer) { printStatus(w, status) })
			})
		},
	}
	target.add(cmd)
	return cmd
}

func printStatus(w io.Writer, s client.Status) {
	stalled := "no"
	if s.Stalled {
		stalled = "yes: " + s.StallReason
	}
	printTable(w, [][]string{
		{"node", fmt.Sprintf("%d of %d in cluster %.16s", s.Node, s.Members, s.Cluster)},
		{"rules", fmt.Sprintf("%s, cycle %s", s.Rules, s.Cycle)},
		{"height", fmt.Sprintf("%d (%.16s)", s.Height, s.Tip.Hash)},
		{"B_pref", fmt.Sprintf("%d (%.16s)", s.Pref.Height, s.Pref.Hash)},
		{"phases", fmt.Sprintf("%d in propagation, %d in agreement", s.Phases.Propagation, s.Phases.Agreement)},
		{"size estimate", strconv.FormatFloat(s.SizeEstimate, 'f', 2, 64)},
		{"pool", fmt.Sprintf("%d waiting", s.Pool)},
		{"stalled", stalled},
	})
	if len(s.Peers) == 0 {
		return
	}
	rows := [][]string{{"peer", "address", "connection"}}
	for _, p := range s.Peers {
		state := fmt.Sprintf("up, round trip %.1f ms", p.RTTMillis)
		if !p.Connected {
			state = "down: " + cmp.Or(p.Problem, "not tried yet")
		}
		rows = append(rows, []string{strconv.Itoa(int(p.Node)), cmp.Or(p.Address, "unknown"), state})
	}
	fmt.Fprintln(w)
	printTable(w, rows)
}
