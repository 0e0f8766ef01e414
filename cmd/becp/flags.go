package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/internal/textfile"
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

// memorySize is a flag in bytes, written with a binary unit.
type memorySize int64

var memoryUnits = []string{"", "K", "M", "G", "T"}

func (m *memorySize) Type() string { return "size" }

func (m *memorySize) String() string { return fmt.Sprintf("%gGiB", float64(*m)/(1<<30)) }

func (m *memorySize) Set(text string) error {
	number := strings.TrimRight(strings.ToUpper(text), "KMGTIB ")
	unit := strings.TrimSpace(strings.ToUpper(text)[len(number):])
	power := slices.Index(memoryUnits, strings.TrimSuffix(strings.TrimSuffix(unit, "B"), "I"))
	size, err := strconv.ParseFloat(number, 64)
	if size *= float64(int64(1) << (10 * max(power, 0))); err != nil || power < 0 || !(size >= 1 && size <= 1<<60) {
		return fmt.Errorf("%s is not a size such as 512MiB or 8GiB", textfile.Quote(text))
	}
	*m = memorySize(size)
	return nil
}
