package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// simFlags holds the flags that are not a field of sim.Options as they stand.
type simFlags struct {
	protocol, rules, duration, latency, loss, blockProb string
	crashes, partitions                                 []string
	maxMemoryMiB                                        uint32
}

func simCommand() *cobra.Command {
	options := sim.SeedsOptions{Options: sim.Defaults()}
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run timed simulations of BECP or a rival",
		Long: `Run one timed simulation of BECP or a rival, and check the invariants as it runs.
With --seeds, run it from many seeds, and give the share of runs that break each one.

The defaults are the paper's experiment at 1,000 nodes. A time is in seconds or
has a unit (90, 1.5m). A share is a fraction or a percentage (0.3, 30%). WHO is a
share of the nodes drawn at random, or the nodes by number (nodes:0,5,10-19).`,
		Example: `  becp sim
  becp sim --rules quorum --nodes 10000 --loss 30%
  becp sim --rules quorum --crash 0.45@100s --latency pareto:4
  becp sim --rules repaired --nodes 20 --partition nodes:0-4@60s-120s --trace becp-out/traces
  becp sim --nodes 10 --latency pareto:1.5 --seeds 150
  becp sim --protocol raft`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.apply(cmd, &options.Options); err != nil {
				return err
			}
			switch changed := cmd.Flags().Changed; {
			case changed("shard") && (!changed("seeds") || !changed("seed")):
				return errors.New("--shard needs --seeds and --seed, so that all shards share one campaign")
			case changed("seeds"):
				return runSimSeeds(cmd, options)
			}
			return runSim(cmd, options.Options)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.protocol, "protocol", string(options.Protocol), "becp, paxos, raft, pbft, snowman or avalanche")
	addRulesFlag(cmd, &f.rules, options.Rules.Base)
	flags.IntVar(&options.Nodes, "nodes", options.Nodes, "number of nodes")
	flags.StringVar(&f.duration, "duration", fmt.Sprint(options.Duration.Seconds(), "s"), "simulated `time`")
	flags.Uint64Var(&options.Seed, "seed", 0, "seed of the run (default random)")
	flags.IntVar(&options.Seeds, "seeds", 0, "run this many seeds, from --seed up, and report how often each invariant breaks")
	flags.Var(&options.Shard, "shard", "run only this part of --seeds, for becp merge")
	flags.StringVar(&f.blockProb, "block-prob", fmt.Sprint(options.BlockProb), "`share` of its chances at which a node proposes")
	flags.IntVar(&options.BlockInterval, "block-interval", options.BlockInterval, "`cycles` of 0.351 s between chances to propose")
	flags.StringVar(&f.latency, "latency", "uniform", "message delay: uniform, or pareto:A with shape A")
	flags.StringVar(&f.loss, "loss", "0", "`share` of messages lost")
	flags.StringArrayVar(&f.crashes, "crash", nil, "stop nodes for good, as `WHO@TIME`; may be repeated")
	flags.StringArrayVar(&f.partitions, "partition", nil, "cut nodes off from the rest, as `WHO@FROM-UNTIL`; may be repeated")
	flags.StringVar(&options.TraceDir, "trace", "", "write each node's trace into this `folder`, for becp conform")
	flags.BoolVar(&options.CheckAll, "check-all", false, "judge mass, votes and refinement on every step too, not on a sample (slower)")
	flags.IntVar(&options.Workers, "workers", 0, "goroutines, which do not change the result (default one for each CPU)")
	flags.Uint32Var(&f.maxMemoryMiB, "max-memory", 16<<10, "stop as inconclusive above this many `MiB`; 0 is no limit")
	completeFlag(cmd, "protocol", sim.Protocols(), cobra.ShellCompDirectiveNoFileComp)
	completeFlag(cmd, "latency", []string{"uniform", "pareto:4", "pareto:8"}, cobra.ShellCompDirectiveNoFileComp)
	cobra.CheckErr(cmd.MarkFlagDirname("trace"))
	return cmd
}

