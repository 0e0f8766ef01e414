package explore

// This file shrinks a lasting network by two guesses: that some messages are alike, and that
// some are spent. The guesses know the rules, so a faulty model may belie them. The search
// therefore trusts them only after guessesHold has run the model on every case that arose.

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// standIn returns one message for all that should do the same to their receiver. A merge
// looks at neither kind nor sender, and forgets the voters of a phase that it completes.
// The roster is the sender's, which holds for all of its slots.
func (m *machine) standIn(original *Message, roster *traces.Roster) *Message {
	gist := original.Clone()
	gist.Kind, gist.From = traces.Pull, traces.NoNode
	receiver := m.node(gist.To)
	for _, slot := range gist.Slots {
		if seat, has := receiver.Seat(roster, slot.Block.Height); has {
			slot.Voters[0] |= 1 << seat
		}
		quorum, endsAtOnce := m.rules.PropagationQuorum, true
		if slot.Lock == slot.Round {
			quorum, endsAtOnce = m.rules.AgreementQuorum, slot.Block.Height == 1 // others may wait for their parent
		}
		if endsAtOnce && bits.OnesCount64(slot.Voters[0])*int(traces.One) > receiver.Seats(roster)*int(quorum) {
			slot.Voters[0] = math.MaxUint64
		}
	}
	d := messageDigest(gist)
	m.mu.Lock()
	defer m.mu.Unlock()
	standIn := m.messages.intern(d, func(i identity) *Message { return &Message{identity: i, Message: original.Message} })
	if !slices.Contains(standIn.standsFor, original) {
		standIn.standsFor = append(standIn.standsFor, original)
	}
	return standIn
}

// looksSpent guesses that a message can never change a node again, because tips, ranks
// and locks only rise.
func (m *machine) looksSpent(s *traces.State, message *traces.Message) bool {
	if slices.ContainsFunc(message.Confirmed, func(b *traces.Block) bool { return b.Height > s.Tip.Height }) {
		return false
	}
	for i := range message.Slots {
		in := &message.Slots[i]
		if in.Block.Height <= s.Tip.Height {
			continue
		}
		if in.Block.Height == s.Tip.Height+1 && in.Block.Parent != s.Tip.Hash {
			return true // the rest of the chain hangs from a block that lost
		}
		j := slices.IndexFunc(s.Slots, func(own traces.Slot) bool { return own.Block.Parent == in.Block.Parent })
		if j < 0 || !m.supersedes(&s.Slots[j], in) {
			return false
		}
	}
	return true
}

func (m *machine) supersedes(own, in *traces.Slot) bool {
	outranks := func(theirs, ours uint64) bool { return theirs > ours || theirs == ours && m.beats(in.Block, own.Block) }
	switch {
	case outranks(in.Round, own.Round), in.Lock > 0 && outranks(in.Lock, own.Lock):
		return false
	case invariant.VoteOf(own) == invariant.VoteOf(in):
		return m.bounds.Restarts == 0 && in.Voters[0]&^own.Voters[0] == 0
	}
	return true
}

// guessesHold must run while no worker does.
func (m *machine) guessesHold(ctx context.Context, workers int) bool {
	follows := make([][]*Local, len(m.locals.byID))
	receipts := make([][]*Edge, len(m.messages.byID))
	for _, e := range m.edges {
		if e.To != e.From && !slices.Contains(follows[e.From.id], e.To) {
			follows[e.From.id] = append(follows[e.From.id], e.To)
		}
		if e.Received != nil && e.Received.standsFor != nil {
			receipts[e.Received.id] = append(receipts[e.Received.id], e)
		}
	}
	var belied atomic.Bool
	inParallel(workers, len(receipts), func(_, id int) {
		if receipts[id] != nil && ctx.Err() == nil && !belied.Load() && !m.holdFor(m.messages.byID[id], receipts[id], follows) {
			belied.Store(true)
		}
	})
	return !belied.Load()
}

// holdFor confirms that each original did just what its stand-in did, wherever that was received.
// Where it was forgotten, each must do nothing, there and in every state of the node that can follow.
func (m *machine) holdFor(standIn *Message, receipts []*Edge, follows [][]*Local) bool {
	var forgotten []*Local
	for _, e := range receipts {
		if e.spent {
			forgotten = append(forgotten, e.From)
		} else if !m.allLead(standIn.standsFor, e.From, e.To, e.broken) {
			return false
		}
	}
	for seen := make([]bool, len(follows)); len(forgotten) > 0; {
		l := forgotten[len(forgotten)-1]
		if forgotten = forgotten[:len(forgotten)-1]; seen[l.id] {
			continue
		}
		seen[l.id], forgotten = true, append(forgotten, follows[l.id]...)
		if !m.allLead(standIn.standsFor, l, l, 0) {
			return false
		}
	}
	return true
}

// allLead reports whether each of the messages takes a node to the given state, and breaks nothing more on the way.
func (m *machine) allLead(messages []*Message, from, to *Local, broken nameSet) bool {
	for _, message := range messages {
		t := m.transition(from, input{kind: traces.Receive, argument: message.id}, message)
		m.checkAnswer(from, t)
		sameLedger := slices.EqualFunc(t.Output.Confirmed, to.Ledger[len(from.Ledger):], func(a, b *traces.Block) bool { return *a == *b })
		if !sameLedger || diff.States(&to.State, &t.After) != nil || to != from && m.judge(t, from, []*Local{from}) != broken {
			return false
		}
	}
	return true
}
