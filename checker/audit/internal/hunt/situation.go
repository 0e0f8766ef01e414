package hunt

// This file says which runs are alike, and which are near a fork.

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// recentRounds is how many rounds of a block's votes are told apart.
const recentRounds = 8

// votes is all that was ever cast for one block.
type votes struct {
	block          *traces.Block
	joined, locked [recentRounds]uint64 // seats, by round
	lockers        uint64               // nodes, in any round
	confirmed      bool
}

func (r *run) votesFor(b *traces.Block) *votes {
	i := slices.IndexFunc(r.blocks, func(v votes) bool { return v.block.Hash == b.Hash })
	if i < 0 {
		i, r.blocks = len(r.blocks), append(r.blocks, votes{block: b})
	}
	return &r.blocks[i]
}

func (r *run) record(t *traces.Transition) {
	for _, slot := range t.After.Slots {
		v := r.votesFor(slot.Block)
		if round := slot.Round % recentRounds; slot.Lock == slot.Round {
			v.locked[round] |= slot.Voters[0]
			v.lockers |= 1 << t.Node
		} else {
			v.joined[round] |= slot.Voters[0]
		}
	}
	for _, b := range t.Output.Confirmed {
		r.votesFor(b).confirmed = true
		r.forked = r.forked || r.hasLost(b)
	}
}

// hasLost reports whether a rival of the block is confirmed.
func (r *run) hasLost(b *traces.Block) bool {
	for i := range r.blocks {
		if v := &r.blocks[i]; v.confirmed && v.block.Height == b.Height && v.block.Hash != b.Hash {
			return true
		}
	}
	return false
}

// stages is how many steps toward a quorum are told apart, so that a large cluster has no more situations than a small one.
const stages = 3

func (c *cluster) seats() int { return c.node(0).Seats(nil) }

func (c *cluster) quorum(fraction traces.Fraction) int { return refinement.Quorum(c.seats(), fraction) }

// share grades a count from 0 to stages, which is a quorum.
func (c *cluster) share(count int, quorum traces.Fraction) int {
	needed := c.quorum(quorum)
	return min(stages, (count*(stages-1)+needed-2)/max(needed-1, 1)+count/needed*stages)
}

func most(rounds *[recentRounds]uint64) (count int) {
	for _, seats := range rounds {
		count = max(count, bits.OnesCount64(seats))
	}
	return count
}

// progress grades how far a block has come, from 0 for none.
func (c *cluster) progress(v *votes) int {
	switch locked := most(&v.locked); {
	case v.confirmed:
		return 2*stages + 1
	case locked > 0:
		return stages + c.share(locked, c.Rules.AgreementQuorum)
	}
	return max(1, c.share(most(&v.joined), c.Rules.PropagationQuorum))
}

// contest is the two children of one parent that have come furthest. The second may be nil.
type contest struct {
	parent   traces.Hash
	blocks   [2]*votes
	progress [2]int
	danger   danger
	missing  int // locks, of a block that may be decided
}

func (c *cluster) contestFor(r *run, parent traces.Hash) contest {
	k := contest{parent: parent}
	for i := range r.blocks {
		v := &r.blocks[i]
		if v.block.Parent != parent {
			continue
		}
		if p := c.progress(v); p > k.progress[0] {
			k.blocks, k.progress = [2]*votes{v, k.blocks[0]}, [2]int{p, k.progress[0]}
		} else if p > k.progress[1] {
			k.blocks[1], k.progress[1] = v, p
		}
	}
	return k
}

// danger is how far a run has gone beyond what the proof allows.
type danger int

const (
	safe     danger = iota
	departed        // a step has left the proof
	weakened        // a block may be decided, and fewer than an Agreement quorum still hold its lock
	exposed         // the others could pass a rival
	dangers
)

// situation is what the archive knows of a run.
type situation struct {
	key      uint64
	danger   danger
	nearness int // to a fork, in votes
}

func mix(key uint64, values ...int) uint64 {
	for _, value := range values {
		key = (key ^ key>>29 + uint64(value) + 1) * 0x9e3779b97f4a7c15
	}
	return key
}

func flag(set bool) int {
	if set {
		return 1
	}
	return 0
}

