package nodesim

import (
	"bytes"
	"flag"
	"fmt"
	"log/slog"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

var restoreSeeds = flag.Uint64("restore-seeds", 12, "how many seeds TestRestores runs")

func TestRestores(t *testing.T) {
	seen := map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*restoreSeeds; seed++ {
		plan := Draw(seed)
		if plan.Rules.Base == traces.Quorum {
			plan.Restores = []float64{0.02, 0.05, 0.2}[seed%3]
			for name, times := range mustNotViolate(t, plan).Seen {
				seen[name] += times
			}
		}
	}
	if *restoreSeeds < 12 { // too few to reach everything
		return
	}
	for _, name := range []string{"all folders copied", "folder copied", "store replaced", "backup restored", "rejoined", "regrouped"} {
		t.Logf("%7d %s", seen[name], name)
		assert.Positive(t, seen[name], "no run saw: %s", name)
	}
}

func quiet(members int) Plan {
	plan := Calm(1, traces.Quorum, members)
	plan.Clients = 0
	return plan
}

func (w *world) confirmAt(t *testing.T, id int) {
	t.Helper()
	ticket := w.give(t, id)
	w.until(t, "it is confirmed", func() bool { return isConfirmed(ticket) })
}

func (w *world) until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for range settleCycles {
		if w.pass(1); holds() {
			return
		}
	}
	t.Fatalf("never came: %s; %s", what, w.describeNodes())
}

func (w *world) allReady() bool {
	return !slices.ContainsFunc(w.members, func(m *member) bool { return m.process.dead || m.process.node.Status().Trouble != "" })
}

// lopsided leaves all down, node 2 without block 2, and returns node 1's disk from before that block.
func lopsided(t *testing.T, w *world) *store.Memory {
	w.confirmAt(t, 0)
	w.pass(100)
	w.takeDown(2)
	backup := copyOf(w.members[1].disk)
	w.confirmAt(t, 0)
	w.takeDown(0)
	w.takeDown(1)
	return backup
}

func TestARestoredNodeDoesNotMakeAQuorumWithALaggard(t *testing.T) {
	for _, note := range []func(store.Store, string) error{node.MarkRestored, node.MarkCopied} {
		w := begin(t, quiet(3), nil)
		w.members[1].forget(lopsided(t, w), note)
		w.bringUp(1)
		w.bringUp(2)
		ticket := w.give(t, 1)
		w.pass(500)
		require.False(t, isConfirmed(ticket))
		require.Equal(t, node.Abstaining, w.status(1).Trouble)

		w.bringUp(0)
		w.until(t, "all are ready", w.allReady)
		w.takeDown(0)
		w.confirmAt(t, 1)
		require.Zero(t, mustEndWell(t, w).Seen["regrouped"])
	}
}

func TestAnAbstainerServesItsClientsThroughPeers(t *testing.T) {
	plan := Calm(1, traces.Quorum, 5)
	plan.Clients = 12
	w := begin(t, plan, nil)
	w.pass(30)
	w.takeDown(0) // the coordinator is not needed
	w.takeDown(1)
	w.members[1].forget(w.members[1].emptyDisk(), node.MarkRestored)
	w.bringUp(1)
	w.confirmAt(t, 1)
	w.until(t, "it votes again", func() bool { return !w.status(1).Abstaining })
	mustEndWell(t, w)
}

func TestAQuorumThatLostVotesWaitsForTheOperator(t *testing.T) {
	for _, members := range []int{1, 2, 3, 4} {
		w, quorum := begin(t, quiet(members), nil), members/2+1
		w.confirmAt(t, 0)
		w.pass(100)
		require.ErrorIs(t, w.members[0].process.node.AcceptLoss(), node.ErrNotAbstaining)
		for _, m := range w.members[members-quorum:] {
			m.forget(m.disk, node.MarkRestored)
		}
		w.pass(500)
		last := w.members[members-1].process.node
		require.Contains(t, last.Status().Cause, "--accept-loss")
		require.EqualValues(t, 1, last.Status().Height)

		require.NoError(t, last.AcceptLoss())
		w.until(t, "all are ready", w.allReady)
		require.Equal(t, 1, mustEndWell(t, w).Seen["regrouped"])
	}
}

