package invariant

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// run is an honest cluster of three under a monitor, into whose next step a test plants a fault.
type run struct {
	t       *testing.T
	rules   traces.Rules
	states  [3]traces.State
	ledgers [3]traces.Chain
	monitor *Monitor
}

func newRun(t *testing.T, base traces.Base) *run {
	r := &run{t: t, rules: traces.Preset(base)}
	r.monitor = NewMonitor(r.rules, 3)
	for id := range traces.NodeID(3) {
		r.states[id] = model.Node{Rules: r.rules, Members: 3, ID: id}.Init()
	}
	return r
}

func (r *run) next(id traces.NodeID, in traces.Input) *traces.Transition {
	t := &traces.Transition{Node: id, Input: in, Before: r.states[id]}
	t.After, t.Output = model.Node{Rules: r.rules, Members: 3, ID: id}.Step(t.Before, in, r.ledgers[id])
	t.After = t.After.Clone()
	return t
}

func (r *run) step(id traces.NodeID, in traces.Input) *traces.Message {
	t := r.next(id, in)
	require.Empty(r.t, r.monitor.Observe(t))
	r.states[id] = t.After
	r.ledgers[id].Record(t.Output.Confirmed...)
	return t.Output.Send
}

// confirm has every node confirm one more block.
func (r *run) confirm() {
	r.step(0, traces.Input{Kind: traces.Propose})
	goal := r.states[0].Pref.Height
	for id := traces.NodeID(0); Stalled(0, &r.states[0], goal)+Stalled(1, &r.states[1], goal)+Stalled(2, &r.states[2], goal) != ""; id = (id + 1) % 3 {
		for m := r.step(id, traces.Input{Kind: traces.Tick, Peer: (id + 1) % 3}); m != nil; {
			m = r.step(m.To, traces.Input{Kind: traces.Receive, Message: m})
		}
	}
}

func altered(b *traces.Block, rehash bool) *traces.Block {
	other := *b
	other.Payload[0]++
	if rehash {
		other.Hash = model.HashOf(&other)
	}
	return &other
}

func TestEachInvariantCatchesAPlantedFault(t *testing.T) {
	tick, propose, restart := traces.Input{Kind: traces.Tick, Peer: 1}, traces.Input{Kind: traces.Propose}, traces.Input{Kind: traces.Restart}
	for name, c := range map[string]struct {
		base   traces.Base
		input  traces.Input
		plant  func(transition)
		breaks traces.Invariant
	}{
		"B_pref is not held":       {traces.Paper, tick, func(t transition) { t.After.Pref = altered(t.After.Pref, true) }, traces.PrefChain},
		"an ancestor is missing":   {traces.Repaired, tick, func(t transition) { t.After.Entries = t.After.Entries[1:] }, traces.PrefChain},
		"B_pref stops short":       {traces.Quorum, tick, func(t transition) { t.After.Pref = t.After.Slots[0].Block }, traces.PrefChain},
		"a height is skipped":      {traces.Repaired, tick, func(t transition) { t.Output.Confirmed = []*traces.Block{t.After.Pref} }, traces.LedgerChain},
		"a block is appended anew": {traces.Quorum, tick, func(t transition) { t.Output.Confirmed = []*traces.Block{t.After.Tip} }, traces.LedgerChain},
		"an entry is unconfirmed":  {traces.Paper, tick, func(t transition) { t.After.Entries[0].Phase = traces.Agreement }, traces.Immutable},
		"a restart loses the tip":  {traces.Quorum, restart, func(t transition) { t.After.Tip = genesis }, traces.Immutable},
		"the tip is replaced":      {traces.Quorum, tick, func(t transition) { t.After.Tip = altered(t.After.Tip, true) }, traces.Immutable},
		"a rival is confirmed": {traces.Quorum, tick, func(t transition) {
			t.Output.Confirmed = []*traces.Block{altered(t.After.Tip, true)}
		}, traces.AgreementOnChain},
		"content changes under a hash": {traces.Quorum, tick, func(t transition) { t.After.Slots[0].Block = altered(t.After.Slots[0].Block, false) }, traces.Validity},
		"a block comes from nowhere":   {traces.Paper, tick, func(t transition) { t.After.Entries[1].Block = altered(t.After.Entries[1].Block, true) }, traces.Validity},
		"a proposal has another time":  {traces.Quorum, propose, func(t transition) { t.Input.Time++ }, traces.Validity},
		"weight leaks":                 {traces.Paper, tick, func(t transition) { t.Output.Send.W-- }, traces.MassConserved},
		"mass moves between blocks": {traces.Repaired, tick, func(t transition) {
			t.After.Entries[0].VP--
			t.After.Entries[1].VP++
		}, traces.MassConserved},
		"mass survives a restart": {traces.Repaired, restart, func(t transition) { t.After.Entries[0].WA = 1 }, traces.MassConserved},
		"a voter is invented":     {traces.Quorum, tick, func(t transition) { t.After.Slots[0].Voters[0] |= 4 }, traces.Votes},
		"a vote is sent unearned": {traces.Quorum, tick, func(t transition) { t.Output.Send.Slots[0].Lock = 1 }, traces.Votes},
	} {
		r := newRun(t, c.base)
		r.confirm()
		r.step(0, propose)
		r.step(0, propose)
		faulty := r.next(0, c.input)
		c.plant(faulty)
		var broken []traces.Invariant
		for _, b := range r.monitor.Observe(faulty) {
			broken = append(broken, b.Invariant)
		}
		require.Contains(t, broken, c.breaks, name)
	}
}

func TestProgressIsOwedOnOwnBlocksAndOnThoseConfirmedElsewhere(t *testing.T) {
	r := newRun(t, traces.Quorum)
	r.confirm()
	require.Empty(t, Stalled(1, &r.states[1], 1))
	require.Contains(t, Stalled(1, &r.states[1], 2), "height 2 is still pending")
	r.step(1, traces.Input{Kind: traces.Propose})
	require.Contains(t, Stalled(1, &r.states[1], 1), "height 2 is still pending")
}

func TestTheMonitorForgetsWhatEveryNodeHasLeftBehind(t *testing.T) {
	r := newRun(t, traces.Quorum)
	for range 3 * margin {
		r.confirm()
	}
	require.EqualValues(t, 3*margin, r.monitor.Highest())
	require.LessOrEqual(t, len(r.monitor.heights), margin+3)
}
