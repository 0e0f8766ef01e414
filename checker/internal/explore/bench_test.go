package explore

import (
	"runtime"
	"testing"

	"github.com/becp/becp/traces"
)

// BenchmarkSearch has the bounds of spec/configs/bench.cfg. Its bytes for each
// state are all that the heap holds at the end, when the frontier is empty.
func BenchmarkSearch(b *testing.B) {
	p := problem(traces.Quorum, Bounds{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3, InFlight: 2, Loss: true})
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	before := heap()
	var s *search
	for b.Loop() {
		s = newSearch(&p, Limits{Workers: 2})
		s.run(b.Context())
	}
	b.ReportMetric((heap()-before)/float64(s.States), "B/state")
	b.ReportMetric(float64(s.States), "states")
}
