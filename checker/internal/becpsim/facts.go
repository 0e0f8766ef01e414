package becpsim

import (
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

// facts is what was proposed and voted in earlier windows. No message arrives
// in the window in which it was sent, so that is all a node can have heard of.
// Workers only read it, and it learns their news between windows.
type facts struct {
	members  int
	proposed map[*traces.Block]bool // one process shares blocks by pointer, and never changes them
	reached  map[vote]traces.Voters
}

type vote struct {
	block     *traces.Block
	round     uint64
	agreement bool
}

func voteOf(slot *traces.Slot) vote { return vote{slot.Block, slot.Round, slot.Lock == slot.Round} }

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
	return facts{members: members, proposed: map[*traces.Block]bool{}, reached: map[vote]traces.Voters{}}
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
		voters := f.reached[cast.vote]
		if voters == nil {
			voters = make(traces.Voters, (f.members+63)/64)
			f.reached[cast.vote] = voters
		}
		voters[cast.voter/64] |= 1 << (cast.voter % 64)
	}
	n.proposed, n.votes = n.proposed[:0], n.votes[:0]
}

// view is the invariant.Facts of the step that a worker is judging.
type view struct {
	known *facts
	news  news
	last  *traces.Block
}

// Proposed implements invariant.Facts.
func (v *view) Proposed(b *traces.Block) bool {
	return v.known.proposed[b] || slices.Contains(v.news.proposed, b)
}

// Reached implements invariant.Facts.
func (v *view) Reached(slot *traces.Slot) traces.Voters { return v.known.reached[voteOf(slot)] }

// Rival implements invariant.Facts. It knows of none, because the network compares
// the ledgers of every protocol, and sees two confirmations in one window too.
func (v *view) Rival(*traces.Block) (*traces.Block, traces.NodeID) { return nil, traces.NoNode }

// LastConfirmed implements invariant.Facts.
func (v *view) LastConfirmed(traces.NodeID) *traces.Block { return v.last }

var _ invariant.Facts = (*view)(nil)
