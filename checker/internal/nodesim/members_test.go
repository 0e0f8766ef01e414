package nodesim

import (
	"bytes"
	"flag"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

var changeSeeds = flag.Uint64("change-seeds", 10, "how many seeds TestChanges runs")

func TestChanges(t *testing.T) {
	seen, held := map[string]int{}, uint64(0)
	for seed := *firstSeed; seed < *firstSeed+*changeSeeds; seed++ {
		plan := DrawChanging(seed)
		if seed%4 == 0 && plan.Members >= node.MinVoters {
			plan.Restores = 0.03
		}
		r := mustNotViolate(t, plan)
		if r.Verdict == verdict.Holds {
			held++
		}
		for name, times := range r.Seen {
			seen[name] += times
		}
	}
	t.Logf("%d of %d runs hold", held, *changeSeeds)
	for _, name := range []string{"change: add", "change: promote", "change: demote", "change: remove", "turned away"} {
		t.Logf("%7d %s", seen[name], name)
	}
	if *changeSeeds >= 10 {
		assert.Greater(t, held, *changeSeeds/2)
		assert.Positive(t, min(seen["change: add"], seen["change: promote"], seen["change: demote"], seen["change: remove"]))
	}
}

func demoting(members int) Plan {
	plan := quiet(members)
	plan.DemoteAfter = 40 * cycle
	return plan
}

func (w *world) roleOf(id, seenBy int) node.Role {
	if all := w.everyone[seenBy].process.node.Members(); id < len(all) {
		return all[id].Role
	}
	return node.Stranger
}

func (w *world) ask(t *testing.T, kind traces.ChangeKind, member node.Member) *node.Ticket {
	ticket, err := w.everyone[0].process.node.SubmitChange(kind, member)
	require.NoError(t, err)
	return ticket
}

func TestNineNodesSurviveSixFailuresInTurn(t *testing.T) {
	for _, committee := range []int{0, 3} {
		plan := demoting(9)
		plan.Rules.Committee = committee
		w := begin(t, plan, nil)
		for victim := range 6 {
			w.takeDown(victim)
			w.until(t, "it is demoted", func() bool { return w.roleOf(victim, 8) == node.Learner })
			w.confirmAt(t, 8)
		}
		w.takeDown(6)
		w.pass(300)
		require.Equal(t, node.MinVoters, w.status(8).Voters)
		w.confirmAt(t, 8)
		r := mustEndWell(t, w)
		require.Equal(t, 6, r.Seen["change: demote"])
		require.Equal(t, 6, r.Seen["change: promote"])
	}
}

func TestOnlyTheSilentAreDemoted(t *testing.T) {
	w := begin(t, demoting(5), nil)
	w.pass(1000)
	require.Zero(t, w.status(0).Height, "an idle cluster")

	w.members[0].side = 1
	w.until(t, "it is demoted", func() bool { return w.roleOf(0, 1) == node.Learner })
	w.pass(200)
	w.confirmAt(t, 1)
	require.Equal(t, 1, mustEndWell(t, w).Seen["change: demote"], "the node that was cut off blames nobody")
}

func TestAVoterWhoseDiskHangsIsDemoted(t *testing.T) {
	var hung hangingStore
	w := begin(t, demoting(5), func(cfg *node.Config) {
		if cfg.Self == 0 {
			hung.Store, cfg.Store = cfg.Store, &hung
		}
	})
	w.confirmAt(t, 0)
	hung.hangs = true
	w.confirmAt(t, 1)
	w.until(t, "it is demoted", func() bool { return w.roleOf(0, 1) == node.Learner })
	require.Equal(t, 4, w.status(1).Voters)
}

type hangingStore struct {
	store.Store
	hangs bool
}

func (s *hangingStore) Commit(writes []store.Write, done func(error)) {
	if !s.hangs {
		s.Store.Commit(writes, done)
	}
}

func TestNobodyIsDemotedWhileAMemberIsTooOld(t *testing.T) {
	var log bytes.Buffer
	w := begin(t, demoting(5), func(cfg *node.Config) {
		cfg.Logger, cfg.Transport = slog.New(slog.NewTextHandler(&log, nil)), oldNode3{cfg.Transport}
		if cfg.Self == 3 {
			cfg.DemoteAfter = 0
		}
	})
	w.takeDown(4)
	w.pass(300)
	require.Equal(t, 5, w.status(0).Voters)
	require.Contains(t, log.String(), "the release on node 3 is too old")
	_, err := w.members[0].process.node.SubmitChange(traces.Remove, node.Member{Node: 4})
	require.ErrorIs(t, err, node.ErrChangeRefused)
}

type oldNode3 struct{ node.Transport }

func (oldNode3) LevelOf(peer traces.NodeID) (level int, known bool) {
	if peer == 3 {
		return 0, true
	}
	return 1, true
}

func TestALearnerIsPromotedOnlyOnceItHasCaughtUp(t *testing.T) {
	plan := demoting(3)
	plan.Limits.BlockTxs = 1
	w := begin(t, plan, nil)
	w.ask(t, traces.Add, node.Member{Key: keyOf(3), Address: "new"})
	w.until(t, "it is added", func() bool { return len(w.everyone) == 4 })
	w.takeDown(3)
	for range 4 * traces.MaxCatchUp {
		w.confirmAt(t, 0)
	}
	require.Equal(t, node.Learner, w.roleOf(3, 0), "it has never run")

	height := w.status(0).Height
	w.DiskLatency = 10 * cycle
	w.bringUp(3)
	w.until(t, "it votes", func() bool {
		if w.status(3).Height < height {
			require.NotEqual(t, traces.Promote, w.status(0).Pref.Change.Kind)
		}
		return w.roleOf(3, 0) == node.Voter
	})
	require.Greater(t, w.status(3).Height, height)
	w.DiskLatency = cycle
	mustEndWell(t, w)
}

func TestOfTwoRemovalsJudgedAloneOneIsVoid(t *testing.T) {
	w := begin(t, demoting(3), nil)
	first, second := w.ask(t, traces.Remove, node.Member{Node: 1}), w.ask(t, traces.Remove, node.Member{Node: 2})
	w.until(t, "both requests are confirmed", func() bool { return isConfirmed(first) && isConfirmed(second) })
	w.confirmAt(t, 0)
	require.Equal(t, 1, mustEndWell(t, w).Seen["change: remove"])
}

// The other voter can learn of the removal only from the node that is leaving.
func TestEveryWriteBoundaryOfARemoval(t *testing.T) {
	run := func(strike Strike) (commits int) {
		w := begin(t, demoting(2), nil)
		w.confirmAt(t, 0)
		w.pass(5)
		before := w.commits
		if strike.Commit > 0 {
			w.Strike = Strike{before + strike.Commit, strike.At}
		}
		w.ask(t, traces.Remove, node.Member{Node: 0})
		w.pass(30)
		commits = w.commits - before
		w.until(t, "node 1 is up", func() bool { return !w.everyone[1].process.dead })
		mustEndWell(t, w)
		return commits
	}
	for commit := range run(Strike{}) {
		for at := range Boundaries {
			run(Strike{commit + 1, at})
		}
	}
}

func TestTheCheckOfChangesCanFail(t *testing.T) {
	w := newWorld(quiet(3))
	w.checkChanges([]node.Block{{Block: traces.Block{Height: 1, Change: traces.Change{Kind: traces.Demote}}}})
	require.Len(t, w.failures, 1)
}

func TestANodeThatIsToldToLeaveTakesNothingNewForAWhile(t *testing.T) {
	w := begin(t, demoting(3), nil)
	leaver := w.members[0].process.node
	owed := func() (count uint64) {
		request, err := wire.Encode(&wire.Inquiry{Leave: true})
		require.NoError(t, err)
		leaver.Handle(1, request, func(reply []byte, _ error) {
			frame, err := wire.Decode(reply)
			require.NoError(t, err)
			count = frame.(*wire.Standing).Owed
		})
		return count
	}
	ticket := w.give(t, 0)
	require.EqualValues(t, 1, owed())
	_, err := leaver.Submit("", []byte("late"))
	require.ErrorIs(t, err, node.ErrRemoved)
	w.until(t, "it owes nothing", func() bool { return isConfirmed(ticket) && owed() == 0 })

	w.pass(1100) // The removal never comes.
	w.confirmAt(t, 0)
	mustEndWell(t, w)
}
