package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// storeIntegrity is the name under which a damaged store is reported.
const storeIntegrity traces.Invariant = "store"

type verifyReport struct {
	verdict.Result
	Store string `json:"store"`
	// Height is that of the last block found sound, and Damaged that of the first that is not.
	Height       uint64 `json:"height"`
	Damaged      uint64 `json:"damaged,omitempty"`
	Transactions uint64 `json:"transactions"`
}

func verifyCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:     "verify --dir D",
		Short:   "Check every block in a stopped node's store, and name the first damaged one",
		Example: "  becp ledger verify --dir demo/node0",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			found, path, err := daemon.Verify(cmd.Context(), dir)
			report := verifyReport{Result: verdict.Of(nil, ""), Store: path, Height: found.Height, Transactions: found.Txs}
			var damage *node.DamageError
			switch {
			case errors.As(err, &damage):
				report.Damaged = damage.Height
				report.Result = verdict.Of([]verdict.Violation{{Invariant: storeIntegrity, File: path, Detail: err.Error()}}, "")
			case err != nil && cmd.Context().Err() != nil:
				report.Result = verdict.Of(nil, "interrupted")
			case err != nil:
				return err
			}
			return conclude(cmd, report, report.Result, func(w io.Writer) {
				printTable(w, [][]string{{"store", "sound blocks", "transactions"}, {path, fmt.Sprint(report.Height), fmt.Sprint(report.Transactions)}})
			})
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the node's folder")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("dir"), cmd.MarkFlagDirname("dir")))
	return cmd
}