func TestALoneVoterWaitsForCallersBeforeItRegroups(t *testing.T) {
	w := begin(t, quiet(1), nil)
	w.confirmAt(t, 0)
	w.members[0].putBack(w.members[0].disk, node.MarkCopied)
	w.bringUp(0)
	w.pass(300)
	require.True(t, w.status(0).Abstaining)
	require.Equal(t, 1, mustEndWell(t, w).Seen["regrouped"])
}

func TestHalfThatLostVotesRegroupByThemselves(t *testing.T) {
	w := begin(t, quiet(4), nil)
	w.confirmAt(t, 0)
	for _, m := range w.members[:2] {
		m.forget(m.emptyDisk(), node.MarkRestored)
	}
	w.pass(1)
	w.until(t, "all are ready", w.allReady)
	require.Equal(t, 1, mustEndWell(t, w).Seen["regrouped"])
}

func TestARegroupWaitsForEveryVoter(t *testing.T) {
	w := begin(t, quiet(3), nil)
	lopsided(t, w)
	for _, m := range w.members {
		m.putBack(m.disk, node.MarkCopied)
	}
	w.bringUp(0)
	w.bringUp(1)
	w.pass(500)
	require.Contains(t, w.status(1).Cause, "nodes [2] do not answer")
	require.EqualValues(t, 2, w.status(1).Height)
	mustEndWell(t, w)
}

// One pull carries 64 blocks, which here is one short of the regroup's block.
func TestARegroupOnTopOfAFullChain(t *testing.T) {
	plan := quiet(3)
	plan.Limits.BlockTxs = 1
	w := begin(t, plan, nil)
	w.takeDown(0)
	w.takeDown(1)
	for range traces.MaxPending + 5 {
		w.give(t, 2)
	}
	w.until(t, "the chain is full", func() bool { return len(w.status(2).Pending) == traces.MaxPending })
	for _, m := range w.members[:2] {
		m.putBack(m.disk, node.MarkCopied)
	}
	require.Equal(t, 1, mustEndWell(t, w).Seen["regrouped"])
}

// Whoever fails at whichever commit of the handshake, the cluster comes up with one chain.
func TestEveryWriteBoundaryOfARegroup(t *testing.T) {
	run := func(strike Strike) (commits int) {
		w := begin(t, quiet(3), nil)
		w.confirmAt(t, 0)
		for _, m := range w.members[:2] {
			m.putBack(m.disk, node.MarkCopied)
		}
		w.pass(1)
		w.give(t, 2)
		before := w.commits
		if strike.Commit > 0 {
			w.Strike = Strike{before + strike.Commit, strike.At}
		}
		w.until(t, fmt.Sprint("all are ready after ", strike), w.allReady)
		commits = w.commits - before
		mustEndWell(t, w)
		return commits
	}
	for commit := range run(Strike{}) {
		for _, at := range []Boundary{KilledBeforeWrite, KilledAfterWrite, KilledWhileSending} {
			run(Strike{commit + 1, at})
		}
	}
}

func TestACoordinatorThatForgetsItsRegroupMakesTheSameBlockAgain(t *testing.T) {
	plan := quiet(2)
	plan.Latency, plan.DiskLatency = 5*cycle, 0
	w := begin(t, plan, nil)
	w.confirmAt(t, 0)
	w.pass(100)
	first := w.members[0]
	backup := copyOf(first.disk)
	w.members[1].putBack(w.members[1].disk, node.MarkCopied)
	w.until(t, "node 0 has regrouped", func() bool { return w.status(0).Counters.Regroups > 0 && w.status(0).Height > 1 })
	require.EqualValues(t, 1, w.status(1).Height)
	first.forget(backup, node.MarkRestored)
	require.GreaterOrEqual(t, mustEndWell(t, w).Seen["regrouped"], 2)
}

