package story

// This file finds the deliveries behind a decision that rests on estimates.

import (
	"fmt"
	"math"
	"slices"

	"github.com/becp/becp/traces"
)

// ratio is an estimate as a story prints it, in hundredths.
type ratio float64

const unknown ratio = -1

func ratioOf(v, w uint64) ratio {
	if w == 0 {
		return unknown
	}
	return ratio(math.Round(100 * float64(v) / float64(w)))
}

func (r ratio) String() string {
	if r == unknown {
		return "unknown"
	}
	return fmt.Sprintf("%.2f", float64(r)/100)
}

// subject is what a node estimates: a count for a block in a phase or, with neither, the cluster's size.
type subject struct {
	node  traces.NodeID
	block traces.Hash
	phase traces.Phase
}

// shift is a delivery that moved an estimate.
type shift struct {
	line     *line
	from, to ratio
}

// estimates has the last delivery that moved each estimate.
type estimates map[subject]shift

func countOf(e *traces.Entry) ratio {
	if e.Phase == traces.Propagation {
		return ratioOf(e.VP, e.WP)
	}
	return ratioOf(e.VA, e.WA)
}

func (es *estimates) watch(t *traces.Transition, l *line) {
	if t.Input.Kind == traces.Receive {
		es.record(subject{node: t.Node}, shift{l, ratioOf(t.Before.V, t.Before.W), ratioOf(t.After.V, t.After.W)})
		for i := range t.After.Entries {
			if e := &t.After.Entries[i]; e.Phase != traces.Confirmed {
				es.record(subject{t.Node, e.Block.Hash, e.Phase}, shift{l, countBefore(t, e), countOf(e)})
			}
		}
	}
	if t.Input.Kind == traces.Restart {
		for s := range *es {
			if s.node == t.Node { // its estimates are zeroed, and no delivery did that
				delete(*es, s)
			}
		}
	}
	for _, e := range t.Output.Effects {
		if t.Input.Kind != traces.Tick {
			break
		}
		switch e.Kind {
		case traces.Agreed:
			es.reveal(subject{t.Node, e.Block.Hash, traces.Propagation}, fmt.Sprintf("count of the nodes that hold %v", e.Block))
		case traces.Decided:
			es.reveal(subject{t.Node, e.Block.Hash, traces.Agreement}, fmt.Sprintf("count of the nodes that agree on %v", e.Block))
		default:
			continue
		}
		es.reveal(subject{node: t.Node}, "estimate of the cluster's size")
	}
}

func countBefore(t *traces.Transition, now *traces.Entry) ratio {
	i := slices.IndexFunc(t.Before.Entries, func(e traces.Entry) bool { return e.Block.Hash == now.Block.Hash })
	if i < 0 {
		return unknown
	}
	return countOf(&t.Before.Entries[i])
}

func (es *estimates) record(s subject, moved shift) {
	if moved.from == moved.to {
		return
	}
	if *es == nil || len(*es) >= mostKept { // blocks that lost are never revealed, and would pile up
		*es = estimates{}
	}
	(*es)[s], moved.line.watched = moved, true
}

func (es *estimates) reveal(s subject, what string) {
	if moved, found := (*es)[s]; found {
		moved.line.notes = append(moved.line.notes, fmt.Sprintf("its %s goes from %v to %v", what, moved.from, moved.to))
		delete(*es, s)
	}
}
