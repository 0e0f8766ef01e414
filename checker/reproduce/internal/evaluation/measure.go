package evaluation

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/experiment"
)

// measure is one figure that a run gives.
type measure struct {
	label    string
	decimals int
	of       func(r *Run) (value float64, defined bool)
	summed   bool // over seeds, and not averaged
}

func always(of func(r *Run) float64) func(*Run) (float64, bool) {
	return func(r *Run) (float64, bool) { return of(r), true }
}

func perNodeSecond(total int64, r *Run) float64 {
	return float64(total) / float64(r.Nodes) / float64(r.Seconds)
}

var (
	blocks     = &measure{label: "blocks", decimals: 1, of: always(func(r *Run) float64 { return float64(r.Blocks) })}
	throughput = &measure{label: "throughput (blocks/s)", decimals: 4, of: always(func(r *Run) float64 { return float64(r.Blocks) / float64(r.Seconds) })}
	latency    = &measure{label: "latency (s)", decimals: 4, of: func(r *Run) (float64, bool) { return r.Latency, r.MostBlocks > 0 }}
	messages   = &measure{label: "messages", of: always(func(r *Run) float64 { return float64(r.Messages) })}
	gigabytes  = &measure{label: "traffic (GB)", decimals: 4, of: always(func(r *Run) float64 { return float64(r.Bytes) / 1e9 })}
	forkCalls  = &measure{label: "fork calls", decimals: 4, of: func(r *Run) (float64, bool) { return r.ForkCalls, r.Subject.isBECP() }}
	failures   = &measure{label: "runs that broke an invariant", summed: true, of: always(func(r *Run) float64 { return float64(min(len(r.Breaks), 1)) })}

	messageRate = &measure{label: "messages/s for each node", decimals: 2, of: always(func(r *Run) float64 { return perNodeSecond(r.Messages, r) })}
	byteRate    = &measure{label: "bytes/s for each node", of: always(func(r *Run) float64 { return perNodeSecond(r.Bytes, r) })}
	messageSize = &measure{label: "bytes in a message", of: func(r *Run) (float64, bool) { return float64(r.Bytes) / float64(r.Messages), r.Messages > 0 }}

	// The authors' simulator starts Snowman's clock when the block's parent was
	// made. For every block but the first, that is one block interval sooner.
	latencyFromParent = &measure{label: "latency from the parent block (s)", decimals: 4, of: func(r *Run) (float64, bool) {
		interval := float64(r.BlockInterval) * experiment.Cycle.Seconds()
		return r.Latency + interval*float64(r.Blocks-1)/float64(r.Blocks), r.Blocks > 0
	}}
)

// results holds the runs of each point.
type results map[Point][]*Run

func resultsOf(runs []Run) results {
	byPoint := results{}
	for i := range runs {
		byPoint[runs[i].Point] = append(byPoint[runs[i].Point], &runs[i])
	}
	return byPoint
}

// value is a measure over all seeds of a point.
func (r results) value(p Point, m *measure) (value float64, known bool) {
	var sum, count float64
	for _, run := range r[p] {
		if value, defined := m.of(run); defined {
			sum, count = sum+value, count+1
		}
	}
	if m.summed || count == 0 {
		return sum, count > 0
	}
	return sum / count, true
}

// seeds says how many seeds stand behind those of the points that were run, as in "1" or "1–5".
func (r results) seeds(points ...Point) string {
	var counts []int
	for _, p := range points {
		if len(r[p]) > 0 {
			counts = append(counts, len(r[p]))
		}
	}
	switch {
	case len(counts) == 0:
		return "0"
	case slices.Min(counts) == slices.Max(counts):
		return fmt.Sprint(counts[0])
	}
	return fmt.Sprintf("%d–%d", slices.Min(counts), slices.Max(counts))
}
