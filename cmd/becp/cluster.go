package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

// ownTraceDir is the value of a --trace that names no folder.
const ownTraceDir = "D/traces"

func clusterCommand() *cobra.Command {
	var local localFlags
	var options daemon.ClusterOptions
	cmd := &cobra.Command{
		Use:   "cluster [--nodes N] [--dir D] [--trace [DIR]]",
		Short: "Start a cluster on this machine, and print how to talk to it",
		Long: `Start one process for each node of a cluster on loopback, and run until Ctrl-C.

The folder is made if it is new, and else its cluster resumes. A node that is
killed stays down while the others go on; "becp node" brings it back.`,
		Example: "  becp cluster\n  curl --data hello http://127.0.0.1:7400/v1/tx",
		RunE: func(cmd *cobra.Command, args []string) error {
			// A flag whose value is optional leaves a value after a space among the arguments.
			if options.TraceDir == ownTraceDir && len(args) > 0 {
				options.TraceDir, args = args[0], args[1:]
			} else if options.TraceDir == ownTraceDir {
				options.TraceDir = filepath.Join(local.Dir, "traces")
			}
			if err := errors.Join(cobra.NoArgs(cmd, args), local.load()); err != nil {
				return err
			}
			layout, err := openCluster(cmd, &local, options.AllowUnsafe)
			if err != nil {
				return err
			}
			return runCluster(cmd, layout, options)
		},
	}
	local.add(cmd, filepath.Join("becp-out", "cluster"), 5)
	cmd.Flags().StringVar(&options.TraceDir, "trace", "", "record each node's trace in this folder, for becp conform")
	cmd.Flags().Lookup("trace").NoOptDefVal = ownTraceDir
	cmd.Flags().BoolVar(&options.AllowUnsafe, "allow-unsafe", false, allowUnsafeUsage)
	return cmd
}

// openCluster makes the cluster, or reads the one that is there and holds it to the flags that were given.
func openCluster(cmd *cobra.Command, want *localFlags, allowUnsafe bool) (*daemon.Layout, error) {
	layout, err := daemon.ReadLocal(want.Dir)
	if errors.Is(err, os.ErrNotExist) {
		if err := daemon.CheckRules(want.Rules, allowUnsafe); err != nil {
			return nil, err
		}
		return daemon.InitLocal(want.LocalOptions)
	} else if err != nil {
		return nil, err
	}
	if want.namesQuorum() && layout.Rules == string(traces.Quorum) {
		want.Rules = traces.Preset(traces.Quorum) // as the first release made it
	}
	api := layout.Nodes[0].API
	for _, setting := range [][3]string{
		{"nodes", strconv.Itoa(layout.Members), strconv.Itoa(want.Nodes)},
		{"rules", layout.Rules, want.Rules.String()},
		{"cycle", layout.Cycle, want.Cycle.String()},
		{"base-port", api[strings.LastIndex(api, ":")+1:], strconv.Itoa(want.BasePort)},
	} {
		if cmd.Flags().Changed(setting[0]) && setting[1] != setting[2] {
			return nil, fmt.Errorf("%s already holds a cluster with --%s %s; leave the flag out to resume it, or choose another --dir",
				want.Dir, setting[0], setting[1])
		}
	}
	return layout, nil
}

type runningNode struct {
	daemon.Member
	PID int    `json:"pid"`
	Log string `json:"log"`
}

type runningCluster struct {
	*daemon.Layout
	Nodes  []runningNode `json:"nodes"`
	Traces string        `json:"traces,omitempty"`
}

func runCluster(cmd *cobra.Command, layout *daemon.Layout, options daemon.ClusterOptions) error {
	ctx := cmd.Context()
	warnOfTwo(cmd, layout)
	processes, err := daemon.SpawnAll(ctx, layout, options)
	if errors.Is(err, context.Canceled) {
		return nil // Ctrl-C came before they were all up
	} else if err != nil {
		return err
	}
	result := runningCluster{Layout: layout, Traces: options.TraceDir}
	ended := make(chan int, len(processes))
	for i, p := range processes {
		result.Nodes = append(result.Nodes, runningNode{layout.Nodes[i], p.Pid, p.Log})
		go func() {
			_ = p.Wait() // told below
			ended <- i
		}()
	}
	if err := show(cmd, result, result.print); err != nil {
		return errors.Join(err, processes.Stop())
	}
	for range processes {
		select {
		case <-ctx.Done():
			return processes.Stop()
		case i := <-ended:
			how, spawn := "stopped", options.For(layout.Nodes[i])
			if err := processes[i].Wait(); err != nil {
				how = fmt.Sprintf("ended (%v)", err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "node %d %s; bring it back with: %s\n", i, how, commandLine(spawn.Args()...))
		}
	}
	return errors.New("every node that this command started has ended")
}

func (c runningCluster) print(w io.Writer) {
	printClusterLine(w, c.Layout)
	rows := [][]string{{"node", "api", "pid", "log"}}
	for _, n := range c.Nodes {
		rows = append(rows, []string{strconv.Itoa(int(n.Node)), n.API, strconv.Itoa(n.PID), n.Log})
	}
	printTable(w, rows)
	first, last := c.Nodes[0].API, c.Nodes[len(c.Nodes)-1].API
	fmt.Fprintf(w, "\nTry:\n  curl --data hello %s/v1/tx\n  becp ledger --api %s\n  becp status --api %s\n", first, last, first)
	if c.Traces != "" {
		fmt.Fprintf(w, "  %s   # once it has stopped\n", commandLine("conform", c.Traces))
	}
	if strings.HasPrefix(c.Rules, "repaired") || strings.HasPrefix(c.Rules, "paper") {
		fmt.Fprintln(w, "\nThese rules assume no crash and no lost message. Killing a node can stall or fork the chain.")
	}
	fmt.Fprintln(w, "\nCtrl-C stops the cluster.")
}
