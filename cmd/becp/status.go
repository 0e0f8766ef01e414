package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/client"
)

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
	ready := "yes"
	if s.NotReady != "" {
		ready = "no: " + s.NotReady
	}
	printTable(w, [][]string{
		{"node", fmt.Sprintf("%d of %d in cluster %.16s", s.Node, s.Members, s.Cluster)},
		{"role", string(cmp.Or(s.Role, client.Voter))}, // the first release names none
		{"rules", fmt.Sprintf("%s, cycle %s", s.Rules, s.Cycle)},
		{"height", fmt.Sprintf("%d (%.16s)", s.Height, s.Tip.Hash)},
		{"B_pref", fmt.Sprintf("%d (%.16s)", s.Pref.Height, s.Pref.Hash)},
		{"phases", fmt.Sprintf("%d in propagation, %d in agreement", s.Phases.Propagation, s.Phases.Agreement)},
		{"size estimate", strconv.FormatFloat(s.SizeEstimate, 'f', 2, 64)},
		{"pool", fmt.Sprintf("%d waiting", s.Pool)},
		{"stalled", stalled},
		{"ready", ready},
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