func (f *simFlags) apply(cmd *cobra.Command, o *sim.Options) (err error) {
	o.Protocol, o.Seed, o.MaxMemory = sim.Protocol(strings.ToLower(f.protocol)), seedOrRandom(cmd, o.Seed), uint64(f.maxMemoryMiB)<<20
	if o.Protocol != sim.BECP && slices.Contains(sim.Protocols(), o.Protocol) && cmd.Flags().Changed("rules") {
		return fmt.Errorf("--rules is for becp, and the protocol is %s", o.Protocol)
	}
	if o.Rules, err = traces.LoadRules(f.rules); err != nil {
		return err
	}
	o.Crashes, o.Partitions = make([]sim.Crash, len(f.crashes)), make([]sim.Partition, len(f.partitions))
	err = errors.Join(
		parseFlag("duration", f.duration, parseSimTime, &o.Duration),
		parseFlag("block-prob", f.blockProb, parseShare, &o.BlockProb),
		parseFlag("latency", f.latency, parseLatency, &o.ParetoAlpha),
		parseFlag("loss", f.loss, parseShare, &o.Loss))
	for i, text := range f.crashes {
		err = errors.Join(err, parseFlag("crash", text, parseCrash, &o.Crashes[i]))
	}
	for i, text := range f.partitions {
		err = errors.Join(err, parseFlag("partition", text, parsePartition, &o.Partitions[i]))
	}
	return err
}

func runSim(cmd *cobra.Command, options sim.Options) error {
	update, stop := startProgress("simulated seconds")
	options.Progress = func(reached, total time.Duration) { update(int64(reached/time.Second), int64(total/time.Second)) }
	report, err := sim.Run(cmd.Context(), options)
	stop()
	if err != nil {
		return err
	}
	for i := range report.Violations {
		report.Violations[i].Replay = simCommandLine(cmd, options.Seed)
	}
	return conclude(cmd, report, report.Result, func(w io.Writer) {
		printSim(w, report)
		if options.TraceDir != "" {
			fmt.Fprintf(w, "\ncheck the traces with: becp conform %s\n", textfile.ShellWord(options.TraceDir))
		}
	})
}

func printSim(w io.Writer, r *sim.Report) {
	title, blocks, latency := string(r.Protocol), strconv.Itoa(r.Blocks), "none confirmed"
	if r.Rules != "" {
		title += " under " + r.Rules
	}
	if r.MostBlocks != r.Blocks {
		blocks += fmt.Sprintf(" at every live node, and at most %d", r.MostBlocks)
	}
	if r.MostBlocks > 0 {
		blocks += fmt.Sprintf(" (the last at %.1f s)", r.LastConfirmed)
		latency = fmt.Sprintf("%.3f s", r.Latency)
	}
	fmt.Fprintf(w, "%s, %d nodes, %g s, seed %d\n\n", title, r.Nodes, r.Simulated, r.Seed)
	rows := [][]string{
		{"blocks", blocks},
		{"throughput", fmt.Sprintf("%.4f blocks/s", r.Throughput)},
		{"latency", latency},
		{"messages", fmt.Sprintf("%d delivered, %d lost", r.Messages, r.Lost)},
		{"bytes", fmt.Sprintf("%d (%d a message)", r.Bytes, r.Bytes/max(r.Messages, 1))},
	}
	if r.Protocol == sim.BECP {
		rows = append(rows, []string{"fork calls", fmt.Sprintf("%.3f", r.ForkCalls)})
	}
	if r.Live < r.Nodes {
		rows = append(rows, []string{"live nodes", strconv.Itoa(r.Live)})
	}
	printTable(w, rows)

	fmt.Fprintln(w)
	rows = [][]string{{"invariant", "claimed", "verdict", "judged on"}}
	for _, c := range r.Checks {
		rows = append(rows, []string{string(c.Invariant), yesOrNo(c.Claimed), string(c.Verdict), c.Scope})
	}
	printTable(w, rows)
}
