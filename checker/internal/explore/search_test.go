package explore

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

var twoProposers = []traces.NodeID{0, 1}

// problem judges all that applies. Its estimating rules confirm after few ticks.
func problem(base traces.Base, b Bounds) Problem {
	p := Problem{Rules: traces.Preset(base), Bounds: b}
	if base != traces.Quorum {
		p.Rules.Psi, p.Rules.Epsilon = 1, traces.One/2
	}
	p.Invariants = Judged(&p.Rules)
	return p
}

func wholeGraph(t *testing.T, p Problem) *Graph {
	t.Helper()
	g := NewGraph(p)
	_, complete := g.Grow(t.Context(), 200_000, nil)
	require.True(t, complete)
	return g
}

func TestSearchVisitsWhatAPlainSearchDoes(t *testing.T) {
	for _, p := range []Problem{
		problem(traces.Quorum, Bounds{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3}),
		problem(traces.Quorum, Bounds{Nodes: 2, Blocks: 2, Heights: 2, Rounds: 1, Time: 1, InFlight: 2, Loss: true, Duplicates: 1, Restarts: 1}),
		problem(traces.Repaired, Bounds{Nodes: 2, Blocks: 2, Heights: 2, Ticks: 2, Loss: true, Duplicates: 1}),
	} {
		g, found := wholeGraph(t, p), Search(t.Context(), p, Limits{})
		assert.Empty(t, found.Gap.String())
		assert.Empty(t, found.Counterexamples)
		assert.EqualValues(t, len(g.States), found.States)
		assert.EqualValues(t, g.Transitions(), found.Transitions)
		assert.Equal(t, len(g.PathTo(len(g.States)-1))+1, found.Depth)
	}
}

func TestTheResultIsTheSameForAnyNumberOfWorkers(t *testing.T) {
	loose := problem(traces.Quorum, Bounds{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 2, Time: 1})
	loose.Rules.AgreementQuorum = traces.One / 4
	for _, p := range []Problem{loose, problem(traces.Paper, Bounds{Nodes: 2, Blocks: 4, Heights: 2, Ticks: 4, InFlight: 1})} {
		alone := Search(t.Context(), p, Limits{Workers: 1})
		require.Len(t, alone.Counterexamples, 2)
		assert.Equal(t, alone, Search(t.Context(), p, Limits{Workers: 5}))
	}
}

func TestACounterexampleIsAShortestOne(t *testing.T) {
	p := problem(traces.Paper, Bounds{Nodes: 2, Blocks: 4, Heights: 2, Ticks: 1})
	p.Invariants = []traces.Invariant{traces.PrefChain}
	found := Search(t.Context(), p, Limits{})
	require.Len(t, found.Counterexamples, 1)
	assert.Empty(t, found.Gap.String())

	g := NewGraph(p)
	first, _ := g.Grow(t.Context(), 1000, func(a *Arc) bool { return a.Breaks(traces.PrefChain) })
	v, finding, err := found.Counterexamples[0].Save(t.TempDir())
	require.NoError(t, err)
	assert.True(t, finding)
	assert.Equal(t, 7, v.Steps)
	assert.Len(t, g.PathTo(first.From), 6)
}

func TestOnlyABreakAtTheDefaultUnitIsAFinding(t *testing.T) {
	const header = "becp-schedule 1\nrules paper\nnodes 2\npsi 1\nepsilon 0.5\n"
	for _, c := range []struct {
		name     traces.Invariant
		schedule string
		saved    uint64
	}{
		// Only rounding lets node 0 confirm without hearing from anyone.
		{traces.AgreementOnChain, "unit 2,tick 0 1,deliver 0 1,propose 0,propose 1,tick 0 1,tick 0 1,tick 1 0,tick 1 0", 2},
		{traces.LedgerChain, "unit 64,propose 0,tick 0 1,deliver 0 1,propose 1,tick 1 0,tick 1 0", traces.DefaultUnit},
	} {
		s, err := traces.ReadSchedule("test", strings.NewReader(header+strings.ReplaceAll(c.schedule, ",", "\n")))
		require.NoError(t, err)
		v, finding, err := Counterexample{c.name, s}.Save(t.TempDir())
		require.NoError(t, err)
		assert.Equal(t, c.saved == traces.DefaultUnit, finding)
		assert.Equal(t, !finding, strings.Contains(v.Detail, "no finding"))
		saved, err := traces.LoadSchedule(v.File)
		require.NoError(t, err)
		assert.Equal(t, c.saved, saved.Rules.Unit)
	}
}

func TestLimitsLeaveTheSearchUnfinished(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 4, Blocks: 4, Heights: 2, Rounds: 3})
	found := Search(t.Context(), p, Limits{Memory: 1 << 20})
	assert.Equal(t, "the memory limit of 1 MiB was reached", found.Gap.String())
	assert.Positive(t, found.States)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	found = Search(ctx, p, Limits{Progress: func(int64) { cancel() }})
	assert.Equal(t, "interrupted", found.Gap.String())
}

// fault is a wrong model: the right one, with its result spoiled.
type fault func(n model.Node, t *traces.Transition)

func (f fault) step(n model.Node, before traces.State, in traces.Input, l traces.Ledger) (traces.State, traces.Output) {
	t := traces.Transition{Node: n.ID, Input: in, Before: before}
	t.After, t.Output = n.Step(before, in, l)
	t.After = t.After.Clone()
	f(n, &t)
	return t.After, t.Output
}

// faultyMachine is a fault on one side of a lockstep run.
type faultyMachine struct {
	step   StepFunc
	node   model.Node
	state  traces.State
	ledger traces.Chain
}

