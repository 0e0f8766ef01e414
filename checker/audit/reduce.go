package audit

import (
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/traces"
)

// longestPaired is the length up to which pairs of steps are removed too.
const longestPaired = 30

// reducer shrinks a schedule for a goal that takes two builds to judge, and so lies beyond package shrink.
type reducer struct {
	best    probe.Schedule
	reaches func(probe.Schedule) (steps int, err error) // 0 if it does not
	err     error
}

func (r *reducer) try(s probe.Schedule) bool {
	if r.err != nil {
		return false
	}
	var steps int
	if steps, r.err = r.reaches(s); steps > 0 {
		r.best = probe.Schedule{Nodes: s.Nodes, Steps: s.Steps[:steps]}
	}
	return steps > 0
}

func (r *reducer) tryWithout(steps []traces.Step, from, to int) bool {
	return r.try(legal(r.best.Nodes, slices.Concat(steps[:from], steps[to:])))
}

func (r *reducer) reduce() {
	for r.dropNodes() || r.dropRuns() || r.dropPairs() {
		continue
	}
}

func (r *reducer) dropNodes() bool {
	for gone := r.best.Nodes - 1; gone >= 0 && r.best.Nodes > 1; gone-- {
		if r.try(dropNode(r.best, traces.NodeID(gone))) {
			return true
		}
	}
	return false
}

func (r *reducer) dropRuns() (shrank bool) {
	for size := len(r.best.Steps) / 2; size > 0; size /= 2 {
		for end := len(r.best.Steps); end >= size; end = min(end-size, len(r.best.Steps)) {
			shrank = r.tryWithout(r.best.Steps, end-size, end) || shrank
		}
	}
	return shrank
}

func (r *reducer) dropPairs() bool {
	for second := 1; second < len(r.best.Steps) && len(r.best.Steps) <= longestPaired; second++ {
		rest := slices.Delete(slices.Clone(r.best.Steps), second, second+1)
		for first := range second {
			if r.tryWithout(rest, first, first+1) {
				return true
			}
		}
	}
	return false
}
