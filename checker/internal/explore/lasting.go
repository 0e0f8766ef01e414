package explore

// This file is the network in which every message stays deliverable for ever.
// There it does no harm to send early, so nodes send all that they can at once.

import (
	"slices"
	"sync/atomic"

	"github.com/becp/becp/traces"
)

// lastingNet is shared by all workers.
type lastingNet struct {
	unreduced bool
	// greetings[from][to] is the push of a node that knows nothing yet. It draws a pull
	// with the receiver's whole ledger, at any time, and leaves the receiver as it was.
	greetings [][]*Message
	// sendingMatters is set if a tick or a greeting changes a node or breaks an invariant.
	// Sending early is then no longer harmless, and the search proves nothing.
	sendingMatters atomic.Bool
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
					m.lasting.sendingMatters.Store(true)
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
