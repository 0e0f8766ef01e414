package model_test

import (
	"fmt"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

const one = traces.DefaultUnit

var genesis = model.Node{}.Init().Tip

// node drives one member by hand.
type node struct {
	model.Node
	traces.State
	ledger traces.Chain
}

func newNode(rules traces.Rules, members int, id traces.NodeID) *node {
	n := &node{Node: model.Node{Rules: rules, Members: members, ID: id}}
	n.State = n.Init()
	return n
}

func (n *node) step(in traces.Input) traces.Output {
	var out traces.Output
	n.State, out = n.Step(n.State, in, n.ledger)
	n.ledger.Record(out.Confirmed...)
	return out
}

func (n *node) propose(time uint64) traces.Output {
	return n.step(traces.Input{Kind: traces.Propose, Time: time})
}

func (n *node) tick(peer traces.NodeID) traces.Output {
	return n.step(traces.Input{Kind: traces.Tick, Peer: peer})
}

func (n *node) receive(m *traces.Message) traces.Output {
	return n.step(traces.Input{Kind: traces.Receive, Message: m})
}

func (n *node) pullEntries(entries ...traces.Entry) traces.Output {
	return n.receive(&traces.Message{Kind: traces.Pull, Entries: entries})
}

func (n *node) pullSlots(slots ...traces.Slot) traces.Output {
	return n.receive(&traces.Message{Kind: traces.Pull, Slots: slots})
}

func (n *node) pullBlocks(blocks ...*traces.Block) traces.Output {
	return n.receive(&traces.Message{Kind: traces.Pull, Confirmed: blocks})
}

// holding puts a chain of entries into the cache, and prefers the last.
func (n *node) holding(entries ...traces.Entry) *node {
	n.Entries, n.Pref = entries, entries[len(entries)-1].Block
	return n
}

func (n *node) blocks() []*traces.Block {
	var blocks []*traces.Block
	for _, e := range n.Entries {
		blocks = append(blocks, e.Block)
	}
	return blocks
}

func child(parent *traces.Block, proposer traces.NodeID, time uint64) *traces.Block {
	b := &traces.Block{Height: parent.Height + 1, Proposer: proposer, Time: time, Parent: parent.Hash}
	b.Hash = model.HashOf(b)
	return b
}

func entry(b, parent *traces.Block, phase traces.Phase) traces.Entry {
	return traces.Entry{Block: b, ParentProposer: parent.Proposer, Phase: phase, Mass: traces.Mass{VP: 10, WP: 20, VA: 30, WA: 40}}
}

func slot(b *traces.Block, round, lock uint64, voters ...int) traces.Slot {
	set := traces.Voters{0}
	for _, v := range voters {
		set[0] |= 1 << v
	}
	return traces.Slot{Block: b, Round: round, Lock: lock, Voters: set}
}

func kinds(out traces.Output) []traces.EffectKind {
	var kinds []traces.EffectKind
	for _, e := range out.Effects {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

// Two nodes confirm a block in three exchanges.
func Example() {
	rules := traces.Preset(traces.Quorum)
	nodes := []model.Node{{Rules: rules, Members: 2, ID: 0}, {Rules: rules, Members: 2, ID: 1}}
	states := []traces.State{nodes[0].Init(), nodes[1].Init()}
	ledgers := make([]traces.Chain, 2)

	step := func(id traces.NodeID, in traces.Input) *traces.Message {
		var out traces.Output
		states[id], out = nodes[id].Step(states[id], in, ledgers[id])
		ledgers[id].Record(out.Confirmed...)
		for _, b := range out.Confirmed {
			fmt.Println("node", id, "confirms height", b.Height)
		}
		return out.Send
	}
	step(0, traces.Input{Kind: traces.Propose})
	for range 3 {
		for m := step(0, traces.Input{Kind: traces.Tick, Peer: 1}); m != nil; {
			m = step(m.To, traces.Input{Kind: traces.Receive, Message: m})
		}
	}
	// Output:
	// node 0 confirms height 1
	// node 1 confirms height 1
}
