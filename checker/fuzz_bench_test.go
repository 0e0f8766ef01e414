package checker

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/traces"
)

// BenchmarkLockstep measures steps of the model and the core together, with all invariants, on every core.
func BenchmarkLockstep(b *testing.B) {
	defer debug.SetGCPercent(debug.SetGCPercent(600)) // as becp fuzz does
	for _, base := range traces.Bases() {
		b.Run(string(base), func(b *testing.B) {
			tally := campaign.Run(b.Context(), campaign.Plan{Rules: traces.Preset(base), Seed: 1, Runs: b.N})
			require.Equal(b, b.N, tally.Schedules)
			b.ReportMetric(float64(tally.Coverage.Steps)/b.Elapsed().Seconds(), "steps/s")
		})
	}
}
