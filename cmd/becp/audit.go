package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/audit"
	"github.com/becp/becp/traces"
)

func auditCommand() *cobra.Command {
	var (
		options  audit.Options
		markdown bool
		limit    time.Duration
	)
	cmd := &cobra.Command{
		Use:   "audit --base A [--head B]",
		Short: "Tell whether a change to the rules or the code is safe, and what it costs",
		Long: `Compare two sides, each a rule set, a rules file or a git revision. The head defaults
to the working tree. A revision is built in a temporary folder.

Beside a revision, rules run on the last commit if they are the base, and on the
working tree if they are the head.

Exits 1 if an invariant or conformance holds on the base and breaks on the head,
whether or not the head still claims it. A head that leaves the proof of quorum is such a
regression, and is then hunted for a real fork. An edited proof is checked again, which needs z3.
A head that changes what judges it is at best inconclusive (exit 3).`,
		Example: `  becp audit --base repaired --head my-rules.toml
  becp audit --base HEAD
  becp audit --base main --head my-branch --rules quorum --markdown`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkAuditFlags(cmd, &options, markdown, limit); err != nil {
				return err
			}
			ctx := cmd.Context()
			if limit > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, limit)
				defer cancel()
			}
			options.Seed = seedOrRandom(cmd, options.Seed)
			collectLessOften()
			update, stop := startProgress("auditing")
			options.Progress = update
			report, err := audit.Run(ctx, options)
			stop()
			if err != nil {
				return err
			}
			if markdown {
				return concludeMarkdown(cmd, report)
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { fmt.Fprint(w, report.Text()) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Base, "base", "", "what to compare against: a rule set, a rules file or a git revision")
	flags.StringVar(&options.Head, "head", "", "the change, likewise (default: the working tree)")
	flags.StringArrayVar(&options.Rules, "rules", nil, "a rule set or rules file to run revisions under; may be repeated (default: all three rule sets)")
	addCampaignFlags(cmd, &options.Seed, &options.Out, &options.Workers)
	flags.IntVar(&options.Runs, "runs", audit.DefaultRuns, "schedules to fuzz on each side; the hunt for a fork grows with it")
	flags.IntVar(&options.SimNodes, "sim-nodes", audit.DefaultSimNodes, "nodes in each simulation")
	flags.IntVar(&options.SimSeeds, "sim-seeds", audit.DefaultSimSeeds, "simulations on each side")
	flags.BoolVar(&options.NoSpec, "no-spec", false, "do not compare the spec with the model")
	flags.BoolVar(&markdown, "markdown", false, "print the result as Markdown, for a review")
	flags.DurationVar(&limit, "time", 0, "stop after this long and report what was found (default no limit)")
	for _, name := range []string{"base", "head", "rules"} {
		completeFlag(cmd, name, traces.Bases(), cobra.ShellCompDirectiveDefault)
	}
	return cmd
}

// checkAuditFlags refuses what audit.Run would take for a default.
func checkAuditFlags(cmd *cobra.Command, o *audit.Options, markdown bool, limit time.Duration) error {
	switch asJSON, _ := cmd.Flags().GetBool("json"); {
	case o.Base == "":
		return errors.New("--base is needed: a rule set, a rules file or a git revision, as in --base HEAD")
	case cmd.Flags().Changed("head") && o.Head == "":
		return errors.New("--head is empty; leave it out to audit the working tree")
	case asJSON && markdown:
		return errors.New("give --json or --markdown, not both")
	case o.Runs == 0 || o.SimNodes == 0 || o.SimSeeds == 0:
		return errors.New("--runs, --sim-nodes and --sim-seeds cannot be 0")
	case limit < 0:
		return errors.New("--time cannot be negative")
	case cmd.Flags().Changed("out"):
		return os.MkdirAll(o.Out, 0o755) // fail before the audit, not after it
	}
	return nil
}

func concludeMarkdown(cmd *cobra.Command, r *audit.Report) error {
	if _, err := io.WriteString(cmd.OutOrStdout(), r.Markdown()); err != nil {
		return err
	}
	cmd.SetOut(io.Discard) // only the exit status is left to give
	return conclude(cmd, r, r.Result, func(io.Writer) {})
}

func auditProbeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     audit.ProbeCommand,
		Short:   "Answer another build's audit of this one, in JSON lines",
		Example: `  echo '{"version": 1, "op": "describe", "rules": {"text": "base = \"quorum\""}}' | becp ` + audit.ProbeCommand,
		Hidden:  true,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			collectLessOften()
			return audit.Probe(cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
}
