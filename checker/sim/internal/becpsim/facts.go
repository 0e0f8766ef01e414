package becpsim

import (
	"slices"

	"github.com/becp/becp/traces"
)

// facts is what was proposed and voted in earlier windows. No message arrives
// in the window in which it was sent, so that is all a node can have heard of.
// Workers only read it, and it learns their news between windows.
type facts struct {
	members  int
	proposed map[*traces.Block]bool // one process shares blocks by pointer, and never changes them
	reached  map[vote]*voters
}

type vote struct {
	block     *traces.Block
	round     uint64
	agreement bool
}

func voteOf(slot *traces.Slot) vote { return vote{slot.Block, slot.Round, slot.Lock == slot.Round} }

// voters starts as a list. Most blocks lose to a rival after a few votes, and a
// bit set for each would take memory in the square of the nodes.
type voters struct {
	few []traces.NodeID
	set traces.Voters
}

func (v *voters) add(voter traces.NodeID, members int) {
	v.few = append(v.few, voter)
	if v.set == nil && len(v.few) < members/64 {
		return
	}
	v.set, v.few = addVoters(v.set, v.few, members), v.few[:0]
}

func addVoters(set traces.Voters, ids []traces.NodeID, members int) traces.Voters {
	if set == nil {
		set = make(traces.Voters, (members+63)/64)
	}
	for _, id := range ids {
		set[id/64] |= 1 << (id % 64)
	}
	return set
}

// news is what one worker's nodes have proposed and voted in this window.
type news struct {
	proposed []*traces.Block
	votes    []castVote
}

type castVote struct {
	vote
	voter traces.NodeID
}

func newFacts(members int) facts {
	return facts{members: members, proposed: map[*traces.Block]bool{}, reached: map[vote]*voters{}}
}

func (n *news) add(t *traces.Transition) {
	if t.Input.Kind == traces.Propose && len(t.Output.Effects) > 0 {
		n.proposed = append(n.proposed, t.Output.Effects[0].Block)
	}
	for i := range t.After.Slots {
		if cast := voteOf(&t.After.Slots[i]); i >= len(t.Before.Slots) || cast != voteOf(&t.Before.Slots[i]) {
			n.votes = append(n.votes, castVote{cast, t.Node})
		}
	}
}

func (f *facts) learn(n *news) {
	for _, b := range n.proposed {
		f.proposed[b] = true
	}
	for _, cast := range n.votes {
		known := f.reached[cast.vote]
		if known == nil {
			known = &voters{}
			f.reached[cast.vote] = known
		}
		known.add(cast.voter, f.members)
	}
	n.proposed, n.votes = n.proposed[:0], n.votes[:0]
}

// view is the invariant.Facts of the step that a worker is judging.
type view struct {
	known   *facts
	news    news
	step    traces.Transition
	last    *traces.Block
	scratch traces.Voters
}

// Proposed implements invariant.Facts.
func (v *view) Proposed(b *traces.Block) bool {
	return v.known.proposed[b] || slices.Contains(v.news.proposed, b)
}

// Reached implements invariant.Facts. Its answer is valid until the next call.
func (v *view) Reached(slot *traces.Slot) traces.Voters {
	cast, self, members := voteOf(slot), v.step.Node, v.known.members
	var known voters
	if found := v.known.reached[cast]; found != nil {
		known = *found
	}
	if known.set != nil && known.set[self/64]>>(self%64)&1 == 1 {
		return known.set
	}
	clear(v.scratch)
	v.scratch = addVoters(v.scratch, known.few, members)
	copy(v.scratch, known.set)
	// The facts lack what the node itself voted earlier in this window.
	if slices.ContainsFunc(v.step.Before.Slots, func(held traces.Slot) bool { return voteOf(&held) == cast }) {
		addVoters(v.scratch, []traces.NodeID{self}, members)
	}
	return v.scratch
}

// Founders implements invariant.Facts.
func (v *view) Founders() int { return v.known.members }

// Ranks implements invariant.Facts. Workers share no order, so ties are left to the fuzzer and the inductive step.
func (v *view) Ranks(_, _ *traces.Block) bool { return true }

// Rival implements invariant.Facts. It knows of none, because the network compares
// the ledgers of every protocol, and sees two confirmations in one window too.
func (v *view) Rival(*traces.Block) (*traces.Block, traces.NodeID) { return nil, traces.NoNode }

// LastConfirmed implements invariant.Facts.
func (v *view) LastConfirmed(traces.NodeID) *traces.Block { return v.last }
