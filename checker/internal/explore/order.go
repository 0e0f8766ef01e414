package explore

// This file learns the order of rival blocks from the model, since any order is safe and a change may choose another.

import (
	"cmp"
	"slices"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// earlier is the order of the rules as they stand.
func earlier(a, b *traces.Block) int {
	return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Proposer, b.Proposer))
}

// beats reports whether the model gives up block b for its rival a, in the same round.
func (m *machine) beats(a, b *traces.Block) bool {
	if a.Hash == b.Hash {
		return false
	}
	pair := [2]traces.Hash{a.Hash, b.Hash}
	if answer, asked := m.order.Load(pair); asked {
		return answer.(bool)
	}
	node := model.Node{Rules: m.rules, Members: m.bounds.Nodes}
	slot := func(b *traces.Block) []traces.Slot {
		return []traces.Slot{{Block: b, Round: 1, Voters: traces.Voters{0}}}
	}
	holding := traces.State{Tip: &traces.Block{Height: b.Height - 1, Hash: b.Parent}, Pref: b, Slots: slot(b)}
	pull := &traces.Message{Kind: traces.Pull, From: 1, Slots: slot(a)}
	_, out := m.model(node, holding, traces.Input{Kind: traces.Receive, Message: pull}, ledger(nil))
	answer := slices.ContainsFunc(out.Effects, func(e traces.Effect) bool { return e.Kind == traces.Discarded })
	m.order.Store(pair, answer)
	return answer
}

// proposal is a block of a path, with its proposer's tick count in the schedule.
type proposal struct {
	at    int // in the path
	block *traces.Block
	ticks int
}

// waitsFor returns the idle ticks to take before each move. In a schedule t is the proposer's
// tick count, and rival blocks must come out in the order that their freely chosen t gave them.
func (m *machine) waitsFor(path []Move) []int {
	var (
		proposals      []proposal
		ticks, backups [MaxNodes]int
	)
	for i, move := range path {
		for _, e := range move.edges() {
			switch node := e.From.Node; {
			case move.Kind == traces.StepBackup:
				backups[node] = ticks[node]
			case e.input.restores:
				ticks[node] = backups[node]
			case e.input.kind == traces.Tick:
				ticks[node]++
			case len(e.To.Made) > len(e.From.Made):
				proposals = append(proposals, proposal{i, e.To.Made[len(e.From.Made)], ticks[node]})
			}
		}
	}
	waits, usual := make([]int, len(path)), m.ordersAsUsual()
	// A wait delays its node's later blocks too, which may call for more. Under the usual order that ends
	// within these passes. Under another it may not, and the schedule then strays from the path.
	for range proposals {
		for i := range proposals {
			wait := proposals[i].least(proposals, usual) - proposals[i].ticks
			waits[proposals[i].at] += wait
			for j := i; j < len(proposals); j++ {
				if proposals[j].block.Proposer == proposals[i].block.Proposer {
					proposals[j].ticks += wait
				}
			}
		}
	}
	return waits
}

// ordersAsUsual reports whether the model prefers the lower t, and then the lower proposer.
func (m *machine) ordersAsUsual() bool {
	block := func(time uint64, proposer traces.NodeID) *traces.Block {
		b := &traces.Block{Height: 1, Time: time, Proposer: proposer}
		b.Hash = model.HashOf(b)
		return b
	}
	return m.beats(block(0, 0), block(0, 1)) && m.beats(block(0, 1), block(1, 0))
}

// least returns the lowest tick count that puts the block after each rival that it followed.
// Unless the order is the usual one, which needs fewer ticks, times that were equal or unequal stay so.
func (p *proposal) least(proposals []proposal, usual bool) int {
	least := p.ticks
	for _, rival := range proposals {
		switch a, b := rival.block, p.block; {
		case a.Parent != b.Parent, a.Time > b.Time, usual && earlier(a, b) >= 0:
		case usual && a.Proposer > b.Proposer, !usual && a.Time < b.Time:
			least = max(least, rival.ticks+1)
		default:
			least = max(least, rival.ticks)
		}
	}
	return least
}