func TestAForkIsLoud(t *testing.T) {
	for _, extra := range [][2]int{{0, 0}, {3, 0}, {0, 70}} { // blocks by which either side is ahead
		var log bytes.Buffer
		w := begin(t, quiet(3), func(cfg *node.Config) { cfg.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		backup := lopsided(t, w)
		w.bringUp(0)
		w.bringUp(1)
		for range extra[0] {
			w.confirmAt(t, 0)
		}
		w.takeDown(0)
		w.takeDown(1)
		w.members[1].disk = backup // and no evidence of it
		w.bringUp(1)
		w.bringUp(2)
		for range extra[1] + 1 {
			w.confirmAt(t, 1)
		}
		w.bringUp(0)
		waiting := w.give(t, 0)
		requireForked(t, w)
		_, err := waiting.Wait(ended)
		require.ErrorIs(t, err, node.ErrForked)
		require.Regexp(t, `level=ERROR msg="the chain has forked.* height=\d+ ours=\w{64} theirs=\w{64}`, log.String())

		for id := range w.members {
			w.takeDown(id)
		}
		w.bringUp(0)
		require.Equal(t, node.Forked, w.status(0).Trouble, "alone, and after a restart")
		r, err := w.end(t.Context())
		require.NoError(t, err)
		require.Equal(t, verdict.Violated, r.Verdict)
	}
}

func requireForked(t *testing.T, w *world) {
	for id, m := range w.members {
		w.until(t, "each knows of the fork", func() bool { return w.status(id).Trouble == node.Forked })
		_, err := m.process.node.Submit("", []byte("more"))
		require.ErrorIs(t, err, node.ErrForked)
		_, err = m.process.node.SubmitBarrier()
		require.ErrorIs(t, err, node.ErrForked)
		require.NotEmpty(t, w.chainOf(m), "the operator can still read both chains")
	}
	w.pass(5)
}

func TestAForkIsLoudUnderRepaired(t *testing.T) {
	var worlds [2]*world
	for i := range worlds {
		plan := quiet(2)
		plan.Seed, plan.Rules = uint64(i), traces.Preset(traces.Repaired)
		worlds[i] = begin(t, plan, nil)
		worlds[i].pass(50)
		for range i + 1 {
			worlds[i].confirmAt(t, 0)
		}
		worlds[i].pass(50)
	}
	w := worlds[0]
	w.takeDown(1)
	w.members[1].disk = worlds[1].members[1].disk
	w.bringUp(1)
	requireForked(t, w)
}

func TestReadinessAndTheCauseOfAStall(t *testing.T) {
	var log bytes.Buffer
	w := begin(t, quiet(3), func(cfg *node.Config) { cfg.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	require.Equal(t, node.NoQuorum, w.status(0).Trouble, "it has heard from nobody")
	w.until(t, "all are ready", w.allReady)
	w.takeDown(2)
	for range 600 {
		w.pass(1)
		require.Empty(t, w.status(0).Trouble, "an idle node with a quorum")
	}
	for range 2 * traces.MaxCatchUp {
		w.confirmAt(t, 0)
	}
	w.DiskLatency = 20 * cycle
	w.bringUp(2)
	w.until(t, "it knows that it is behind", func() bool { return w.status(2).Trouble == node.Behind && w.status(2).Lag > 0 })
	w.DiskLatency = 0
	w.until(t, "all are ready", w.allReady)

	for _, m := range w.members[1:] {
		m.process.pausedUntil = w.now + 400*cycle
	}
	w.pass(350)
	require.Equal(t, node.NoQuorum, w.status(0).Trouble)
	require.Contains(t, w.status(0).Cause, "nodes [1 2] are connected but do not answer")
	w.until(t, "all are ready", w.allReady)

	log.Reset()
	w.DiskLatency = 1_000_000 * cycle
	w.give(t, 0)
	w.pass(300)
	require.Equal(t, node.Stalled, w.status(0).Trouble)
	require.Contains(t, w.status(0).Cause, "its disk is slow or hung")
	require.Regexp(t, `msg="stalled.*its disk is slow or hung`, log.String())
}
