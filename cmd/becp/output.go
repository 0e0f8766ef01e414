package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// show prints a command's result: as JSON under --json, and else through forPeople.
func show[R any](cmd *cobra.Command, result R, forPeople func(w io.Writer)) error {
	if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	var text strings.Builder
	forPeople(&text)
	_, err := io.WriteString(cmd.OutOrStdout(), text.String())
	return err
}

// conclude is show for a check. It adds the violations and the verdict, and sets the exit status.
func conclude[R any](cmd *cobra.Command, report R, result verdict.Result, forPeople func(w io.Writer)) error {
	err := show(cmd, report, func(w io.Writer) {
		forPeople(w)
		for _, v := range untold(result.Violations) {
			printViolation(w, v)
		}
		fmt.Fprintf(w, "\nverdict: %s", coloured(result.Verdict))
		if result.Reason != "" {
			fmt.Fprintf(w, " (%s)", result.Reason)
		}
		fmt.Fprintln(w)
	})
	switch {
	case err != nil:
		return err
	case result.Verdict == verdict.Holds:
		return nil
	case result.Verdict == verdict.Violated:
		return exitViolated
	}
	return exitInconclusive
}

func printViolation(w io.Writer, v verdict.Violation) {
	fmt.Fprintf(w, "\n%s broke", v.Invariant)
	if v.Rules != "" {
		fmt.Fprintf(w, " under %s", v.Rules)
	}
	if v.Steps > 0 {
		fmt.Fprintf(w, " at step %d", v.Steps)
	}
	fmt.Fprintf(w, "%s:\n", withFaults(v))
	for _, line := range v.Story {
		fmt.Fprintln(w, " ", line)
	}
	if v.Detail != "" {
		fmt.Fprintln(w, "  =>", v.Detail)
	}
	if v.Replay != "" {
		fmt.Fprintln(w, "  replay:", withThisProgram(v.Replay))
	}
}

func withFaults(v verdict.Violation) string {
	if len(v.Needs) == 0 {
		return ""
	}
	return fmt.Sprintf(" (with %s, which the paper assumes away)", strings.Join(v.Needs, " and "))
}

func nameList(names []traces.Invariant) string { return strings.Trim(fmt.Sprint(names), "[]") }

// printTable aligns rows of cells. The first row is the heading.
func printTable(w io.Writer, rows [][]string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush() // show reports a failed write
}

func coloured(v verdict.Verdict) string {
	if os.Getenv("NO_COLOR") != "" || !isTerminal(os.Stdout) {
		return string(v)
	}
	colour := map[verdict.Verdict]int{verdict.Holds: 32, verdict.Violated: 31, verdict.Inconclusive: 33}[v]
	return fmt.Sprintf("\x1b[%dm%s\x1b[0m", colour, v)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// startProgress draws a bar on standard error, if that is a terminal. Any goroutine
// may call update; a total of 0 or less is unknown. Call stop before printing the result.
func startProgress(label string) (update func(done, total int64), stop func()) {
	if !isTerminal(os.Stderr) {
		return func(int64, int64) {}, func() {}
	}
	bar := progressbar.NewOptions64(-1,
		progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(label),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
	update = func(done, total int64) {
		if total > 0 && total != bar.GetMax64() {
			bar.ChangeMax64(total)
		}
		_ = bar.Set64(done) // a bar that cannot be drawn must not stop the work
	}
	return update, func() { _ = bar.Clear() }
}