// situation looks at the slot that is nearest to a fork. A run is not
// alive if its only claim to notice is a slot whose parent has lost for good.
func (c *cluster) situation(r *run) (s situation, alive bool) {
	var (
		best  contest
		below int
	)
	for i := range r.blocks {
		parent := r.blocks[i].block.Parent
		ground, open := c.groundOf(r, parent)
		if !open || slices.ContainsFunc(r.blocks[:i], func(v votes) bool { return v.block.Parent == parent }) {
			continue
		}
		k := c.contestFor(r, parent)
		if c.weigh(r, &k); cmp.Or(cmp.Compare(k.danger, best.danger), k.progress[1]-best.progress[1], k.progress[0]-best.progress[0]) > 0 {
			best, below = k, ground
		}
	}
	s = situation{danger: best.danger, nearness: best.progress[0] + best.progress[1]}
	s.key = mix(0, int(best.danger), best.missing, below, best.progress[0], best.progress[1]) + c.stances(r, &best)
	if best.danger == safe {
		s.key = mix(s.key, shapeOf(r))
	}
	return s, best.danger > safe || !r.departed
}

// weigh sets the danger of a contest.
func (c *cluster) weigh(r *run, k *contest) {
	if r.departed && r.focus == k.parent {
		k.danger = departed
	}
	for i, v := range k.blocks {
		if k.progress[i] < 2*stages {
			continue
		}
		guards := 0
		for _, node := range r.now {
			slot := slotFor(&node.state, k.parent)
			stands := node.state.Tip.Height >= v.block.Height || slot != nil && slot.Lock > 0 && slot.Block.Hash == v.block.Hash
			if _, seated := c.node(node.node).Seat(nil, v.block.Height); seated && stands {
				guards++
			}
		}
		k.missing = max(k.missing, c.quorum(c.Rules.AgreementQuorum)-guards)
		if c.seats()-guards >= c.quorum(c.Rules.PropagationQuorum) {
			k.danger = exposed
		} else if k.missing > 0 {
			k.danger = max(k.danger, weakened)
		}
	}
}

// groundOf grades how near a parent is to being confirmed, and says whether it still can be.
func (c *cluster) groundOf(r *run, parent traces.Hash) (progress int, alive bool) {
	progress = -1
	for i := len(r.blocks) - 1; i >= 0; i-- { // a parent comes before its children
		if v := &r.blocks[i]; v.block.Hash == parent {
			if r.hasLost(v.block) {
				return 0, false
			}
			if parent = v.block.Parent; progress < 0 {
				progress = c.progress(v)
			}
		}
	}
	return progress, true
}

// stances digests where the nodes stand in a contest, whatever their ids.
func (c *cluster) stances(r *run, k *contest) (key uint64) {
	var counts [1 << 7]uint8
	var top uint64
	for _, v := range r.now {
		if slot := slotFor(&v.state, k.parent); slot != nil {
			top = max(top, slot.Round)
		}
	}
	for _, v := range r.now {
		stance, slot := 0, slotFor(&v.state, k.parent)
		for i, b := range k.blocks {
			if b != nil {
				stance |= flag(slot != nil && slot.Block.Hash == b.block.Hash)<<i | int(b.lockers>>v.node&1)<<(2+i)
			}
		}
		if slot != nil {
			stance |= flag(slot.Lock > 0)<<4 | flag(slot.Round == top)<<5
		}
		counts[stance|flag(buildsOn(&v.state, k.parent))<<6]++
	}
	for stance, count := range counts {
		if count > 0 {
			key += mix(1, stance, c.share(int(count), c.Rules.AgreementQuorum))
		}
	}
	return key
}

func slotFor(s *traces.State, parent traces.Hash) *traces.Slot {
	for i := range s.Slots {
		if s.Slots[i].Block.Parent == parent {
			return &s.Slots[i]
		}
	}
	return nil
}

// buildsOn reports whether a block is a node's tip, or on its preferred chain.
func buildsOn(s *traces.State, block traces.Hash) bool {
	reached := s.Tip.Hash
	for i := 0; i < len(s.Slots) && reached != block; i++ {
		if s.Slots[i].Block.Parent == reached {
			reached = s.Slots[i].Block.Hash
		}
	}
	return reached == block
}

// shapeOf sums up the rare things in a run, from which a step that leaves the proof may follow.
func shapeOf(r *run) (shape int) {
	var round, pending uint64
	for _, v := range r.now {
		s := &v.state
		pending = max(pending, s.Pref.Height-s.Tip.Height)
		for _, slot := range s.Slots {
			if round = max(round, slot.Round); !buildsOn(s, slot.Block.Parent) {
				shape |= 1 << (2*min(slot.Block.Height-s.Tip.Height, 3) + uint64(flag(slot.Lock > 0)))
			}
		}
	}
	return shape | int(min(round, 4))<<8 | int(min(pending, 3))<<12
}
