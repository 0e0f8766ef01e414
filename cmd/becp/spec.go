package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
)

func specCommand() *cobra.Command {
	var options checker.SpecOptions
	cmd := &cobra.Command{
		Use:   "spec [CONFIG...]",
		Short: "Check the TLA+ spec, and hold the model and the core against it",
		Long: `Run a TLA+ checker on configurations of the spec, compare the states and transitions that it
finds with the model's, and drive the core through every transition. A CONFIG is the path of a TLC
configuration, or the name of one that comes with the spec. With none, all of those are run.

The checker is TLC if TLA2TOOLS_JAR is set or tlc is on the PATH, and else the npm package tla-checker.`,
		Example: `  becp spec
  becp spec paper-breaks-pref-chain
  TLA2TOOLS_JAR=tla2tools.jar becp spec spec/configs/bench.cfg`,
		ValidArgsFunction: cobra.FixedCompletions(checker.SpecConfigs(), cobra.ShellCompDirectiveDefault),
		RunE: func(cmd *cobra.Command, args []string) error {
			update, stop := startProgress("configurations")
			options.Configs, options.Checker, options.Progress = args, strings.ToLower(options.Checker), update
			report, err := checker.Spec(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printSpec(w, report, len(args) > 0) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Checker, "checker", "", "tlc or tla-checker (default: the first that is installed)")
	flags.StringVar(&options.Modules, "modules", "", "a folder with the .tla files, in place of the built-in ones")
	flags.IntVar(&options.Whole, "whole", 0, "the most states that tla-checker searches; larger graphs are sampled (default 1000)")
	flags.StringVar(&options.Out, "out", "becp-out", "the folder for counterexamples")
	completeFlag(cmd, "checker", []string{checker.TLC, checker.TLAChecker}, cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func printSpec(w io.Writer, r *checker.SpecReport, withStories bool) {
	fmt.Fprintln(w, strings.TrimSpace("checker: "+r.Checker+" "+r.Version))
	if len(r.Configs) == 0 {
		return
	}
	rows := [][]string{{"configuration", "expected", "result", "spec = model", "states", "transitions", "core schedules"}}
	for _, c := range r.Configs {
		result, compared := string(c.Verdict), c.Compared
		if c.Verdict == verdict.Holds {
			result = "as expected"
		}
		if c.Sampled > 0 {
			compared = fmt.Sprintf("%s of %d", compared, c.Sampled)
		}
		rows = append(rows, []string{c.Name, c.Expected, result, compared, countOrDash(c.States), countOrDash(c.Transitions), countOrDash(c.Schedules)})
	}
	fmt.Fprintln(w)
	printTable(w, rows)
	if r.NotChecked != nil {
		fmt.Fprintf(w, "\nNot checked, for want of TLC:\n  %s\n", strings.Join(r.NotChecked, "\n  "))
	}
	printExpected(w, r, withStories)
}

func printExpected(w io.Writer, r *checker.SpecReport, withStories bool) {
	heading := "\nExpected counterexamples:\n"
	for _, c := range r.Configs {
		switch {
		case c.Counterexample == nil || c.Verdict == verdict.Violated:
		case withStories:
			printViolation(w, *c.Counterexample)
		case c.Finding:
			fmt.Fprintf(w, "%s  %s: %s\n", heading, c.Name, withThisProgram(c.Counterexample.Replay))
			heading = ""
		default:
			fmt.Fprintf(w, "%s  %s: %s (no finding: it breaks only at the small unit)\n", heading, c.Name, withThisProgram(c.Counterexample.Replay))
			heading = ""
		}
	}
}

func countOrDash(n int) string {
	if n == 0 {
		return "-"
	}
	return fmt.Sprint(n)
}
