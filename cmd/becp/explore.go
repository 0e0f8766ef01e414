package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/traces"
)

func exploreCommand() *cobra.Command {
	var (
		options    checker.ExploreOptions
		rules      string
		proposers  []int32
		invariants []string
		memory     = memorySize(4 << 30)
	)
	b, bounds := &options.Bounds, pflag.NewFlagSet("bounds", pflag.ContinueOnError)
	cmd := &cobra.Command{
		Use:   "explore",
		Short: "Search every state of the model, within bounds",
		Long: `Visit every state that the model can reach within bounds, breadth first. Each invariant
that breaks, claimed or not, is saved as a shortest schedule. Under quorum, progress means that
no state is stuck: from each, every majority can still confirm on its own.`,
		Example: `  becp explore --rules quorum --nodes 3 --blocks 3 --rounds 3
  becp explore --rules paper --nodes 2 --blocks 4 --heights 2 --ticks 1
  becp explore --blocks 2 --heights 2 --rounds 2 --backups 1 --restores 1
  becp explore --config spec/configs/bench.cfg`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := refuseBesideConfig(cmd, bounds); err != nil {
				return err
			}
			if options.Rules, err = traces.LoadRules(rules); err != nil {
				return err
			}
			settleBounds(cmd, &options)
			for _, id := range proposers {
				b.Proposers = append(b.Proposers, traces.NodeID(id))
			}
			for _, name := range invariants {
				options.Invariants = append(options.Invariants, traces.Invariant(strings.ToLower(name)))
			}
			options.Memory = int64(memory)
			if os.Getenv("GOMEMLIMIT") == "" {
				debug.SetMemoryLimit(options.Memory + options.Memory/4 + 64<<20) // or garbage could double it
			}
			update, stop := startProgress("states")
			options.Progress = func(states int64) { update(states, 0) }
			report, err := checker.Explore(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printExplore(w, report) })
		},
	}
	bounds.IntVar(&b.Nodes, "nodes", 3, "the cluster's size")
	bounds.Int32SliceVar(&proposers, "proposers", nil, "the nodes that may propose, as in 0,1 (default: all)")
	bounds.IntVar(&b.Blocks, "blocks", 3, "the most proposals, of all nodes together")
	bounds.IntVar(&b.Heights, "heights", 1, "the highest height")
	bounds.IntVar(&b.Rounds, "rounds", 0, "quorum: the highest round (default 3)")
	bounds.IntVar(&b.Time, "max-time", 0, "quorum: the highest t of a block; at 0, node ids alone rank rivals")
	bounds.IntVar(&b.Ticks, "ticks", 0, "paper and repaired: the most ticks, of all nodes together (default 2)")
	bounds.IntVar(&b.Restarts, "restarts", 0, "the most restarts")
	bounds.IntVar(&b.InFlight, "in-flight", 0, "the most messages in flight (default: any number, and under quorum any loss and duplication; 1 with restores, abstentions or regroups)")
	bounds.BoolVar(&b.Loss, "loss", false, "let the network drop messages")
	bounds.IntVar(&b.Duplicates, "duplicates", 0, "the most messages that the network duplicates")
	bounds.IntVar(&b.Spares, "spares", 0, "quorum: nodes beyond the founders, which a change may add")
	bounds.IntVar(&b.Changes, "changes", 0, "quorum: how many of the blocks may add, promote, demote or remove a member")
	bounds.IntVar(&b.Backups, "backups", 0, "quorum: the most copies of a node's disk")
	bounds.IntVar(&b.Restores, "restores", 0, "quorum: the most restores, from the node's last backup or from nothing")
	bounds.BoolVar(&b.Unnoticed, "unnoticed", false, "quorum: a restored node does not abstain, which forks the chain")
	bounds.IntVar(&b.Abstentions, "abstentions", 0, "quorum: how often a node that forgot nothing may abstain")
	bounds.IntVar(&b.Regroups, "regroups", 0, "quorum: the most regroups")
	flags := cmd.Flags()
	flags.AddFlagSet(bounds)
	addRulesFlag(cmd, &rules, traces.Quorum)
	flags.StringVar(&options.Config, "config", "", "a TLC configuration, by path or name, which sets the rules, bounds and invariants")
	flags.StringSliceVar(&invariants, "invariant", nil, "judge only these invariants, and stop once they have all broken")
	flags.BoolVar(&options.Unreduced, "unreduced", false, "quorum: keep alike and spent messages, to check the reductions")
	flags.Var(&memory, "memory", "end as inconclusive at this much memory, as in 512MiB")
	flags.IntVar(&options.Workers, "workers", 0, "parallel workers (default: one for each core)")
	flags.StringVar(&options.Out, "out", "becp-out", "the folder for counterexamples")
	completeFlag(cmd, "config", checker.SpecConfigs(), cobra.ShellCompDirectiveDefault)
	completeFlag(cmd, "invariant", traces.Invariants(), cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func refuseBesideConfig(cmd *cobra.Command, bounds *pflag.FlagSet) (err error) {
	if config := cmd.Flag("config"); !config.Changed {
		return nil
	} else if config.Value.String() == "" {
		return errors.New("--config needs the path or the name of a configuration")
	}
	cmd.Flags().Visit(func(given *pflag.Flag) {
		if given.Name == "rules" || bounds.Lookup(given.Name) != nil {
			err = fmt.Errorf("--config sets the rules and the bounds, so leave out --%s", given.Name)
		}
	})
	return err
}

// settleBounds gives a default to the bounds that the rules and the moves need.
func settleBounds(cmd *cobra.Command, options *checker.ExploreOptions) {
	if b := &options.Bounds; (b.Restores > 0 || b.Abstentions > 0 || b.Regroups > 0) && !cmd.Flags().Changed("in-flight") {
		b.InFlight, b.Loss = 1, b.Loss || !cmd.Flags().Changed("loss")
	}
	switch quorum := options.Rules.Base == traces.Quorum; {
	case quorum && !cmd.Flags().Changed("rounds"):
		options.Bounds.Rounds = 3
	case !quorum && !cmd.Flags().Changed("ticks"):
		options.Bounds.Ticks = 2
	}
}

func printExplore(w io.Writer, r *checker.ExploreReport) {
	confirmed := fmt.Sprintf("up to height %d", r.Highest)
	if r.Highest == 0 {
		confirmed = "nothing, so the ledgers are untested"
	}
	confirmed = strings.Join(append([]string{confirmed}, r.Reached...), "; ")
	printTable(w, [][]string{
		{"rules", r.Rules}, {"bounds", r.Bounds}, {"checked", nameList(r.Checked)},
		{"states", fmt.Sprint(r.States)}, {"transitions", fmt.Sprint(r.Transitions)}, {"depth", fmt.Sprint(r.Depth)},
		{"confirmed", confirmed}, {"collision", fmt.Sprintf("a chance of %.1g that two states shared a fingerprint", r.CollisionChance)},
	})
}
