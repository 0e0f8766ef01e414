package audit

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
)

// measures are what a Cost can be of. A value that a run does not have is NaN.
var measures = []struct {
	name, label string
	of          func(*probe.Cost) float64
}{
	{"latency_s", "latency (s)", func(c *probe.Cost) float64 {
		if c.Latency == 0 {
			return math.NaN()
		}
		return c.Latency
	}},
	{"throughput", "throughput (blocks/s)", func(c *probe.Cost) float64 { return c.Throughput }},
	{"messages", "messages", func(c *probe.Cost) float64 { return c.Messages }},
	{"bytes", "bytes", func(c *probe.Cost) float64 { return c.Bytes }},
}

// simulate gives both sides the same seeds, so that the change can be taken seed by seed.
// A small cluster gains nothing from a second worker.
func (c *comparison) simulate(ctx context.Context, s *subject) (bounds string) {
	bounds = notChecked
	for n := range c.SimSeeds {
		response := s.check(ctx, probe.Request{Op: probe.Simulate, Seed: c.Seed + uint64(n), Nodes: c.SimNodes, Workers: 1})
		if response.Cost == nil {
			break
		}
		s.costs = append(s.costs, response.Cost)
		bounds = fmt.Sprintf("%d seeds from %d of %s", n+1, c.Seed, response.Bounds)
	}
	return bounds
}

func compareCosts(base, head []*probe.Cost) []Cost {
	var costs []Cost
	for _, m := range measures {
		var before, after, percent []float64
		for seed := range min(len(base), len(head)) {
			b, h := m.of(base[seed]), m.of(head[seed])
			before, after, percent = append(before, b), append(after, h), append(percent, 100*(h-b)/b)
		}
		costs = append(costs, Cost{m.name, Pair[*Spread]{spreadOf(before), spreadOf(after)}, spreadOf(percent)})
	}
	return costs
}

// spreadOf passes over values that are not finite, and returns nil if none is left.
func spreadOf(values []float64) *Spread {
	values = slices.DeleteFunc(values, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) })
	if len(values) == 0 {
		return nil
	}
	var sum, squares float64
	for _, x := range values {
		sum += x
	}
	mean := sum / float64(len(values))
	for _, x := range values {
		squares += (x - mean) * (x - mean)
	}
	return &Spread{mean, math.Sqrt(squares / float64(max(len(values)-1, 1))), slices.Min(values), slices.Max(values)}
}
