package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/becp/becp/impl/daemon"
)

func recoverCommand() *cobra.Command {
	var dir string
	var rolledBack, acceptLoss, forgetFork bool
	cmd := &cobra.Command{
		Use:   "recover --dir D (--rolled-back | --accept-loss | --forget-fork)",
		Short: "Tell a node what only its operator can know after a restore or a fork",
		Long: `Tell a node what only its operator can know after a restore or a fork.

A node notices a copied store or folder by itself, and needs none of this.
docs/guides/backup.md says when each flag is needed.`,
		Example: "  becp recover --dir /var/lib/becp --rolled-back   # after reverting a snapshot, before the node starts",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			result := struct {
				Dir  string `json:"dir"`
				Next string `json:"next"`
			}{Dir: dir}
			switch {
			case rolledBack:
				result.Next, err = "At its next start the node abstains, catches up and then votes again.", daemon.MarkRolledBack(dir)
			case acceptLoss:
				result.Next, err = "Once every voter is up, the cluster goes on from the longest chain that any still has.", daemon.AcceptLoss(cmd.Context(), dir)
			case forgetFork:
				result.Next, err = "At its next start the node serves again, until it meets another chain.", daemon.ForgetFork(dir)
			default:
				err = errors.New("give --rolled-back, --accept-loss or --forget-fork")
			}
			if err != nil {
				return err
			}
			return show(cmd, result, func(w io.Writer) { fmt.Fprintln(w, result.Next) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", "", "the node's folder")
	flags.BoolVar(&rolledBack, "rolled-back", false, "the stopped node's disk image or snapshot was rolled back, so it must abstain until it has rejoined")
	flags.BoolVar(&acceptLoss, "accept-loss", false, "go on although a quorum has lost votes, and with them perhaps confirmed blocks; the node may be running")
	flags.BoolVar(&forgetFork, "forget-fork", false, "let the stopped node serve again, once every member of the other chain has a new store")
	cmd.MarkFlagsMutuallyExclusive("rolled-back", "accept-loss", "forget-fork")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("dir"), cmd.MarkFlagDirname("dir")))
	return cmd
}
