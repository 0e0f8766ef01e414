package main

import (
	"math/rand/v2"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/traces"
)

// addRulesFlag adds --rules, which takes a rule set or a rules file, for traces.LoadRules.
func addRulesFlag(cmd *cobra.Command, value *string, fallback traces.Base) {
	cmd.Flags().StringVar(value, "rules", string(fallback), "paper, repaired, quorum or the path of a rules file")
	completeFlag(cmd, "rules", traces.Bases(), cobra.ShellCompDirectiveDefault)
}

// completeFlag offers names to shell completion.
func completeFlag[T ~string](cmd *cobra.Command, flag string, names []T, otherwise cobra.ShellCompDirective) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag,
		func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			var matches []string
			for _, name := range names {
				if strings.HasPrefix(string(name), typed) {
					matches = append(matches, string(name))
				}
			}
			return matches, otherwise
		}))
}

// seedOrRandom returns the --seed that the user gave, or else a fresh one that is short enough to retype.
func seedOrRandom(cmd *cobra.Command, seed uint64) uint64 {
	if cmd.Flags().Changed("seed") {
		return seed
	}
	return rand.Uint64N(1_000_000_000)
}

// addCampaignFlags adds the flags that every command with a fuzzing campaign takes.
func addCampaignFlags(cmd *cobra.Command, seed *uint64, out *string, workers *int) {
	cmd.Flags().Uint64Var(seed, "seed", 0, "the seed (default: a fresh one, which is printed)")
	cmd.Flags().StringVar(out, "out", "becp-out", "the folder for shrunk schedules")
	cmd.Flags().IntVar(workers, "workers", 0, "parallel workers (default: one for each core)")
}
