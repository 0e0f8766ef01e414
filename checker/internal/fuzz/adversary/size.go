package adversary

// This file fits an attack to the size of its cluster.

import (
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

// smallCluster is the most nodes that a mix draws by itself.
const smallCluster = 9

// DrawSize returns the Plan.Nodes of one run in the default mix. That is mostly 0, since
// small clusters break soonest. The sizes around 64 are where a voter set takes a second word.
func DrawSize(d Dice) int {
	switch roll := d.Roll(256); {
	case roll >= 254:
		return pick(d, 63, 64, 65, 65, 66)
	case roll >= 236:
		return 10 + d.Roll(7)
	}
	return 0
}

// stretch is how many times longer than in a small cluster a run may be.
func stretch(members int) int {
	if members <= smallCluster {
		return 1
	}
	return members / smallCluster
}

// Bounds states in words what a run can be.
func Bounds(nodes int) string {
	if nodes == 0 {
		return fmt.Sprintf("1 to 16 nodes and sometimes about 64, up to about %d steps for every %d nodes before healing", maxSteps, smallCluster)
	}
	return fmt.Sprintf("%d nodes, up to about %d steps before healing", nodes, maxSteps*stretch(nodes))
}

// grow fits a mix to a cluster that is not small. A block needs a word from most nodes, so the run
// and its spells get longer, and most runs gossip briskly. Proposals and crashes get no more common.
func (m *mix) grow(d Dice) {
	times := stretch(m.members)
	m.steps, m.spell = min(4*m.steps, maxSteps)*times, m.spell*times
	if d.Roll(4) > 0 {
		m.weights[exchange] = pick(d, 64, 256)
	}
	for _, gossip := range []move{exchange, strike, tick, deliver, drop, duplicate} {
		m.weights[gossip] *= times
	}
}

// group is a set of nodes, one bit each. It has room for those that join during a run.
type group [MaxNodes/64 + 1]uint64

func (g *group) has(id traces.NodeID) bool { return g[id/64]>>(id%64)&1 == 1 }
func (g *group) add(id traces.NodeID)      { g[id/64] |= 1 << (id % 64) }

// drawGroup takes each node with an even chance.
func drawGroup(d Dice, members int) (g group) {
	const chunk = 16
	for first := 0; first < members; first += chunk {
		g[first/64] |= uint64(d.Roll(1<<min(members-first, chunk))) << (first % 64)
	}
	return g
}

// link is a sender and a receiver.
type link uint32

func (l link) ends() (from, to traces.NodeID) {
	return traces.NodeID(l >> 16), traces.NodeID(l & 0xffff)
}

// track notes whether a link has messages in flight, so that picking one needs no look at every pair of nodes.
func (a *attack) track(from, to traces.NodeID) {
	l := link(from<<16 | to)
	i, listed := slices.BinarySearch(a.busy, l)
	switch busy := len(a.world.Link(from, to)) > 0; {
	case busy && !listed:
		a.busy = slices.Insert(a.busy, i, l)
	case listed && !busy:
		a.busy = slices.Delete(a.busy, i, i+1)
	}
}
