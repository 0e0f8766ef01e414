package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func checkCommand() *cobra.Command {
	var (
		options checker.CheckOptions
		rules   string
	)
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Show which invariants each rule set keeps",
		Long: `Replay the stored counterexamples, fuzz and explore small bounds, with the production
core held to the model. Exits 1 only if a claimed invariant or conformance breaks.`,
		Example: `  becp check
  becp check --rules my-rules.toml --runs 50000`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("rules") {
				one, err := traces.LoadRules(rules)
				if err != nil {
					return err
				}
				options.Rules = []traces.Rules{one}
			}
			if options.Runs < 1 {
				return fmt.Errorf("--runs must be at least 1, not %d", options.Runs)
			}
			options.Seed = seedOrRandom(cmd, options.Seed)
			collectLessOften()
			update, stop := startProgress("checking")
			options.Progress = update
			report, err := checker.Check(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printCheck(w, report) })
		},
	}
	addRulesFlag(cmd, &rules, "")
	addCampaignFlags(cmd, &options.Seed, &options.Out, &options.Workers)
	cmd.Flags().IntVar(&options.Runs, "runs", checker.DefaultCheckRuns, "schedules to fuzz for each rule set")
	return cmd
}

func printCheck(w io.Writer, r *checker.CheckReport) {
	fmt.Fprintf(w, "seed %d\n", r.Seed)
	for _, c := range r.Coverage {
		fmt.Fprintf(w, "\n%s\n", c.Rules)
		rows := [][]string{{"  replayed", fmt.Sprintf("%d stored schedules", c.Stored)}}
		rows = append(rows, []string{"  explored", fmt.Sprintf("%d states, for %s", c.States, nameList(c.ExploredFor))})
		for _, bounds := range c.Searches {
			rows = append(rows, []string{"", "  " + bounds})
		}
		printTable(w, append(rows,
			[]string{"  fuzzed", c.Fuzzed},
			[]string{"  exercised", fmt.Sprintf("%d steps: %s", c.Steps, exercised(c.Sometimes))}))
	}
	if len(r.Findings) > 0 {
		fmt.Fprintln(w, "\nBroken, and not claimed:")
	}
	for _, v := range r.Findings {
		fmt.Fprintf(w, "  %s, %s, in %d steps%s: %s\n    %s\n", v.Rules, v.Invariant, v.Steps, withFaults(v), v.Detail, v.Replay)
	}
	fmt.Fprintln(w)
	printTable(w, resultRows(r))
	fmt.Fprintln(w, "\n* not claimed   - does not apply   \"holds\" is within the bounds above")
	fmt.Fprintln(w, "The verdict is on the claims.")
}

func resultRows(r *checker.CheckReport) [][]string {
	names := append(traces.Invariants(), traces.Conformance)
	rows := [][]string{{""}}
	for _, name := range names {
		rows[0] = append(rows[0], string(name))
	}
	words := map[verdict.Verdict]string{verdict.Holds: "holds", verdict.Violated: "breaks", verdict.Inconclusive: "unknown"}
	for _, result := range r.Results {
		if len(rows) == 1 || rows[len(rows)-1][0] != result.Rules {
			rows = append(rows, append([]string{result.Rules}, slices.Repeat([]string{"-"}, len(names))...))
		}
		cell := words[result.Verdict]
		if !result.Claimed {
			cell += "*"
		}
		rows[len(rows)-1][1+slices.Index(names, result.Invariant)] = cell
	}
	return rows
}
