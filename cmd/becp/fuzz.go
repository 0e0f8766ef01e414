package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/traces"
)

func fuzzCommand() *cobra.Command {
	var (
		options          checker.FuzzOptions
		rules, invariant string
		impl             checker.Implementation
	)
	cmd := &cobra.Command{
		Use:   "fuzz",
		Short: "Attack the model and the core with adversarial schedules",
		Long: `Run adversarial schedules on the model and the production core in lockstep.
Each invariant that breaks, claimed or not, is shrunk and saved as a schedule file.
With --impl, your own implementation runs in place of the core: see docs/guides/extending.md.`,
		Example: `  becp fuzz --rules paper
  becp fuzz --rules repaired --invariant agreement --time 30s
  becp fuzz --nodes 256 --runs 20
  becp fuzz --impl 'python3 docs/guides/quorum.py'
  becp fuzz --rules quorum --seed 7 --runs 1000000 --shard 0/8 --json > shard-0.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Rules, err = traces.LoadRules(rules); err != nil {
				return err
			}
			if options.Impl, err = implOf(cmd, &impl); err != nil {
				return err
			}
			if err := settleFuzzFlags(cmd, &options); err != nil {
				return err
			}
			options.Invariant = traces.Invariant(strings.ToLower(invariant))
			collectLessOften()
			update, stop := startProgress("schedules")
			options.Progress = update
			report, err := checker.Fuzz(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printFuzz(w, report) })
		},
	}
	flags := cmd.Flags()
	addRulesFlag(cmd, &rules, traces.Quorum)
	addCampaignFlags(cmd, &options.Seed, &options.Out, &options.Workers)
	flags.IntVar(&options.Runs, "runs", 20_000, "schedules to run, over all shards; --time alone lifts this bound, and --impl or a large --nodes lowers its default")
	flags.DurationVar(&options.Time, "time", 0, "how long to run, as in 30s")
	flags.IntVar(&options.Nodes, "nodes", 0, "the cluster's size, up to 512 (default: each run draws 1 to 16 nodes, or sometimes about 64)")
	flags.StringVar(&invariant, "invariant", "", "report only this invariant; with --time alone, stop once it breaks")
	flags.Var(&options.Shard, "shard", "run part i of n, to be joined by becp merge; needs --seed")
	addImplFlags(cmd, &impl)
	completeFlag(cmd, "invariant", append(traces.Invariants(), traces.Conformance), cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func settleFuzzFlags(cmd *cobra.Command, options *checker.FuzzOptions) error {
	given := cmd.Flags().Changed
	switch {
	case options.Shard.Count > 1 && !given("seed"):
		return fmt.Errorf("--shard %v needs --seed, so that all shards run one campaign", options.Shard)
	case given("nodes") && options.Nodes == 0:
		return fmt.Errorf("--nodes must be at least 1, not %d", options.Nodes)
	case given("time") && !given("runs"):
		options.Runs = 0
	case options.Runs == 0:
		options.Time = 0 // no runs were asked for, however much time there is
	case !given("runs"):
		options.Runs = fewerRuns(options)
	}
	options.Seed = seedOrRandom(cmd, options.Seed)
	if given("out") {
		return os.MkdirAll(options.Out, 0o755) // fail before the campaign, not after it
	}
	return nil
}

// fewerRuns keeps a campaign with the default bound short, where each run takes long.
func fewerRuns(options *checker.FuzzOptions) int {
	const small, implSlowdown, least = 16, 50, 10
	runs := options.Runs
	if options.Nodes > small {
		runs /= options.Nodes / 4
	}
	if options.Impl != nil {
		runs /= implSlowdown
	}
	return max(runs, least)
}

func addImplFlags(cmd *cobra.Command, impl *checker.Implementation) {
	cmd.Flags().StringVar(&impl.Command, "impl", "", "a shell `command` that runs your implementation in place of the core")
	cmd.Flags().DurationVar(&impl.Timeout, "impl-timeout", checker.DefaultImplTimeout, "how long that command may take over its greeting, and over each step")
}

// implOf returns the implementation that the flags name, or nil.
func implOf(cmd *cobra.Command, impl *checker.Implementation) (*checker.Implementation, error) {
	switch given := cmd.Flags().Changed; {
	case !given("impl") && given("impl-timeout"):
		return nil, errors.New("--impl-timeout needs --impl")
	case !given("impl"):
		return nil, nil
	case strings.TrimSpace(impl.Command) == "":
		return nil, errors.New("--impl needs a command, as in --impl 'python3 quorum.py'")
	case impl.Timeout <= 0:
		return nil, fmt.Errorf("--impl-timeout must be above 0, not %v", impl.Timeout)
	}
	return impl, nil
}

// collectLessOften trades a few tens of megabytes for speed: the model allocates at every step and keeps almost nothing.
func collectLessOften() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(600)
	}
}

func printFuzz(w io.Writer, r *checker.FuzzReport) {
	rows := [][]string{{"rules", r.Rules}, {"seed", fmt.Sprint(r.Seed)}, {"bounds", r.Bounds}}
	if r.Shard.Count > 1 {
		rows = append(rows, []string{"shard", r.Shard.String()})
	}
	if r.Implementation != "" {
		rows = append(rows, []string{"implementation", r.Implementation})
	}
	if r.LeftOut != nil {
		rows = append(rows, []string{"not tested", strings.Trim(fmt.Sprint(r.LeftOut), "[]") + " (which it does not say that it has)"})
	}
	rows = append(rows,
		[]string{"checked", nameList(r.Checked)},
		[]string{"ran", fmt.Sprintf("%d schedules, %d steps", r.Schedules, r.Steps)},
		[]string{"exercised", exercised(r.Sometimes)})
	if len(r.Sizes) > 0 {
		rows = append(rows, []string{"nodes:schedules", sizes(r.Sizes)})
	}
	if r.Heals > 0 {
		rows = append(rows, []string{"healed", fmt.Sprintf("%d times, in at most %d fair cycles", r.Heals, r.LongestHeal)})
	}
	printTable(w, rows)
}

func sizes(schedules map[int]int) string {
	var counts []string
	for _, nodes := range slices.Sorted(maps.Keys(schedules)) {
		counts = append(counts, fmt.Sprintf("%d:%d", nodes, schedules[nodes]))
	}
	return strings.Join(counts, " ")
}

func exercised(sometimes map[string]int64) string {
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(sometimes)) {
		if sometimes[name] == 0 {
			counts = append(counts, name+" NEVER")
		} else {
			counts = append(counts, fmt.Sprintf("%s %d", name, sometimes[name]))
		}
	}
	return strings.Join(counts, ", ")
}
