package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/reproduce"
)

const riskSeeds = 100

func reproduceCommand() *cobra.Command {
	var options reproduce.Options
	var limit time.Duration
	cmd := &cobra.Command{
		Use:   "reproduce",
		Short: "Regenerate the paper's tables and figures, beside ours",
		Long: `Regenerate the paper's tables and figures from our own runs, with the repaired and
quorum rules beside them, as CSV, JSON, SVG and one HTML report that works offline.

The default plan takes a minute or two: it runs one seed, and shrinks or leaves out
the largest points. --full runs five seeds of everything at the paper's sizes, the
most telling first. Each run is saved as it ends, so the same command resumes.

The exit status is 1 only if a run breaks an invariant that its rules claim.`,
		Example: `  becp reproduce
  becp reproduce --full --time 30m
  becp reproduce --full --shard 0/4`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Plan.Full && !cmd.Flags().Changed("seeds") {
				options.Plan.Seeds = reproduce.PaperSeeds
			} else if options.Plan.Risk && !cmd.Flags().Changed("seeds") {
				options.Plan.Seeds = riskSeeds
			}
			return runReproduce(cmd, options, limit)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&options.Plan.Full, "full", false, "run every point at the paper's size")
	flags.BoolVar(&options.Plan.Risk, "risk", false, "in place of the paper's experiments, plot how often delay alone breaks an invariant, over 100 seeds")
	flags.Uint64Var(&options.Plan.Seed, "seed", 1, "the first seed")
	flags.IntVar(&options.Plan.Seeds, "seeds", 1, "seeds for each point; --full makes it 5, and keeps at least 5 for the headline table")
	flags.StringVar(&options.Out, "out", filepath.Join("becp-out", "reproduce"), "`folder` for the results and the saved runs")
	flags.Var(&options.Shard, "shard", "run only this part of the plan, for becp merge")
	flags.DurationVar(&limit, "time", 0, "stop after this long and report what has finished (default no limit)")
	flags.BoolVar(&options.Fresh, "fresh", false, "run everything again, even what is saved")
	flags.IntVar(&options.Workers, "workers", 0, "CPUs to use, which do not change the result (default all)")
	cobra.CheckErr(cmd.MarkFlagDirname("out"))
	return cmd
}

func runReproduce(cmd *cobra.Command, options reproduce.Options, limit time.Duration) error {
	ctx := cmd.Context()
	if limit < 0 {
		return errors.New("--time cannot be negative")
	} else if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	const steps = 1000
	update, stop := startProgress("simulating")
	options.Progress = func(done, total int64) { update(done*steps/total, steps) }
	report, err := reproduce.Run(ctx, options)
	stop()
	if err != nil {
		return err
	}
	return concludeReproduce(cmd, report)
}

// concludeReproduce prints a campaign, one shard of it, or the merger of its shards.
func concludeReproduce(cmd *cobra.Command, r *reproduce.Report) error {
	return conclude(cmd, r, r.Result, func(w io.Writer) {
		if !r.Whole() {
			fmt.Fprintf(w, "shard %v of ", r.Shard)
		}
		fmt.Fprintf(w, "%v: %d of %d runs", r.Plan, len(r.Runs), r.Planned)
		if r.Resumed > 0 {
			fmt.Fprintf(w, ", %d of them saved earlier", r.Resumed)
		}
		fmt.Fprint(w, "\n\n")
		if !r.Whole() {
			fmt.Fprintf(w, "join the shards with: becp merge %s ...\n", r.File)
			return
		}
		if rows, notes := r.Headline(); len(rows) > 1 {
			printTable(w, rows)
			for _, note := range notes {
				fmt.Fprintf(w, "\n%s\n", note)
			}
			fmt.Fprintln(w)
		}
		fmt.Fprintf(w, "every table and plot: %s, with CSV, JSON and SVG beside it\n", r.File)
	})
}
