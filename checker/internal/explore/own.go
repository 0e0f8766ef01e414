package explore

import (
	"slices"

	"github.com/becp/becp/traces"
)

// MaxOwn is the most invariants that Own may name.
const MaxOwn = 64 - firstOwn

// firstOwn is the bit of a nameSet that stands for the first of Own.Names.
const firstOwn = 16

// Own is invariants beyond the protocol's. Each that breaks gives a Counterexample,
// so a "sometimes" property is the invariant that it never happens.
type Own struct {
	Names []traces.Invariant
	// Broken returns those of the Names that a step breaks, given every node after it.
	// Workers call it at once. It must change nothing, and remember nothing.
	Broken func(t *traces.Transition, cluster []*Local) []traces.Invariant
}

func (o *Own) all() nameSet {
	if o == nil {
		return 0
	}
	return (1<<len(o.Names) - 1) << firstOwn
}

// brokenBy shows each step of a regroup the cluster after the last.
func (o *Own) brokenBy(move *Move, after *State) (broken nameSet) {
	if o == nil || move.Kind == traces.StepBackup {
		return 0
	}
	for _, e := range move.edges() {
		for _, name := range o.Broken(e.whole, after.Nodes) {
			if i := slices.Index(o.Names, name); i >= 0 {
				broken |= 1 << (firstOwn + i)
			}
		}
	}
	return broken
}

// names lists the protocol's invariants in a set, and then these.
func (o *Own) names(set nameSet) []traces.Invariant {
	names := set.names()
	for i := range MaxOwn {
		if set&(1<<(firstOwn+i)) != 0 {
			names = append(names, o.Names[i])
		}
	}
	return names
}
