package sim_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/traces"
)

// BenchmarkPaperExperiment is 300 s of BECP, checks included.
func BenchmarkPaperExperiment(b *testing.B) {
	for _, nodes := range []int{1000, 10_000} {
		for _, base := range traces.Bases() {
			b.Run(fmt.Sprintf("%d/%s", nodes, base), func(b *testing.B) {
				b.ReportAllocs()
				o := sim.Defaults()
				o.Nodes, o.Rules, o.Seed = nodes, traces.Preset(base), 1
				var messages int64
				for b.Loop() {
					report, err := sim.Run(b.Context(), o)
					require.NoError(b, err)
					messages += report.Messages
				}
				b.ReportMetric(float64(b.Elapsed())/float64(messages), "ns/message")
			})
		}
	}
}
