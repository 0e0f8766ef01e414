package explore

// This file shows that a state is not stuck, by finding a way on for every majority.

import (
	"math/bits"
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// healingCycles is far more than a majority that can confirm at all has ever needed.
const healingCycles = 64

// The cycles after which a marker is proposed again, since its block may have lost, and after which the nodes regroup.
const markAgain, regroupAfter = 8, 16

// healer belongs to one worker. Its machine is not the search's, because healing goes beyond the bounds.
type healer struct {
	stepper
	majorities []uint // the smallest ones, as bit sets; any larger one contains one of them
	imported   map[*Local]*Local
	healed     [1 << cacheBits]uint64 // the fingerprints of majorities that found a way on
	live       []*Local
	cycle      int
}

func newHealer(m *machine) *healer {
	h := &healer{imported: map[*Local]*Local{}}
	h.machine = m
	size := m.bounds.Nodes/2 + 1
	if m.bounds.seatsMove(&m.rules) {
		size = m.bounds.all()
	}
	for set := range uint(1) << m.bounds.all() {
		if bits.OnesCount(set) == size {
			h.majorities = append(h.majorities, set)
		}
	}
	return h
}

// stuck returns a majority that cannot go on alone once all messages in flight are lost, or 0.
func (h *healer) stuck(s *State) uint {
	if h.bounds.Restores > 0 && h.needsAnOperator(s) {
		return 0
	}
	for _, majority := range h.majorities {
		var fingerprint uint64
		for set := majority; set != 0; set &= set - 1 {
			fingerprint += s.Nodes[bits.TrailingZeros(set)].hash
		}
		healed := &h.healed[cacheIndex(fingerprint)]
		if *healed == fingerprint {
			continue
		}
		if !h.findsAWay(s, majority) {
			return majority
		}
		*healed = fingerprint
	}
	return 0
}

// findsAWay lets each node in turn speak first. Under unsafe rules one order may end in a split, and another not.
func (h *healer) findsAWay(s *State, majority uint) bool {
	var members []*Local
	for set := majority; set != 0; set &= set - 1 {
		members = append(members, h.adopt(s.Nodes[bits.TrailingZeros(set)]))
	}
	for first := range members {
		if h.live = append(append(h.live[:0], members[first:]...), members[:first]...); h.heals() {
			return true
		}
	}
	return false
}

func (h *healer) adopt(l *Local) *Local {
	own := h.imported[l]
	if own == nil {
		own = h.local(l.Node, &l.State, l.Ledger, History{Made: l.Made, Forgot: l.Forgot, marker: l.marker})
		h.imported[l] = own
	}
	return own
}

// heals confirms all that is pending, and then a new block, at every live node.
func (h *healer) heals() bool {
	if !h.settles(0) {
		return false
	}
	goal := h.live[0].State.Tip.Height + 1
	h.propose(0)
	return h.settles(goal)
}

// propose has the first node that can do so propose a marker, or else an ordinary block.
func (h *healer) propose(k marker) {
	for i, l := range h.live {
		if k != 0 && slices.ContainsFunc(l.State.Slots, func(s traces.Slot) bool { return s.Block.Payload == k.payload() }) && h.cycle%markAgain != 0 {
			return
		}
		if h.live[i] = h.edge(l, input{kind: traces.Propose, argument: uint32(h.bounds.Time), marker: k}, nil).To; h.live[i] != l {
			return
		}
	}
}

// helpRejoin does what real nodes do for those that abstain: it proposes their markers, and after a while regroups.
func (h *healer) helpRejoin() {
	if h.cycle%regroupAfter == regroupAfter-1 {
		slices.SortFunc(h.live, func(a, b *Local) int { return int(a.Node - b.Node) })
		h.regroup(h.live, 0, newMarker(0, 3*MaxBound+1+h.cycle), h.bounds.Time)
	}
	for i := range h.live {
		if h.live[i].abstains() {
			h.propose(h.live[i].marker)
		}
	}
}

// needsAnOperator reports whether so many have forgotten that the rules promise no progress.
func (h *healer) needsAnOperator(s *State) bool {
	states, forgetful := statesOf(s.Nodes)
	return lockstep.NeedsAnOperator(h.node(0), states, forgetful)
}

func (h *healer) settles(goal uint64) bool {
	for h.cycle = range healingCycles {
		pending := slices.ContainsFunc(h.live, (*Local).abstains)
		if pending {
			h.helpRejoin()
		}
		for _, l := range h.live {
			goal = max(goal, l.State.Tip.Height)
		}
		for _, l := range h.live {
			pending = pending || l.State.Tip.Height < goal || invariant.Stalled(l.Node, &l.State, goal) != ""
		}
		if !pending {
			return true
		}
		for i := range h.live {
			h.exchange(i, (i+1)%len(h.live))
		}
	}
	return false
}

// exchange is a tick of one live node to another, with its push and pull delivered.
func (h *healer) exchange(from, to int) {
	e := h.step(h.live[from], traces.Tick, int(h.live[to].Node))
	h.live[from] = e.To
	for _, receiver := range []int{to, from} {
		if e.Sent != nil {
			e = h.receive(h.live[receiver], e.Sent)
			h.live[receiver] = e.To
		}
	}
}
