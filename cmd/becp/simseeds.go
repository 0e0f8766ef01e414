package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/sim"
)

func runSimSeeds(cmd *cobra.Command, options sim.SeedsOptions) error {
	update, stop := startProgress("runs")
	options.Progress = func(done, total time.Duration) { update(int64(done/time.Second), int64(total/time.Second)) }
	report, err := sim.RunSeeds(cmd.Context(), options)
	stop()
	if err != nil {
		return err
	}
	for i, v := range report.Violations {
		for _, risk := range report.Risks {
			if risk.Invariant == v.Invariant {
				report.Violations[i].Replay = simCommandLine(cmd, risk.Failing[0])
			}
		}
	}
	return concludeSimSeeds(cmd, report)
}

func concludeSimSeeds(cmd *cobra.Command, r *sim.SeedsReport) error {
	return conclude(cmd, r, r.Result, func(w io.Writer) {
		fmt.Fprintf(w, "%s\n%d runs of seeds %d to %d", r.Settings, r.Runs, r.Seed, r.Seed+uint64(r.Seeds)-1)
		if r.Shard.Count > 1 {
			fmt.Fprintf(w, ", shard %v", r.Shard)
		}
		fmt.Fprint(w, "\n\n")
		rows := [][]string{{"invariant", "claimed", "broke in", "share", "95% interval", "failing seeds"}}
		for _, risk := range r.Risks {
			row := []string{string(risk.Invariant), yesOrNo(risk.Claimed), "not judged", "", "", someSeeds(risk.Failing)}
			if risk.Judged > 0 {
				row[2], row[3] = fmt.Sprintf("%d of %d", len(risk.Failing), risk.Judged), fmt.Sprintf("%.3g%%", 100*risk.Share)
				row[4] = fmt.Sprintf("%.3g%% to %.3g%%", 100*risk.Low, 100*risk.High)
			}
			rows = append(rows, row)
		}
		printTable(w, rows)
	})
}

func someSeeds(seeds []uint64) string {
	const most = 8
	var words []string
	for _, seed := range seeds[:min(len(seeds), most)] {
		words = append(words, strconv.FormatUint(seed, 10))
	}
	if len(seeds) > most {
		words = append(words, "... (--json has all)")
	}
	return strings.Join(words, " ")
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
