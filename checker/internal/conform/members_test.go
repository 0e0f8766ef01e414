package conform

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// variant is quorum with a committee or fresh pulls for some seeds.
func variant(seed uint64) traces.Rules {
	rules := traces.Preset(traces.Quorum)
	rules.Committee, rules.FreshPull = []int{0, 3}[seed%2], seed%3 == 1
	return rules
}

func (p *patchy) save(m *member) {
	for range 4 {
		p.write(m)
	}
}

// confirm has node 0 propose until every node has confirmed such a block.
func (p *patchy) confirm(payload traces.Hash, change traces.Change) {
	usual := p.proposals
	defer func() { p.proposals = usual }()
	p.proposals = 0
	lacks := func(m *member) bool {
		return !slices.ContainsFunc(m.disk.ledger, func(b *traces.Block) bool { return b != nil && b.Payload == payload && b.Change == change })
	}
	for tries := 0; slices.ContainsFunc(p.members, lacks); tries++ {
		require.Less(p.tb, tries, 200)
		if m := p.members[0]; lacks(m) && m.core.Pref() == m.core.Tip() {
			p.step(m, traces.Input{Kind: traces.Propose, Payload: payload, Change: change}, 0)
		}
		p.moves(50)
	}
}

func (p *patchy) change(kind traces.ChangeKind, node traces.NodeID) {
	p.confirm(traces.Hash{}, traces.Change{Kind: kind, Node: node})
}

func withJoiner(t *testing.T, seed uint64) files {
	p := newPatchy(t, variant(seed), seed)
	p.moves(400)
	p.change(traces.Add, 3)
	p.start(variant(seed), 3, &p.buffers[3])
	p.moves(200)
	p.change(traces.Promote, 3)
	p.moves(300)
	p.change(traces.Remove, 1)
	return p.after(300)
}

func requireWhole(t *testing.T, f files, report *Report, want verdict.Verdict) {
	t.Helper()
	require.Equal(t, want, report.Verdict, "%s %+v", report.Reason, report.Violations)
	require.Equal(t, bytes.Count(bytes.Join(f, nil), []byte("\n"))-len(f), report.Events)
}

func TestNodesThatJoinAndLeaveConform(t *testing.T) {
	for seed := range uint64(6) {
		f := withJoiner(t, seed)
		report := f.check(t)
		requireWhole(t, f, report, verdict.Holds)
		require.Contains(t, report.Checked, traces.Refinement)
		require.Len(t, report.Nodes, 4)
		require.Positive(t, report.Nodes[3].Height)
	}
}

func TestANodeThatJoinedNeedsItsTraceAndIsHeldToItsRoster(t *testing.T) {
	f := withJoiner(t, 0)
	report := f[:3].check(t)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	require.Contains(t, report.Reason, "there is no trace of node 3, from which")

	report = f.with(3, bytes.Replace(f[3], []byte(`"next":4`), []byte(`"next":5`), 1)).check(t)
	require.Equal(t, "state.roster", report.Divergence.Field)
}

func TestANodeThatJoinsFarBehindCanPass(t *testing.T) {
	p := newPatchy(t, variant(0), 1)
	p.faults, p.proposals = 1e-9, 0.5
	for p.members[0].core.Tip().Height < 300 {
		p.moves(100)
	}
	p.change(traces.Add, 3)
	p.start(variant(0), 3, &p.buffers[3])
	p.change(traces.Promote, 3)
	f := p.after(300)
	report, err := f.try(t, Options{lag: 20})
	require.NoError(t, err)
	requireWhole(t, f, report, verdict.Holds)
}

// backup is a copy of node 1's folder.
type backup struct {
	disk  image
	trace int
}

// withRestore runs a cluster, copies node 1's folder, runs on, and lets a test bring that node back.
func withRestore(t *testing.T, seed uint64, comeBack func(p *patchy, m *member, empty, old backup)) *patchy {
	p := newPatchy(t, variant(seed), seed)
	m := p.members[1]
	empty := backup{disk: m.disk}
	p.confirm(traces.Hash{1: 1}, traces.Change{})
	p.moves(300)
	old := backup{m.disk, p.size(1)}
	p.confirm(traces.Hash{1: 2}, traces.Change{})
	p.moves(200)
	m.writing = nil
	comeBack(p, m, empty, old)
	return p
}

var marker = traces.Hash{31: 1}

func (p *patchy) abstain(m *member) {
	p.step(m, traces.Input{Kind: traces.Abstain, Payload: marker}, 0)
}