func (f fault) machine(n model.Node) lockstep.Machine {
	return &faultyMachine{step: f.step, node: n, state: n.Init()}
}

func (m *faultyMachine) Step(in traces.Input) (_ traces.State, out traces.Output, _ error) {
	m.state, out = m.step(m.node, m.state, in, m.ledger)
	m.ledger.Record(out.Confirmed...)
	return m.state, out, nil
}

func forgetsLocksOnRestart(_ model.Node, t *traces.Transition) {
	for i := range t.After.Slots {
		if t.Input.Kind == traces.Restart {
			t.After.Slots[i].Lock = 0
		}
	}
}

func TestSearchCatchesPlantedFaults(t *testing.T) {
	quorum := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 2, Rounds: 2, Restarts: 1})
	repaired := problem(traces.Repaired, Bounds{Nodes: 2, Blocks: 1, Heights: 1, Ticks: 1})
	for name, c := range map[traces.Invariant]struct {
		Problem
		fault fault
	}{
		traces.AgreementOnChain: {quorum, forgetsLocksOnRestart},
		traces.PrefChain: {quorum, func(_ model.Node, t *traces.Transition) {
			if t.Input.Kind == traces.Restart {
				t.After.Pref = t.After.Tip
			}
		}},
		traces.LedgerChain: {quorum, func(_ model.Node, t *traces.Transition) { slices.Reverse(t.Output.Confirmed) }},
		traces.Immutable: {quorum, func(n model.Node, t *traces.Transition) {
			if t.Input.Kind == traces.Restart {
				t.After = n.Init()
			}
		}},
		traces.Votes: {quorum, func(_ model.Node, t *traces.Transition) {
			if t.Input.Kind == traces.Restart && len(t.After.Slots) > 0 {
				t.After.Slots[0].Voters[0] |= 1 << 2
			}
		}},
		traces.Progress: {quorum, func(_ model.Node, t *traces.Transition) {
			if slices.ContainsFunc(t.Output.Effects, func(e traces.Effect) bool { return e.Kind == traces.RoundRaised }) {
				t.After, t.Output = t.Before, traces.Output{Send: t.Output.Send}
			}
		}},
		traces.Validity: {repaired, func(_ model.Node, t *traces.Transition) {
			if m := t.Output.Send; m != nil && len(m.Entries) > 0 {
				forged := *m.Entries[0].Block
				forged.Payload[0]++
				forged.Hash = model.HashOf(&forged)
				m.Entries[0].Block = &forged
			}
		}},
		traces.MassConserved: {repaired, func(_ model.Node, t *traces.Transition) {
			if t.Input.Kind == traces.Receive && len(t.After.Entries) > 0 {
				t.After.Entries[0].WA++
			}
		}},
	} {
		t.Run(string(name), func(t *testing.T) {
			c.Model, c.Invariants = c.fault.step, []traces.Invariant{name}
			found := Search(t.Context(), c.Problem, Limits{})
			require.Len(t, found.Counterexamples, 1)
			s := found.Counterexamples[0].Schedule
			world, err := lockstep.Run(t.Context(), s, lockstep.Sides{Model: c.fault.machine}, nil)
			require.NoError(t, err)
			require.NotNil(t, world.Broke(name), "%v", s)
			assert.Equal(t, len(s.Steps), world.Broke(name).Step)
		})
	}
}

func TestAStuckStateReplaysWhereTheOrderOfGossipMatters(t *testing.T) {
	// With one voter for Agreement, who speaks first decides whether two nodes split.
	for _, nodes := range []int{3, 4} {
		p := problem(traces.Quorum, Bounds{Nodes: nodes, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 1})
		p.Rules.AgreementQuorum, p.Rules.PropagationQuorum, p.Invariants = 0, traces.One/5*2, []traces.Invariant{traces.Progress}
		found := Search(t.Context(), p, Limits{})
		require.Len(t, found.Counterexamples, 1)
		_, _, err := found.Counterexamples[0].Save(t.TempDir())
		assert.NoError(t, err)
	}
}

func TestBoundsAreRefusedByName(t *testing.T) {
	quorum, paper := traces.Preset(traces.Quorum), traces.Preset(traces.Paper)
	for want, c := range map[string]struct {
		rules *traces.Rules
		Bounds
	}{
		"nodes must be from 2 to the limit of 8, not 9":        {&quorum, Bounds{Nodes: 9}},
		"in-flight must be from 0 to the limit of 60, not -1":  {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, InFlight: -1}},
		"rounds must be from 1":                                {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1}},
		"proposers must be from 0 to the limit of 2, not 3":    {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Rounds: 1, Proposers: []traces.NodeID{3}}},
		"proposers is empty":                                   {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Rounds: 1, Proposers: []traces.NodeID{}}},
		"spares must be from 0 to the limit of 5, not 6":       {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Rounds: 1, Spares: 6}},
		"need a bound on in-flight":                            {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Rounds: 1, Restores: 1}},
		"mean nothing without restores":                        {&quorum, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Rounds: 1, Unnoticed: true}},
		"only the quorum rules have changes":                   {&paper, Bounds{Changes: 1}},
		"ticks does not apply":                                 {&quorum, Bounds{Ticks: 1}},
		"rounds and max-time apply only to the quorum rules":   {&paper, Bounds{Rounds: 1}},
		"ticks must be from 1 to the limit of 60, not 1000000": {&paper, Bounds{Nodes: 3, Blocks: 1, Heights: 1, Ticks: 1_000_000}},
	} {
		assert.ErrorContains(t, c.Validate(c.rules), want)
	}
}
