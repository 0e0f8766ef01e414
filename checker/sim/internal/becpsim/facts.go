package becpsim

import (
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// facts is what was proposed and voted in earlier windows. No message arrives
// in the window in which it was sent, so that is all a node can have heard of.
// Workers only read it, and it learns their news between windows.
type facts struct {
	cluster  refinement.Cluster
	seats    int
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
	few []int32
	set traces.Voters
}

func (v *voters) add(seat int32, seats int) {
	v.few = append(v.few, seat)
	if v.set == nil && len(v.few) < seats/64 {
		return
	}
	v.set, v.few = addSeats(v.set, seats, v.few...), v.few[:0]
}

func addSeats(set traces.Voters, seats int, added ...int32) traces.Voters {
	if set == nil {
		set = make(traces.Voters, (seats+63)/64)
	}
	for _, seat := range added {
		set[seat/64] |= 1 << (seat % 64)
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
	seat int32
}

func newFacts(rules *traces.Rules, members int) facts {
	cluster := refinement.Cluster{Rules: rules, Founders: members}
	return facts{cluster: cluster, seats: cluster.Seats(nil), proposed: map[*traces.Block]bool{}, reached: map[vote]*voters{}}
}

func (n *news) add(cluster refinement.Cluster, t *traces.Transition) {
	if t.Input.Kind == traces.Propose && len(t.Output.Effects) > 0 {
		n.proposed = append(n.proposed, t.Output.Effects[0].Block)
	}
	for i := range t.After.Slots {
		if cast := voteOf(&t.After.Slots[i]); i >= len(t.Before.Slots) || cast != voteOf(&t.Before.Slots[i]) {
			if seat := invariant.OwnSeat(cluster, t, &t.After.Slots[i]); seat != refinement.NoSeat {
				n.votes = append(n.votes, castVote{cast, int32(seat)})
			}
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
		known.add(cast.seat, f.seats)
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
	cast, self := voteOf(slot), invariant.OwnSeat(v.known.cluster, &v.step, slot)
	var known voters
	if found := v.known.reached[cast]; found != nil {
		known = *found
	}
	if known.set != nil && (self == refinement.NoSeat || known.set[self/64]>>(self%64)&1 == 1) {
		return known.set
	}
	clear(v.scratch)
	v.scratch = addSeats(v.scratch, v.known.seats, known.few...)
	copy(v.scratch, known.set)
	// The facts lack what the node itself voted earlier in this window.
	if self != refinement.NoSeat && slices.ContainsFunc(v.step.Before.Slots, func(held traces.Slot) bool { return voteOf(&held) == cast }) {
		addSeats(v.scratch, v.known.seats, int32(self))
	}
	return v.scratch
}

// Founders implements invariant.Facts.
func (v *view) Founders() int { return v.known.cluster.Founders }

// Ranks implements invariant.Facts. Workers share no order, so ties are left to the fuzzer and the inductive step.
func (v *view) Ranks(_, _ *traces.Block) bool { return true }

// Rival implements invariant.Facts. It knows of none, because the network compares
// the ledgers of every protocol, and sees two confirmations in one window too.
func (v *view) Rival(*traces.Block) (*traces.Block, traces.NodeID) { return nil, traces.NoNode }

// LastConfirmed implements invariant.Facts.
func (v *view) LastConfirmed(traces.NodeID) *traces.Block { return v.last }
