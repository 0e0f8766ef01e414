package conform

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

func TestRunsWithKillsConform(t *testing.T) {
	for _, base := range traces.Bases() {
		var restarts, rolledBack, dropped, height int
		for seed := range uint64(30) {
			f := record(t, brisk(base), seed, 600, nil)
			report := f.check(t)
			require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result, "%s, seed %d", base, seed)
			require.Equal(t, bytes.Count(bytes.Join(f, nil), []byte("\n"))-len(f), report.Events)
			restarts, rolledBack = restarts+report.Nodes[0].Restarts, rolledBack+report.Nodes[0].RolledBack
			dropped, height = dropped+report.Dropped, height+int(report.Height)
		}
		require.Positive(t, min(restarts, rolledBack, dropped, height), "%s: the runs are too tame", base)
	}
}

func TestFaultsOfDurabilityAreCaught(t *testing.T) {
	for rule, plant := range map[string]func(*cluster){
		"durability": func(c *cluster) { c.sendsEarly = true },
		"restart":    func(c *cluster) { c.forgetsWrites = true },
	} {
		var rules []string
		var broken []traces.Invariant
		for seed := range uint64(20) {
			report := record(t, brisk(traces.Quorum), seed, 1000, plant).check(t)
			require.Equal(t, verdict.Violated, report.Verdict, "%s, seed %d", rule, seed)
			rules = append(rules, report.Divergence.Rule)
			for _, v := range report.Violations {
				broken = append(broken, v.Invariant)
			}
		}
		require.Contains(t, rules, rule)
		require.Equal(t, rule == "restart", slices.Contains(broken, traces.Immutable))
	}
}

func TestInvariantsAreJudgedAcrossNodes(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	report := record(t, rules, 1, 300, nil).check(t)
	require.Nil(t, report.Divergence)
	require.Len(t, report.Violations, 1)
	require.Equal(t, traces.AgreementOnChain, report.Violations[0].Invariant)

	rules.Claims = nil
	f := record(t, rules, 1, 300, nil)
	require.Equal(t, verdict.Holds, f.check(t).Verdict)
	report, err := f.try(t, Options{})
	require.NoError(t, err)
	require.Contains(t, report.Violations[0].Detail, "do not claim agreement")
}

func TestDivergenceNamesTheLineAndField(t *testing.T) {
	f := record(t, brisk(traces.Quorum), 1, 300, nil)
	lines := f.lines(1)
	i := slices.IndexFunc(lines, func(line []byte) bool { return bytes.Contains(line, []byte(`"ticks":9,`)) })
	lines[i] = bytes.Replace(lines[i], []byte(`"ticks":9,`), []byte(`"ticks":90,`), 1)
	report := f.with(1, lines...).check(t)
	require.Equal(t, &Divergence{"node1.jsonl", i + 1, 1, "tick", "state.ticks", "9", "90"}, report.Divergence)
	v := report.Violations[0]
	require.Equal(t, traces.Conformance, v.Invariant)
	require.Len(t, v.Story, len(history{}))
	require.Contains(t, v.Story[len(v.Story)-1], fmt.Sprintf("line %d: node 1 ticks", i+1))
}

func TestWhatIsIncompleteNeverPasses(t *testing.T) {
	f := record(t, brisk(traces.Quorum), 2, 400, nil)
	lines := f.lines(1)
	var late bytes.Buffer
	recorder := traces.NewRecorder(&late, traces.Header{Node: 1, Members: 3, Rules: brisk(traces.Quorum)})
	recorder.Restart(&traces.State{Ticks: 7}, nil)
	require.NoError(t, recorder.Close())

	idle := record(t, brisk(traces.Quorum), 1, 0, func(c *cluster) {
		for _, m := range c.members {
			m.recorder.Stop()
		}
	})

	for reason, changed := range map[string]files{
		"no node took a step":            idle,
		"there are no trace files":       nil,
		"there is no trace of node 1":    {f[0], nil, f[2]},
		"empty or lacks its header":      {f[0], {}, f[2]},
		"lacks its header":               f.with(1, lines[1:]...),
		"node1.jsonl has no events":      f.with(1, lines[0]),
		"node1.jsonl:21: there is a gap": f.with(1, slices.Delete(slices.Clone(lines), 20, 21)...),
		"node1.jsonl ends before":        f.with(1, lines[:len(lines)/2]...),
		"begins with a restart":          f.with(1, late.Bytes()),
	} {
		report := changed.check(t)
		require.Equal(t, verdict.Inconclusive, report.Verdict, reason)
		require.Contains(t, report.Reason, reason)
	}

	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	report, err := Check(interrupted, []Source{{"a", bytes.NewReader(f[0])}}, Options{})
	require.NoError(t, err)
	require.Contains(t, report.Reason, "interrupted")
}

func TestTornLastLineIsToleratedAndReported(t *testing.T) {
	for seed := range uint64(60) {
		f := record(t, brisk(traces.Bases()[seed%3]), seed, 150, nil)
		lines := f.lines(0)
		last := len(lines) - 1
		lines[last] = lines[last][:len(lines[last])/2]
		report := f.with(0, lines...).check(t)
		require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result, "seed %d", seed)
		require.Equal(t, len(lines), report.Nodes[0].TornLine)
	}
}

