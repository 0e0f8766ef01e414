package explore

// This file turns a path of the search into a schedule that anyone can replay.

import (
	"slices"

	"github.com/becp/becp/traces"
)

// schedule ends by healing the given majority alone, unless that is 0.
func (m *mover) schedule(start *State, path []Move, majority uint) *traces.Schedule {
	if m.lasting != nil {
		path = m.withSends(start, path)
	}
	w := writer{Schedule: &traces.Schedule{Rules: m.rules, Nodes: m.bounds.Nodes, Spares: m.bounds.Spares}}
	var waits []int
	if !m.bounds.countsTicks(&m.rules) {
		waits = m.waitsFor(path)
	}
	for i, move := range path {
		if waits != nil && waits[i] > 0 {
			w.wait(move.Edge.From.Node, waits[i])
		}
		w.write(move)
	}
	if majority != 0 {
		w.isolate(majority)
	}
	return w.Schedule
}

// withSends puts back the ticks and greetings that a lasting network leaves out: one send for each delivery.
func (m *mover) withSends(start *State, path []Move) []Move {
	path = slices.Clone(path)
	sendsBefore := make([][]Move, len(path))
	for i, move := range path {
		if move.Kind != traces.StepDeliver {
			continue
		}
		message, sender, when := m.source(start, path[:i], move.Message)
		send := Move{Kind: traces.StepTick, Edge: m.step(sender, traces.Tick, int(message.To))}
		if message.Kind == traces.Pull {
			greet := m.step(start.Nodes[message.To], traces.Tick, int(message.From))
			sendsBefore[0] = append(sendsBefore[0], Move{Kind: traces.StepTick, Edge: greet})
			send = Move{Kind: traces.StepDeliver, Edge: m.receive(sender, greet.Sent), Message: greet.Sent}
		}
		sendsBefore[when] = append(sendsBefore[when], send)
		path[i] = Move{Kind: traces.StepDeliver, Edge: m.receive(move.Edge.From, message), Message: message}
	}
	var whole []Move
	for i, move := range path {
		whole = append(append(whole, sendsBefore[i]...), move)
	}
	return whole
}

// source finds an original of a stand-in, who can send it, and after how many moves.
// It prefers a push, which needs no greeting, and then the last moment.
func (m *mover) source(start *State, path []Move, standIn *Message) (message *Message, sender *Local, when int) {
	nodes := slices.Clone(start.Nodes)
	for i := range len(path) + 1 {
		for _, l := range nodes {
			for _, o := range m.offersOf(l) {
				if o.standIn == standIn && (message == nil || o.message.Kind <= message.Kind) {
					message, sender, when = o.message, l, i
				}
			}
		}
		if i < len(path) {
			nodes[path[i].Edge.To.Node] = path[i].Edge.To
		}
	}
	return message, sender, when
}

// writer follows the links, since a schedule names a message by its position.
type writer struct {
	*traces.Schedule
	links [MaxNodes][MaxNodes][]*Message
}

func (w *writer) add(kind traces.StepKind, node, peer traces.NodeID, index int) {
	w.Steps = append(w.Steps, traces.Step{Kind: kind, Node: node, Peer: peer, Index: index})
}

// wait takes ticks whose pushes are never delivered.
func (w *writer) wait(node traces.NodeID, ticks int) {
	peer := (node + 1) % traces.NodeID(w.Nodes+w.Spares)
	for range ticks {
		w.add(traces.StepTick, node, peer, 0)
		w.links[node][peer] = append(w.links[node][peer], nil)
	}
}

func (w *writer) write(move Move) {
	switch m := move.Message; move.Kind {
	case traces.StepTick:
		w.add(move.Kind, move.Edge.From.Node, traces.NodeID(move.Edge.input.argument), 0)
	case traces.StepRestart:
		w.add(traces.StepCrash, move.Edge.From.Node, 0, 0)
		w.add(move.Kind, move.Edge.From.Node, 0, 0)
	case traces.StepDeliver, traces.StepDrop, traces.StepDuplicate:
		link := &w.links[m.From][m.To]
		i := slices.Index(*link, m)
		w.add(move.Kind, m.From, m.To, i)
		if move.Kind == traces.StepDuplicate {
			*link = append(*link, m)
		} else {
			*link = slices.Delete(*link, i, i+1)
		}
	default:
		w.add(move.Kind, move.Edge.From.Node, move.About, 0)
	}
	for _, e := range move.edges() {
		switch sent := e.Sent; {
		case sent == nil:
		case move.Kind != traces.StepRegroup:
			w.links[sent.From][sent.To] = append(w.links[sent.From][sent.To], sent)
		case sent.Kind == traces.Pull: // a regroup delivers its pushes, and nothing delivers their answers
			w.links[sent.From][sent.To] = append(w.links[sent.From][sent.To], nil)
		}
	}
}

// isolate loses every message, stops the nodes outside the majority, and demands progress.
func (w *writer) isolate(majority uint) {
	for from := range traces.NodeID(w.Nodes + w.Spares) {
		for to := range traces.NodeID(w.Nodes + w.Spares) {
			for range w.links[from][to] {
				w.add(traces.StepDrop, from, to, 0)
			}
		}
		if majority&(1<<from) == 0 {
			w.add(traces.StepCrash, from, 0, 0)
		}
	}
	w.add(traces.StepHeal, 0, 0, 0)
}
