package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

func replayCommand() *cobra.Command {
	var (
		options checker.ReplayOptions
		impl    checker.Implementation
	)
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Run one schedule to its end and tell its story",
		Long: `Run one schedule on the model and the core in lockstep, and tell its story.
A saved finding records what it broke. A replay that does not show that is inconclusive,
since this binary may be older than the code that found it; --mended lets it pass.`,
		Example: `  becp replay traces/counterexamples/paper-immutable.schedule
  becp replay traces/counterexamples/paper-immutable.schedule --rules repaired --html run.html`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			schedule, err := traces.LoadSchedule(args[0])
			if err != nil {
				return err
			}
			if options.Impl, err = implOf(cmd, &impl); err != nil {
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
	addImplFlags(cmd, &impl)
	cmd.Flags().BoolVar(&options.Mended, "mended", false, "let a saved finding pass, because its fault has been mended")
	return cmd
}

func printReplay(w io.Writer, r *checker.ReplayReport) {
	if len(r.Ledgers) == 0 { // the implementation never started
		return
	}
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

// untold leaves out of each story the start that an earlier violation of the same run has told.
func untold(violations []verdict.Violation) []verdict.Violation {
	type line struct{ file, rules, text string }
	violations, told := slices.Clone(violations), map[line]bool{}
	for i, v := range violations {
		known := 0
		for j, text := range v.Story {
			if key := (line{v.File, v.Rules, text}); v.File != "" && told[key] {
				known = j + 1
			}
		}
		for _, text := range v.Story {
			told[line{v.File, v.Rules, text}] = true
		}
		if known > 0 {
			violations[i].Story = append([]string{"(the story so far is told above)"}, v.Story[known:]...)
		}
	}
	return violations
}

// withThisProgram rewrites a command of becp so that it runs the code that is running now.
// The becp on the PATH may be older, and under "go run" there may be none.
func withThisProgram(command string) string {
	arguments, isOurs := strings.CutPrefix(command, "becp ")
	self, err := os.Executable()
	if !isOurs || err != nil {
		return command
	}
	if strings.Contains(filepath.ToSlash(self), "/go-build") {
		if _, err := os.Stat("cmd/becp/main.go"); err == nil {
			return "go run ./cmd/becp " + arguments
		}
	}
	installed, err := exec.LookPath("becp")
	if err != nil || sameFile(installed, self) {
		return command
	}
	return textfile.ShellWord(self) + " " + arguments
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}
