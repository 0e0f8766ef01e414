package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
)

func conformCommand() *cobra.Command {
	var options checker.ConformOptions
	cmd := &cobra.Command{
		Use:   "conform PATH...",
		Short: "Check recorded traces against the model",
		Long: `Check recorded traces against the model.

The paths are the traces of one cluster, one for each node. A folder stands for
every *.jsonl and *.jsonl.gz file in it or below it.`,
		Example: `  becp conform traces/golden/quorum
  becp conform node0.jsonl node1.jsonl.gz node2.jsonl --html run.html`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			update, stop := startProgress("events")
			options.Paths, options.Progress = expandWildcards(args), func(events int) { update(int64(events), 0) }
			report, err := checker.Conform(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) {
				printConform(w, report)
				printPage(w, report.HTML)
			})
		},
	}
	cmd.Flags().BoolVar(&options.ClaimedOnly, "claimed", false, "judge only the invariants that the traces' rules claim")
	addHTMLFlag(cmd, &options.HTML)
	return cmd
}

// mostTraceRows keeps the table short for a simulation of many nodes.
const mostTraceRows = 20

func printConform(w io.Writer, r *checker.ConformReport) {
	fmt.Fprintf(w, "%d events", r.Events)
	if len(r.Nodes) == 0 {
		fmt.Fprintln(w)
		return
	}
	all := r.Members
	for _, n := range r.Nodes {
		if int(n.Node) >= r.Members { // it joined later
			all++
		}
	}
	fmt.Fprintf(w, " from %d of %d nodes under %s: %d messages sent, %d received and %d dropped\n\n",
		len(r.Nodes), all, r.Rules, r.Sent, r.Received, r.Dropped)
	rows := [][]string{{"node", "events", "height", "restarts", "rolled back", "clean stop", "file"}}
	for _, n := range r.Nodes[:min(len(r.Nodes), mostTraceRows)] {
		stopped := "no"
		if n.Stopped {
			stopped = "yes"
		}
		rows = append(rows, []string{
			fmt.Sprint(n.Node), fmt.Sprint(n.Events), fmt.Sprint(n.Height), fmt.Sprint(n.Restarts), fmt.Sprint(n.RolledBack), stopped, n.File,
		})
	}
	printTable(w, rows)
	if more := len(r.Nodes) - mostTraceRows; more > 0 {
		fmt.Fprintf(w, "and %d more, which --json lists\n", more)
	}
	for _, n := range r.Nodes {
		if n.Restores > 0 {
			fmt.Fprintf(w, "%s: the node went back to an older disk, or an empty one\n", n.File)
		}
		if n.TornLine > 0 {
			fmt.Fprintf(w, "%s:%d: the last line is torn, and was left out\n", n.File, n.TornLine)
		}
	}
	var checked []string
	for _, name := range r.Checked {
		checked = append(checked, string(name))
	}
	fmt.Fprintln(w, "\nchecked:", strings.Join(checked, ", "))
	if d := r.Divergence; d != nil && d.Field != "" {
		fmt.Fprintln(w)
		printTable(w, [][]string{
			{"first divergence:", fmt.Sprintf("%s:%d", d.File, d.Line)},
			{"  rule", d.Rule}, {"  field", d.Field}, {"  expected", d.Expected}, {"  actual", d.Actual},
		})
	}
}

func addHTMLFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "html", "", "write a page to this `file` that shows the run step by step")
}

func printPage(w io.Writer, path string) {
	if path != "" {
		fmt.Fprintln(w, "\nwrote", path)
	}
}