func TestARestoredNodeThatAbstainsIsNoViolation(t *testing.T) {
	for name, c := range map[string]struct {
		comeBack func(p *patchy, m *member, empty, old backup)
		want     verdict.Verdict
	}{
		"an older store": {func(p *patchy, m *member, _, old backup) { m.disk = old.disk; p.kill(m) }, verdict.Holds},
		"an empty store": {func(p *patchy, m *member, empty, _ backup) { m.disk = empty.disk; p.kill(m) }, verdict.Holds},
		"a kill before the abstain is on disk": {func(p *patchy, m *member, _, old backup) {
			m.disk = old.disk
			p.kill(m)
			p.kill(m)
			p.abstain(m)
			p.kill(m)
		}, verdict.Holds},
		"an older store and trace":       {func(p *patchy, m *member, _, old backup) { m.disk = old.disk; p.retrace(1, old.trace) }, verdict.Inconclusive},
		"an older store and a new trace": {func(p *patchy, m *member, _, old backup) { m.disk = old.disk; p.retrace(1, 0) }, verdict.Inconclusive},
		"an empty store and a new trace": {func(p *patchy, m *member, empty, _ backup) { m.disk = empty.disk; p.retrace(1, 0) }, verdict.Inconclusive},
		"a restore while untraced": {func(p *patchy, m *member, empty, _ backup) {
			m.disk = empty.disk
			p.untrace(1)
			p.step(m, traces.Input{Kind: traces.Abstain, Payload: traces.Hash{31: 2}}, 0)
			p.save(m)
			p.retrace(1, p.size(1))
		}, verdict.Inconclusive},
	} {
		for seed := range uint64(4) {
			t.Run(name, func(t *testing.T) {
				p := withRestore(t, seed, c.comeBack)
				p.abstain(p.members[1])
				p.save(p.members[1])
				p.confirm(marker, traces.Change{})
				require.Zero(t, p.members[1].core.Marker())
				f := p.after(200)
				report := f.check(t)
				requireWhole(t, f, report, c.want)
				if c.want == verdict.Holds {
					require.Equal(t, 1, report.Nodes[1].Restores)
				}
			})
		}
	}
}

func TestARestartThatGoesBackMustAbstainFromAStateThatTheNodeHad(t *testing.T) {
	tick := traces.Input{Kind: traces.Tick, Peer: 0}
	for name, then := range map[string]func(p *patchy, m *member){
		"the trace ends":      func(*patchy, *member) {},
		"it steps first":      func(p *patchy, m *member) { p.step(m, tick, 0); p.abstain(m) },
		"it has no marker":    func(p *patchy, m *member) { p.step(m, traces.Input{Kind: traces.Abstain}, 0) },
		"the abstain is lost": func(p *patchy, m *member) { p.abstain(m); p.kill(m); p.step(m, tick, 0) },
	} {
		var line int
		report := withRestore(t, 0, func(p *patchy, m *member, _, old backup) {
			m.disk = old.disk
			p.kill(m)
			line = int(m.recorder.Seq()) + 1
			then(p, m)
		}).after(0).check(t)
		require.Equal(t, []any{"restart", line}, []any{report.Divergence.Rule, report.Divergence.Line}, name)
		require.Equal(t, traces.Immutable, report.Violations[1].Invariant, name)
	}

	report := withRestore(t, 0, func(p *patchy, m *member, empty, _ backup) {
		first := m.ledger.At(1)
		m.disk = empty.disk
		m.disk.durable.Slots, m.disk.durable.Pref = []traces.Slot{{Block: first, Round: 99, Lock: 99}}, first
		p.kill(m)
		p.abstain(m)
	}).after(0).check(t)
	require.Equal(t, "restart", report.Divergence.Rule, "a lock that it never had")
}

func TestAnAbstainMayNameItsBackup(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	empty := newPatchy(t, rules, 0).members[0].disk.durable
	forged := empty
	forged.Marker = traces.Hash{1}
	after := func(payload traces.Hash, backup *traces.State) *Report {
		return followModel(t, rules, traces.Input{Kind: traces.Propose}, traces.Input{Kind: traces.Abstain, Payload: payload, Backup: backup},
			traces.Input{Kind: traces.Receive, Message: &traces.Message{From: 1}}).check(t)
	}
	require.Empty(t, after(marker, &empty).Violations)
	require.Equal(t, traces.Immutable, after(traces.Hash{}, &empty).Violations[0].Invariant)
	require.Equal(t, "abstain", after(marker, &forged).Divergence.Rule)
}

func TestARegroupConforms(t *testing.T) {
	p := newPatchy(t, variant(0), 3)
	p.confirm(traces.Hash{1: 1}, traces.Change{})
	p.proposals = 0
	p.moves(500)
	for _, m := range p.members {
		p.abstain(m)
		p.save(m)
	}
	p.step(p.members[2], traces.Input{Kind: traces.Regroup, Time: 7, Payload: marker}, 0)
	p.save(p.members[2])
	p.moves(300)
	p.confirm(traces.Hash{1: 2}, traces.Change{})
	f := p.after(0)
	requireWhole(t, f, f.check(t), verdict.Holds)
}
