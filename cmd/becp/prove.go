package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func proveCommand() *cobra.Command {
	var (
		options      checker.ProveOptions
		rules, write string
	)
	cmd := &cobra.Command{
		Use:   "prove",
		Short: "Have a solver check the proof that quorum is safe at any size",
		Long: `Have an SMT solver check the proof that the quorum rules keep agreement, ledger-chain and immutable,
for any number of nodes, blocks, rounds and heights. The rules give the quorums' fractions.

The proof is about an abstract protocol. The invariant refinement, which becp check and the other
checks judge, holds the code to it.`,
		Example: `  becp prove
  becp prove --rules my.rules
  becp prove --write my-proof && becp prove --proof my-proof`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("write") {
				return writeProof(cmd, write)
			}
			if cmd.Flags().Changed("proof") && options.Proof == "" {
				return errors.New("--proof needs a folder")
			}
			if options.Rules, err = traces.LoadRules(rules); err != nil {
				return err
			}
			update, stop := startProgress("queries")
			options.Progress = update
			report, err := checker.Prove(cmd.Context(), options)
			stop()
			if err != nil {
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) { printProof(w, report) })
		},
	}
	addRulesFlag(cmd, &rules, traces.Quorum)
	flags := cmd.Flags()
	flags.StringVar(&options.Proof, "proof", "", "a folder of .smt2 files, in place of the built-in proof")
	flags.StringVar(&write, "write", "", "write the built-in proof into this folder, to edit it, and check nothing")
	flags.StringVar(&options.Solver, "solver", "z3", "z3, cvc5, or the path of either")
	flags.DurationVar(&options.Timeout, "timeout", time.Minute, "how long the solver may take for one query")
	cmd.MarkFlagsMutuallyExclusive("proof", "write")
	completeFlag(cmd, "solver", []string{"z3", "cvc5"}, cobra.ShellCompDirectiveDefault)
	return cmd
}

func writeProof(cmd *cobra.Command, dir string) error {
	if dir == "" {
		return errors.New("--write needs a folder")
	}
	if edited, _ := fs.Glob(os.DirFS(dir), "*.smt2"); edited != nil { // the pattern is valid
		return fmt.Errorf("%s already has %s; name a new folder", dir, edited[0])
	}
	if err := os.CopyFS(dir, checker.ProofFiles()); err != nil {
		return err
	}
	return show(cmd, map[string]string{"proof": dir}, func(w io.Writer) {
		fmt.Fprintf(w, "Wrote the proof to %s. Start at statement.smt2, and check your edits with --proof.\n", dir)
	})
}

func printProof(w io.Writer, r *checker.ProveReport) {
	fmt.Fprintf(w, "rules: %s\nsolver: %s\n", r.Rules, r.Solver)
	if len(r.Obligations) == 0 {
		return
	}
	rows := [][]string{{"obligations", "proved", "failed", "open"}}
	for _, part := range [][2]string{
		{"invariant", "the invariants hold at first, and each step keeps them"},
		{"theorem", "they give agreement, ledger-chain and immutable"},
		{"concrete", "the real merge, count and catch-up are such steps"},
		{"fact", "quorums overlap, and heights follow parents"},
		{"step", "each step can be taken"},
	} {
		counts := map[verdict.Verdict]int{}
		for _, o := range r.Obligations {
			if o.Part == part[0] {
				counts[o.Verdict]++
			}
		}
		rows = append(rows, []string{
			part[1], fmt.Sprint(counts[verdict.Holds]), countOrDash(counts[verdict.Violated]), countOrDash(counts[verdict.Inconclusive]),
		})
	}
	fmt.Fprintln(w)
	printTable(w, rows)
	if r.Verdict == verdict.Holds {
		fmt.Fprintln(w, "\nProved for any number of nodes, blocks, rounds and heights.")
	}
}
