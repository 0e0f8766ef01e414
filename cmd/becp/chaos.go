package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/chaos"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

func chaosCommand() *cobra.Command {
	var options chaos.Options
	var rules string
	var faults []string
	cmd := &cobra.Command{
		Use:   "chaos",
		Short: "Kill, pause and partition real nodes under load, then check all that they did",
		Long: `Run real node processes on loopback under client load, with kill -9, pauses, restored
backups, replaced members, and partitions, loss and delay through a UDP relay. Then heal the
cluster, demand progress, and check the ledgers, the stores, the traces and the
clients' history.

The seed fixes the faults. How they fall among real processes differs from run to run.`,
		Example: "  becp chaos\n  becp chaos --kills 200 --seed 1\n  becp chaos --faults partition,loss --time 30s",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Rules, err = traces.LoadRules(rules); err != nil {
				return err
			}
			if !cmd.Flags().Changed("rules") {
				options.Rules = daemon.DefaultRules()
			}
			if cmd.Flags().Changed("faults") {
				options.Faults = []chaos.Fault{}
			}
			for _, name := range faults {
				options.Faults = append(options.Faults, chaos.Fault(strings.ToLower(strings.TrimSpace(name))))
			}
			if cmd.Flags().Changed("time") && !cmd.Flags().Changed("kills") {
				options.Kills = 0
			}
			options.Seed = seedOrRandom(cmd, options.Seed)
			update, stop := startProgress("faults")
			options.Progress = update
			report, err := chaos.Run(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printChaos(w, report) })
		},
	}
	flags := cmd.Flags()
	addRulesFlag(cmd, &rules, traces.Quorum)
	flags.IntVar(&options.Nodes, "nodes", 5, "how many node processes to run")
	flags.IntVar(&options.Clients, "clients", 8, "how many clients submit and read")
	flags.DurationVar(&options.Cycle, "cycle", daemon.DefaultCycle, "the time between a node's pushes")
	flags.Uint64Var(&options.Seed, "seed", 0, "the seed of the faults (default random)")
	flags.StringSliceVar(&faults, "faults", nil, "some of kill, pause, partition, loss, delay, mtu, restore and replace (default all)")
	flags.IntVar(&options.Kills, "kills", 20, "end the faults after this many kills")
	flags.DurationVar(&options.Time, "time", 0, "end the faults after this long instead")
	flags.DurationVar(&options.Settle, "settle", time.Minute, "how long the healed cluster has to make progress")
	flags.StringVar(&options.Out, "out", "", "a new folder for the nodes, traces and history (default becp-out/chaos-SEED)")
	completeFlag(cmd, "faults", chaos.Faults(), cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func printChaos(w io.Writer, r *chaos.Report) {
	fmt.Fprintf(w, "seed %d: %d nodes under %s for %.0f s; the evidence is in %s\n\n", r.Seed, r.Nodes, r.Rules, r.Seconds, r.Dir)
	var rows [][]string
	group := func(title string, cells ...[2]string) {
		for _, c := range cells {
			rows, title = append(rows, []string{title, c[0], c[1]}), ""
		}
	}
	group("faults",
		[2]string{"kills", strconv.Itoa(r.Faults["kill"])},
		[2]string{"pauses", strconv.Itoa(r.Faults["pause"])},
		[2]string{"partitions", fmt.Sprintf("%d (%d packets)", r.Faults["partition"], r.Packets.Cut)},
		[2]string{"spells of loss", fmt.Sprintf("%d (%d packets)", r.Faults["loss"], r.Packets.Lost)},
		[2]string{"spells of delay", fmt.Sprintf("%d (%d packets)", r.Faults["delay"], r.Packets.Delayed)},
		[2]string{"spells of low MTU", strconv.Itoa(r.Faults["mtu"])},
		[2]string{"restores", strconv.Itoa(r.Faults["restore"])},
		[2]string{"members replaced", strconv.Itoa(r.Faults["replace"])})
	group("transactions",
		[2]string{"acknowledged", fmt.Sprintf("%d (in a chain of %d blocks)", r.Acknowledged, r.Blocks)},
		[2]string{"accepted", strconv.Itoa(r.Accepted)},
		[2]string{"lost", strconv.Itoa(r.Lost)},
		[2]string{"duplicated", strconv.Itoa(r.Duplicated)})
	extent := map[string]string{"conformance": fmt.Sprintf(" (%d events)", r.Events), "linearizability": fmt.Sprintf(" (%d reads)", r.Reads)}
	var checks [][2]string
	for _, c := range r.Checks {
		if c.Reason != "" {
			extent[c.Name] = " (" + c.Reason + ")"
		}
		checks = append(checks, [2]string{c.Name, coloured(c.Verdict) + extent[c.Name]})
	}
	group("checks", checks...)
	printTable(w, rows)
}
