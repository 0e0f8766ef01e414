package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
)

func linearizeCommand() *cobra.Command {
	var (
		options   checker.LinearizeOptions
		mebibytes int64
	)
	cmd := &cobra.Command{
		Use:     "linearize FILE",
		Short:   "Check that a saved client history is linearizable",
		Example: "  becp linearize traces/golden/stale-read.history.json --html stale.html",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if options.Time <= 0 || mebibytes <= 0 {
				return errors.New("--time and --memory must be above 0")
			}
			options.File, options.Memory = args[0], min(mebibytes, math.MaxInt64>>20)<<20
			report, err := checker.Linearize(cmd.Context(), options)
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) {
				fmt.Fprintf(w, "%d submits acknowledged, %d unanswered, %d reads\n", report.Submits, report.Unanswered, report.Reads)
				printPage(w, report.HTML)
			})
		},
	}
	cmd.Flags().DurationVar(&options.Time, "time", checker.DefaultLinearizeTime, "give up drawing a failure after this long")
	cmd.Flags().Int64Var(&mebibytes, "memory", checker.DefaultLinearizeMemory>>20, "give up drawing a failure when that needs this many MiB")
	cmd.Flags().StringVar(&options.HTML, "html", filepath.Join("becp-out", "linearizability.html"), "where to write Porcupine's view of a failure")
	return cmd
}
