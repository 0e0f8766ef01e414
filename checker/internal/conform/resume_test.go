package conform

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// patchy is a cluster of three whose nodes are not always traced.
type patchy struct {
	*cluster
	buffers [4]bytes.Buffer // the last is for a node that joins
}

func newPatchy(t *testing.T, rules traces.Rules, seed uint64) *patchy {
	p := &patchy{}
	p.cluster = newCluster(t, rules, seed, []io.Writer{&p.buffers[0], &p.buffers[1], &p.buffers[2]})
	return p
}

func (p *patchy) moves(count int) {
	for range count {
		p.move()
	}
}

// size flushes a node's trace.
func (p *patchy) size(node int) int {
	require.NoError(p.tb, p.members[node].recorder.Flush())
	return p.buffers[node].Len()
}

// untrace restarts a node without a recorder.
func (p *patchy) untrace(node int) {
	p.size(node)
	p.members[node].recorder = nil
	p.kill(p.members[node])
}

// retrace restarts a node on the first bytes of its trace.
func (p *patchy) retrace(node, keep int) {
	m, file := p.members[node], &p.buffers[node]
	file.Truncate(keep)
	header := traces.Header{Node: m.config.Self, Members: 3, Rules: m.config.Rules, Batched: true}
	var err error
	m.recorder, _, err = traces.ContinueRecorder(file, header, bytes.NewReader(file.Bytes()), int64(keep))
	require.NoError(p.tb, err)
	p.kill(m)
}

// after returns the traces after some more moves.
func (p *patchy) after(moves int) (f files) {
	p.moves(moves)
	for node := range p.members {
		size := p.size(node)
		f = append(f, p.buffers[node].Bytes()[:size])
	}
	return f
}

var missingSteps = map[string]func(p *patchy, moves int){
	"an untraced stretch": func(p *patchy, moves int) {
		p.untrace(1)
		p.moves(moves)
		p.retrace(1, p.size(1))
	},
	"new traces on all nodes": func(p *patchy, moves int) {
		for node := range 3 {
			p.untrace(node)
		}
		p.moves(moves)
		p.network = nil
		for node := range 3 {
			p.retrace(node, 0)
		}
	},
	"a new trace on one node": func(p *patchy, moves int) {
		p.moves(moves)
		p.retrace(1, 0)
	},
	"a power cut": func(p *patchy, moves int) {
		synced, m := p.size(1), p.members[1]
		p.moves(moves)
		p.step(m, traces.Input{Kind: traces.Tick, Peer: 0}, 0)
		p.step(m, traces.Input{Kind: traces.Propose}, 0)
		for range 4 {
			p.write(m)
		}
		p.retrace(1, synced)
	},
}

func TestMissingStepsNeitherPassNorViolate(t *testing.T) {
	for name, skip := range missingSteps {
		// In the last, the untraced node reaches a state that it had lost, with fewer ticks.
		for _, seed := range []uint64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 136} {
			p := newPatchy(t, brisk(traces.Bases()[seed%3]), seed)
			if seed%2 == 0 { // without crashes the estimating rules confirm more
				p.faults = 1e-9
			}
			p.moves(200)
			skip(p, 60+10*int(seed%45))
			f := p.after(300)
			report := f.check(t)
			require.Equal(t, verdict.Inconclusive, report.Verdict, "%s, seed %d: %+v", name, seed, report.Violations)
			require.Equal(t, bytes.Count(bytes.Join(f, nil), []byte("\n"))-len(f), report.Events, "%s, seed %d: all is replayed", name, seed)
		}
	}
}

func TestAPowerCutOfAnIdleNodeIsNoViolation(t *testing.T) {
	for seed := range uint64(20) {
		p := newPatchy(t, brisk(traces.Quorum), seed)
		p.proposals, p.faults = 0, 0
		p.moves(50)
		synced := p.size(1)
		p.moves(100)
		p.retrace(1, synced)
		require.Equal(t, verdict.Inconclusive, p.after(200).check(t).Verdict, "seed %d", seed)
	}
}

func TestWhatFollowsMissingStepsIsStillChecked(t *testing.T) {
	for name, skip := range missingSteps {
		p := newPatchy(t, brisk(traces.Quorum), 1)
		p.moves(200)
		skip(p, 400)
		f := p.after(300)
		lines := f.lines(1)
		for i, line := range slices.Backward(lines) {
			if bytes.Contains(line, []byte(`"step":"tick"`)) {
				lines[i] = bytes.Replace(line, []byte(`"ticks":`), []byte(`"ticks":9`), 1)
				break
			}
		}
		require.Equal(t, "state.ticks", f.with(1, lines...).check(t).Divergence.Field, name)
	}

	// Every node is its own quorum, and the traces begin well above genesis.
	rules := traces.Preset(traces.Quorum)
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	p := newPatchy(t, rules, 1)
	confirm := func(m *member) {
		p.step(m, traces.Input{Kind: traces.Propose}, 0)
		p.write(m)
		p.write(m)
	}
	for node, m := range p.members {
		for range 10 + 10*node {
			confirm(m)
		}
		p.retrace(node, 0)
	}
	require.Equal(t, verdict.Inconclusive, p.after(0).check(t).Verdict)
	for range 15 {
		confirm(p.members[0])
	}
	require.Equal(t, traces.AgreementOnChain, p.after(0).check(t).Violations[0].Invariant)
}

func TestALossIsAViolationEvenIfTheNodeMovedOn(t *testing.T) {
	for _, base := range traces.Bases() {
		p := newPatchy(t, brisk(base), 1)
		m := p.members[1]
		blank := m.disk
		propose := func(time uint64) {
			p.step(m, traces.Input{Kind: traces.Propose, Time: time}, 0)
			p.write(m)
			p.write(m)
		}
		propose(1)
		m.disk = blank
		p.untrace(1)
		propose(2) // a later block, which no step could put in place of the first
		p.retrace(1, p.size(1))
		require.Equal(t, "restart", p.after(0).check(t).Divergence.Rule, base)
	}
}

// Node 0 confirms a block in memory, loses it in a kill, and untraced helps to confirm an earlier rival.
func TestAConfirmationThatNeverReachedTheDiskForksNothing(t *testing.T) {
	p := newPatchy(t, brisk(traces.Quorum), 1)
	p.faults = 1e-9
	save := func(m *member) {
		p.write(m)
		p.write(m)
	}
	deliver := func(to *member) {
		p.deliver()
		save(to)
	}
	exchange := func(from, to *member) {
		p.step(from, traces.Input{Kind: traces.Tick, Peer: to.config.Self}, 0)
		deliver(to)
		deliver(from)
	}
	a, b, c := p.members[0], p.members[1], p.members[2]
	p.step(a, traces.Input{Kind: traces.Propose, Time: 2}, 0)
	save(a)
	exchange(a, b)
	p.step(b, traces.Input{Kind: traces.Tick, Peer: 0}, 0)
	p.deliver()
	require.Len(t, a.out.Confirmed, 1)
	p.untrace(0)

	p.step(c, traces.Input{Kind: traces.Propose, Time: 1}, 0)
	save(c)
	for range 3 {
		exchange(c, a)
	}
	require.EqualValues(t, 2, c.ledger.At(1).Proposer)
	require.Equal(t, verdict.Inconclusive, p.after(0).check(t).Verdict)
}
