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
		for peer, greetings := range m.lasting.greetings {
			if peer == int(l.Node) {
				continue
			}
			for _, e := range []*Edge{m.step(l, traces.Tick, peer), m.receive(l, greetings[l.Node])} {
				switch {
				case e.To != l || e.broken&setOf(traces.Votes) != 0 || e.Sent == nil:
					m.sendingMatters.Store(true)
				case m.lasting.unreduced:
					l.offers = append(l.offers, offer{e.Sent, e.Sent})
				default:
					l.offers = append(l.offers, offer{e.Sent, m.standIn(e.Sent)})
				}
			}
		}
	})
	return l.offers
}

// checkAnswer confirms, for one receipt, that the answer to a greeting can stand for all pulls: any other
// push is answered alike, less the blocks up to its tip, and a node does the same with or without blocks that it has.
func (m *machine) checkAnswer(from *Local, t *traces.Transition) {
	in := t.Input.Message
	receive := func(other *traces.Message) *traces.Transition {
		return m.transition(from, input{kind: traces.Receive}, &Message{Message: other})
	}
	if in.Kind == traces.Push {
		want := receive(&traces.Message{Kind: traces.Push, From: in.From, To: in.To}).Output.Send
		if want != nil && len(in.Confirmed) > 0 {
			want.Confirmed = want.Confirmed[min(int(in.Confirmed[0].Height), len(want.Confirmed)):]
		}
		if diff.Messages(want, t.Output.Send) != nil {
			m.sendingMatters.Store(true)
		}
		return
	}
	for known := range min(int(from.State.Tip.Height), len(in.Confirmed)) {
		shorter := *in
		shorter.Confirmed = in.Confirmed[known+1:]
		if other := receive(&shorter); diff.States(&t.After, &other.After) != nil || diff.Outputs(&t.Output, &other.Output) != nil {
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
