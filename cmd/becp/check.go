package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func checkCommand() *cobra.Command {
	var (
		options checker.CheckOptions
		rules   string
		verbose bool
	)
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Show which invariants each rule set keeps",
		Long: `Replay the stored counterexamples, fuzz and explore small bounds, with the production
core held to the model. Under quorum, also take one step from every small state and from
random large ones, reachable or not, and demand that the proof allows it. It needs no solver.
Exits 1 only if a claimed invariant or conformance breaks.`,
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
			result := report.Result
			if result.Verdict == verdict.Holds {
				result.Reason = "of what each rule set claims" // a bare "holds" under a table of breaks would mislead
			}
			return conclude(cmd, report, result, func(w io.Writer) { printCheck(w, report, verbose) })
		},
	}
	addRulesFlag(cmd, &rules, "")
	addCampaignFlags(cmd, &options.Seed, &options.Out, &options.Workers)
	cmd.Flags().IntVar(&options.Runs, "runs", checker.DefaultCheckRuns, "schedules to fuzz for each rule set")
	cmd.Flags().BoolVar(&verbose, "verbose", false, "also list the bounds of each search, and what each finding is")
	return cmd
}

func printCheck(w io.Writer, r *checker.CheckReport, verbose bool) {
	printTable(w, resultRows(r))
	fmt.Fprintln(w)
	printTable(w, legend(r))
	if len(r.Findings) > 0 {
		fmt.Fprintln(w, "\nBroken, and not claimed:")
	}
	for _, v := range r.Findings {
		fmt.Fprintf(w, "  %s breaks %s%s (%s)\n", v.Rules, v.Invariant, inSteps(v), strings.Join(v.FoundBy, ", "))
		if verbose || v.Steps == 0 {
			fmt.Fprintf(w, "    %s\n", v.Detail)
		}
		fmt.Fprintf(w, "    %s\n", withThisProgram(v.Replay))
	}
	if verbose {
		for _, c := range r.Coverage {
			printCoverage(w, c)
		}
	}
	fmt.Fprintf(w, "\n%s\nSeed %d. Next: %s\n", summary(r), r.Seed, nextCommand(r, verbose))
}

func inSteps(v verdict.Violation) string {
	if v.Steps == 0 {
		return ""
	}
	if len(v.Needs) > 0 {
		return fmt.Sprintf(" in %d steps, with %s", v.Steps, strings.Join(v.Needs, " and "))
	}
	return fmt.Sprintf(" in %d steps", v.Steps)
}

// resultRows has a row for each invariant, and a column for each rule set.
func resultRows(r *checker.CheckReport) [][]string {
	rows := [][]string{{"invariant"}}
	for _, c := range r.Coverage {
		rows[0] = append(rows[0], c.Rules)
	}
	for _, name := range append(traces.Invariants(), traces.Conformance) {
		row, demand := append([]string{string(name)}, slices.Repeat([]string{"-"}, len(r.Coverage))...), ""
		for _, result := range r.Results {
			if result.Invariant == name {
				row[slices.Index(rows[0], result.Rules)], demand = cell(result), result.Demand
			}
		}
		if demand != "" {
			rows = append(rows, append(row, demand))
		}
	}
	rows[0] = append(rows[0], "meaning")
	return rows
}

func cell(result checker.CheckResult) string {
	word := map[verdict.Verdict]string{verdict.Holds: "holds", verdict.Violated: "breaks", verdict.Inconclusive: "unknown"}[result.Verdict]
	if result.Proved {
		word = "proved"
	}
	if !result.Claimed {
		word += "*"
	}
	return word
}

// legend explains the words that the table uses.
func legend(r *checker.CheckReport) [][]string {
	cells := resultRows(r)[1:]
	return slices.DeleteFunc([][]string{
		{"proved", "for any size, if the code refines the proof. This run tested that; becp prove runs the solver."},
		{"holds", "within the bounds of this run, which --verbose lists."},
		{"unknown", "the check did not finish, or the rules have left the proof."},
		{"*", "the rule set does not claim this, so a break is a finding and no failure."},
		{"-", "does not apply."},
	}, func(entry []string) bool {
		return !slices.ContainsFunc(cells, func(row []string) bool {
			return slices.ContainsFunc(row[1:len(row)-1], func(cell string) bool { return strings.Contains(cell, entry[0]) })
		})
	})
}

func printCoverage(w io.Writer, c checker.CheckCoverage) {
	fmt.Fprintf(w, "\nBounds for %s:\n", c.Rules)
	rows := [][]string{
		{"  stored", fmt.Sprintf("%d schedules", c.Stored)},
		{"  fuzzed", c.Fuzzed},
		{"", fmt.Sprintf("  %d steps: %s", c.Steps, exercised(c.Sometimes))},
		{"  explored", fmt.Sprintf("%d states, for %s", c.States, nameList(c.ExploredFor))},
	}
	for _, bounds := range c.Searches {
		rows = append(rows, []string{"", "  " + bounds})
	}
	if c.Inductive != nil {
		rows = append(rows, []string{"  induction", fmt.Sprintf("%d steps, from states that no run need reach", c.InductiveSteps)})
	}
	for _, bounds := range c.Inductive {
		rows = append(rows, []string{"", "  " + bounds})
	}
	printTable(w, rows)
}

// summary is the result in a sentence.
func summary(r *checker.CheckReport) string {
	var broken, weak []string
	for _, v := range r.Violations {
		broken = append(broken, fmt.Sprintf("%s breaks %s (%s)", v.Rules, v.Invariant, strings.Join(v.FoundBy, ", ")))
	}
	for _, v := range r.Findings {
		weak = append(weak, v.Rules)
	}
	kept := "Every rule set keeps what it claims"
	if len(r.Coverage) == 1 {
		kept = r.Coverage[0].Rules + " keeps what it claims"
	}
	switch weak = slices.Compact(weak); {
	case broken != nil:
		return "A claim is broken: " + strings.Join(broken, "; ") + "."
	case r.Verdict != verdict.Holds:
		return "No claim broke, but the check is not whole, so it is no pass."
	case weak == nil:
		return kept + ", and no invariant broke."
	case len(r.Coverage) == 1:
		return kept + ", but breaks invariants that it does not claim."
	}
	return fmt.Sprintf("%s, but invariants that are not claimed break under %s.", kept, strings.Join(weak, " and "))
}

func nextCommand(r *checker.CheckReport, verbose bool) string {
	switch {
	case slices.ContainsFunc(r.Violations, func(v verdict.Violation) bool { return v.Invariant == traces.Refinement }):
		return "read the step below. If you changed the code, becp audit --base HEAD hunts for a fork that follows from it."
	case len(r.Violations) > 0:
		return "read the story below, and run its replay command."
	case r.Verdict != verdict.Holds && !verbose:
		return "becp check --verbose shows how far it got."
	case r.Verdict != verdict.Holds:
		return "becp check again, once the cause below is gone."
	case len(r.Findings) > 0:
		return "run a replay command above to see a break step by step, or becp prove to check the proof."
	case slices.ContainsFunc(r.Results, func(result checker.CheckResult) bool { return result.Proved }):
		return "becp prove checks the proof, and becp fuzz searches for longer."
	}
	return "becp fuzz searches for longer."
}
