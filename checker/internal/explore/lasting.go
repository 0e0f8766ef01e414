package explore

// This file is the network in which every message stays deliverable for ever.
// There it does no harm to send early, so nodes send all that they can at once.

import (
	"slices"

	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// lastingNet is shared by all workers.
type lastingNet struct {
	unreduced bool
	// greetings[from][to] is the push of a node that knows nothing yet. It draws a pull
	// with the receiver's whole ledger, at any time, and leaves the receiver as it was.
	greetings [][]*Message
}

func (m *mover) greet(s *State) {
	m.lasting.greetings = make([][]*Message, len(s.Nodes))
	for from, l := range s.Nodes {
		m.lasting.greetings[from] = make([]*Message, len(s.Nodes))
		for to := range s.Nodes {
			if to != from {
				m.lasting.greetings[from][to] = m.step(l, traces.Tick, to).Sent
			}
		}
	}
	for _, l := range s.Nodes {
		m.announce(s, l)
	}
}

// offer is a message that a node can send.
type offer struct {
	message *Message
	standIn *Message // what the network holds for it and for all that are like it
}

// offersOf returns the push and the pull that a node can send to each peer.
func (m *mover) offersOf(l *Local) []offer {
	l.offerOnce.Do(func() {
		standing := setOf(traces.PrefChain) // a fault of the state, which the step that led here has shown
		for peer, greetings := range m.lasting.greetings {
			if peer == int(l.Node) {
				continue
			}
			for _, e := range []*Edge{m.step(l, traces.Tick, peer), m.receive(l, greetings[l.Node])} {
				switch {
				case e.To != l || e.broken&^standing != 0 || e.Sent == nil || claimsMore(e.Sent, l):
					m.sendingMatters.Store(true)
				case m.lasting.unreduced:
					l.offers = append(l.offers, offer{e.Sent, e.Sent})
				default:
					l.offers = append(l.offers, offer{e.Sent, m.standIn(e.Sent, l.State.Roster)})
				}
			}
		}
	})
	return l.offers
}

// claimsMore reports whether a message has a block above its sender's tip. An answer would then leave out blocks that the sender lacks.
func claimsMore(m *Message, sender *Local) bool {
	return slices.ContainsFunc(m.Confirmed, func(b *traces.Block) bool { return b.Height > sender.State.Tip.Height })
}

// checkAnswer confirms, for one receipt, that the answers to greetings can stand for all pulls. Any other push must be
// answered like a greeting just before or just after it, less the blocks up to its tip. And a node must do the same
// with or without blocks that it has.
func (m *machine) checkAnswer(from *Local, t *traces.Transition) {
	in := t.Input.Message
	receive := func(l *Local, other *traces.Message) *traces.Transition {
		return m.transition(l, input{kind: traces.Receive}, &Message{Message: other})
	}
	likeAGreetingTo := func(l *Local) bool {
		want := receive(l, &traces.Message{Kind: traces.Push, From: in.From, To: in.To}).Output.Send
		if want != nil && len(in.Confirmed) > 0 {
			want.Confirmed = want.Confirmed[min(int(in.Confirmed[0].Height), len(want.Confirmed)):]
		}
		return diff.Messages(want, t.Output.Send) == nil
	}
	if in.Kind == traces.Push {
		if !likeAGreetingTo(from) && !likeAGreetingTo(&Local{Node: from.Node, State: t.After, Ledger: slices.Concat(from.Ledger, t.Output.Confirmed)}) {
			m.sendingMatters.Store(true)
		}
		return
	}
	if t.Output.Send != nil { // a lasting network would lose it
		m.sendingMatters.Store(true)
	}
	for known := range min(int(from.State.Tip.Height), len(in.Confirmed)) {
		shorter := *in
		shorter.Confirmed = in.Confirmed[known+1:]
		if other := receive(from, &shorter); diff.States(&t.After, &other.After) != nil || diff.Outputs(&t.Output, &other.Output) != nil {
			m.sendingMatters.Store(true)
		}
	}
}

// announce brings the network up to date after a node has changed.
func (m *mover) announce(s *State, changed *Local) {
	spent := func(message *Message) bool {
		return !m.lasting.unreduced && m.receive(s.Nodes[message.To], message).spent
	}
	s.Net = slices.DeleteFunc(s.Net, func(message *Message) bool { return message.To == changed.Node && spent(message) })
	for _, o := range m.offersOf(changed) {
		if !slices.Contains(s.Net, o.standIn) && !spent(o.standIn) {
			s.post(o.standIn)
		}
	}
}