func TestATornLineExcusesOnlyWhatItCouldHaveHeld(t *testing.T) {
	tick := traces.Input{Kind: traces.Tick, Peer: 1}
	play := func(steps ...traces.Input) files { // node 1 receives all that node 0 sends, which commits nothing
		return record(t, brisk(traces.Quorum), 1, 0, func(c *cluster) {
			c.faults, c.sendsEarly = 0, true
			for _, in := range steps {
				c.step(c.members[0], in, 0)
			}
			c.deliver()
			c.members[2].recorder.Stop()
		})
	}
	check := func(f files, lines int, fragment string) verdict.Verdict {
		return f.with(0, append(f.lines(0)[:lines], []byte(fragment))...).check(t).Verdict
	}
	early, idle := play(traces.Input{Kind: traces.Propose}, tick), play(traces.Input{Kind: traces.Tick, Peer: traces.NoNode}, tick)
	require.Equal(t, verdict.Inconclusive, check(early, 3, ""))
	for fragment, may := range map[string]struct{ commit, send bool }{
		`{"seq":3,"st`: {true, true}, `{"seq":3,"step":"`: {true, true}, `{"seq":3,"step":"com`: {commit: true},
		`{"seq":3,"step":"t`: {send: true}, `{"peer":1,"se`: {send: true}, `{"seq":3,"step":"drop","i`: {},
	} {
		require.Equal(t, may.commit, check(early, 3, fragment) == verdict.Holds, fragment)
		require.Equal(t, may.send, check(idle, 2, fragment) == verdict.Holds, fragment)
		require.Equal(t, verdict.Inconclusive, check(early, 2, fragment), "one line cannot be both the commit and the send")
	}
}

func TestFilesOfDifferentRunsAreRefused(t *testing.T) {
	f, other := record(t, brisk(traces.Quorum), 1, 50, nil), record(t, brisk(traces.Paper), 1, 50, nil)
	_, err := files{f[0], other[1], f[2]}.try(t, Options{})
	require.ErrorContains(t, err, "node1.jsonl:1: this trace is not from the same cluster as node0.jsonl: its rules are paper")
	_, err = files{f[0], f[0]}.try(t, Options{})
	require.ErrorContains(t, err, "second trace of node 0")

	reseeded := record(t, brisk(traces.Quorum), 2, 50, nil)
	require.Equal(t, verdict.Violated, files{f[0], reseeded[1], f[2]}.check(t).Verdict)
}

// outage cuts node 2 off for hundreds of blocks, and then delivers all that was sent to and from it.
func outage(t *testing.T, rules traces.Rules) files {
	return record(t, rules, 3, 4000, func(c *cluster) {
		c.faults = 0
		var late []packet
		away := c.members[2]
		for range 8000 {
			c.move()
			for i, p := range slices.Backward(c.network) {
				if p.message.To == away.config.Self || p.message.From == away.config.Self {
					late, c.network = append(late, p), slices.Delete(c.network, i, i+1)
				}
			}
		}
		c.network = append(c.network, late...)
	})
}

func TestNodeFarBehindIsStillHeldToAgreement(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	report, err := outage(t, rules).try(t, Options{lag: 10})
	require.NoError(t, err)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	require.Contains(t, report.Reason, "node2.jsonl: validity and votes were not judged")
	require.NotContains(t, report.Checked, traces.Votes)
	require.Positive(t, report.Nodes[2].FarBehind)

	// Every node is its own quorum. Node 1 is idle while node 0 runs far ahead, and then confirms a rival at height 1.
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	report, err = record(t, rules, 1, 0, func(c *cluster) {
		for range 1000 {
			c.step(c.members[0], traces.Input{Kind: traces.Propose}, 0)
			c.write(c.members[0])
			c.write(c.members[0])
		}
		for range 5000 {
			c.step(c.members[1], traces.Input{Kind: traces.Tick, Peer: traces.NoNode}, 0)
		}
		c.step(c.members[1], traces.Input{Kind: traces.Propose}, 0)
	}).try(t, Options{lag: 10})
	require.NoError(t, err)
	require.Len(t, report.Violations, 1)
	require.Equal(t, traces.AgreementOnChain, report.Violations[0].Invariant)
	require.Positive(t, report.Nodes[1].FarBehind)
}

// With no memory to spare, late receipts and catch-up are served from the temporary file.
func TestSpillingChangesNothing(t *testing.T) {
	f := outage(t, traces.Preset(traces.Quorum))
	report, err := f.try(t, Options{memory: 1})
	require.NoError(t, err)
	require.Equal(t, verdict.Holds, report.Verdict)
	require.Greater(t, report.Nodes[2].Height, uint64(100))
	require.Equal(t, f.check(t), report)

	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	_, err = f.try(t, Options{memory: 1})
	require.ErrorContains(t, err, "temporary file")
}

func TestEventsAwaitingACommitAreLimited(t *testing.T) {
	var buffers [2]bytes.Buffer
	c := newCluster(t, brisk(traces.Quorum), 1, []io.Writer{&buffers[0], &buffers[1]})
	c.step(c.members[0], traces.Input{Kind: traces.Propose}, 0)
	for range maxUncommitted {
		c.members[0].recorder.Drop(traces.Drop{From: 1, Reason: traces.DropMalformed})
	}
	c.run(0)
	require.Contains(t, files{buffers[0].Bytes(), buffers[1].Bytes()}.check(t).Reason, "more than the limit of 100000 events await a commit")
}

func FuzzCheck(f *testing.F) {
	fuzztest.Prepare(f)
	for _, base := range traces.Bases() {
		seed := record(f, brisk(base), 1, 60, nil)
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		if report, err := (files{a, b}).try(t, Options{}); err == nil {
			require.Equal(t, report.Verdict == verdict.Violated, len(report.Violations) > 0)
		}
	})
}
