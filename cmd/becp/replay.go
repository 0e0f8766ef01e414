package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/traces"
)

func replayCommand() *cobra.Command {
	var options checker.ReplayOptions
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Run one schedule to its end and tell its story",
		Example: `  becp replay traces/counterexamples/paper-immutable.schedule
  becp replay traces/counterexamples/paper-immutable.schedule --rules repaired --html run.html`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			schedule, err := traces.LoadSchedule(args[0])
			if err != nil {
				return err
			}
			report, err := checker.Replay(cmd.Context(), schedule, options)
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printReplay(w, report) })
		},
	}
	addRulesFlag(cmd, &options.Rules, "")
	addHTMLFlag(cmd, &options.HTML)
	return cmd
}

func printReplay(w io.Writer, r *checker.ReplayReport) {
	fmt.Fprintf(w, "%d steps on %d nodes under %s\n", r.Steps, len(r.Ledgers), r.Rules)
	if len(r.Violations) == 0 { // else each violation tells its own
		for _, line := range r.Story {
			fmt.Fprintln(w, " ", line)
		}
	}
	rows := [][]string{{"node", "ledger, as height:proposer@time"}}
	for id, ledger := range r.Ledgers {
		var blocks []string
		for _, b := range ledger {
			blocks = append(blocks, fmt.Sprintf("%d:%d@%d", b.Height, b.Proposer, b.Time))
		}
		if blocks == nil {
			blocks = []string{"(empty)"}
		}
		rows = append(rows, []string{fmt.Sprint(id), strings.Join(blocks, " ")})
	}
	fmt.Fprintln(w)
	printTable(w, rows)
	printPage(w, r.HTML)
}
