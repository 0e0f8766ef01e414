package daemon_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// site is a cluster whose folders the test meddles with.
type site struct {
	t       *testing.T
	ctx     context.Context
	members []daemon.Member
	clients []*client.Client
	stops   []func()
}

func newSite(t *testing.T, nodes int) *site {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &site{t, ctx, initLocal(t, nodes, traces.Quorum), make([]*client.Client, nodes), make([]func(), nodes)}
	for i := range nodes {
		s.start(i)
	}
	return s
}

func (s *site) start(nodes ...int) {
	for _, i := range nodes {
		s.clients[i], s.stops[i] = run(s.t, daemon.Options{Dir: s.members[i].Dir})
	}
}

func (s *site) stop(nodes ...int) {
	for _, i := range nodes {
		s.stops[i]()
	}
}

func (s *site) store(i int) string { return filepath.Join(s.members[i].Dir, "store.db") }

func (s *site) submit(i int, key string) client.Receipt {
	receipt, err := s.clients[i].Submit(s.ctx, key, []byte(key))
	require.NoError(s.t, err)
	return receipt
}

func (s *site) await(i int, holds func(client.Status) bool) client.Status {
	for last := (client.Status{}); ; {
		status, err := s.clients[i].Status(s.ctx)
		require.NoError(s.t, err, "after %+v", last)
		if last = status; holds(status) {
			return status
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func isReady(s client.Status) bool { return s.NotReady == "" }

func (s *site) get(i int, path string) (int, string) {
	response, err := s.clients[i].HTTP.Get(s.clients[i].URL + path)
	require.NoError(s.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	return response.StatusCode, string(body)
}

// backUp returns a function that puts back the store alone, or the whole folder.
func (s *site) backUp(i int) (restore func(whole bool)) {
	dir, backup := s.members[i].Dir, s.t.TempDir()
	require.NoError(s.t, os.CopyFS(backup, os.DirFS(dir)))
	return func(whole bool) {
		names := []string{"store.db", "store.db.mark0", "store.db.mark1"}
		if !whole {
			names = names[:1]
		}
		for _, name := range names {
			data, err := os.ReadFile(filepath.Join(backup, name))
			require.NoError(s.t, err)
			require.NoError(s.t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
	}
}

func TestARestoredNodeSaysSoAndVotesAgainByItself(t *testing.T) {
	s := newSite(t, 3)
	s.submit(0, "base")
	s.stop(1, 2)
	restore := s.backUp(1)
	s.start(1)
	onlyTwoHave := s.submit(1, "A")
	s.stop(0, 1)
	restore(true)

	s.start(1, 2)
	code, answer := s.get(1, "/readyz")
	require.Equal(t, http.StatusServiceUnavailable, code)
	require.Regexp(t, `the folder was copied.*"code":"abstaining"`, answer)
	_, metrics := s.get(1, "/metrics")
	for _, line := range []string{"becp_abstaining 1", "becp_ready 0", "becp_forked 0", "becp_lag_blocks ", "becp_store_sync_seconds_count ", "becp_store_sync_waiting_seconds "} {
		require.Contains(t, metrics, "\n"+line)
	}

	s.start(0)
	s.await(1, isReady)
	s.stop(0)
	require.Equal(t, onlyTwoHave, s.submit(1, "A"))
	s.submit(2, "its vote counts")
}

func TestAllFoldersCopiedComeUpWithNothingLost(t *testing.T) {
	s := newSite(t, 3)
	before := s.submit(2, "before")
	s.stop(0, 1, 2)
	for i := range 3 {
		s.backUp(i)(true)
	}
	s.start(0, 1, 2)
	require.Equal(t, before, s.submit(0, "before"))
	s.submit(1, "after")
}

func TestAClusterOfOneNeedsLeaveOnlyToLoseBlocks(t *testing.T) {
	s := newSite(t, 1)
	s.submit(0, "kept")
	s.stop(0)
	require.ErrorIs(t, daemon.AcceptLoss(s.ctx, s.members[0].Dir), node.ErrNotAbstaining)
	restore := s.backUp(0)
	restore(true)
	s.start(0)
	s.submit(0, "lost")
	s.stop(0)

	restore(false)
	s.start(0)
	s.await(0, func(status client.Status) bool { return strings.Contains(status.NotReady, "--accept-loss") })
	require.ErrorContains(t, daemon.MarkRolledBack(s.members[0].Dir), "stop the node first")
	require.NoError(t, daemon.AcceptLoss(s.ctx, s.members[0].Dir))
	require.EqualValues(t, 3, s.submit(0, "after").Height, "after the block that was kept and the regroup's")
}

func TestAQuorumOfLostStoresTakesOneCommandEach(t *testing.T) {
	s := newSite(t, 3)
	before := s.submit(2, "before")
	s.stop(0, 1)
	for i := range 2 {
		require.NoError(t, os.Remove(s.store(i)))
		require.NoError(t, daemon.AcceptLoss(s.ctx, s.members[i].Dir))
	}
	s.start(0, 1)
	require.Equal(t, before, s.submit(0, "before"))
	s.submit(1, "after")
}

func TestATornCopyIsSetAsideAndOtherDamageIsRefused(t *testing.T) {
	s := newSite(t, 3)
	before := s.submit(1, "before")
	restore := s.backUp(1)
	s.submit(1, "since")
	s.stop(1)
	tear := func() { require.NoError(t, os.Truncate(s.store(1), 3*int64(os.Getpagesize()))) }
	tear()
	_, err := daemon.Start(daemon.Options{Dir: s.members[1].Dir, Log: io.Discard})
	require.ErrorIs(t, err, store.ErrDamaged)

	restore(true)
	tear()
	s.start(1)
	s.await(1, isReady)
	require.Equal(t, before, s.submit(1, "before"))
	aside, _ := filepath.Glob(s.store(1) + ".torn-*")
	require.Len(t, aside, 1)
}

// rollBackUnnoticed leaves what a disk image from before the first start would: an empty store, and marks that vouch for it.
func (s *site) rollBackUnnoticed(i int, id node.Identity) {
	require.NoError(s.t, os.Remove(s.store(i)))
	id.Self = traces.NodeID(i)
	require.NoError(s.t, node.CreateStore(s.store(i), id))
}

func TestAnUnnoticedRollbackForksLoudlyAndCanBeMended(t *testing.T) {
	s := newSite(t, 3)
	s.stop(2)
	first := s.submit(0, "A")
	status := s.await(0, isReady)
	s.stop(0, 1)
	id := node.Identity{Cluster: status.Cluster, Members: 3, Rules: traces.Preset(traces.Quorum)}

	s.rollBackUnnoticed(1, id)
	require.NoError(t, daemon.MarkRolledBack(s.members[1].Dir))
	s.start(1)
	require.True(t, s.await(1, func(client.Status) bool { return true }).Abstaining, "had the operator said so")
	s.stop(1)

	s.rollBackUnnoticed(1, id)
	s.start(1, 2)
	s.submit(1, "B")
	s.start(0)
	for i := range 3 {
		s.await(i, func(status client.Status) bool { return strings.Contains(status.NotReady, "forked: at height 1") })
		_, err := s.clients[i].Submit(s.ctx, "", []byte("more"))
		refusal, _ := errors.AsType[*client.Error](err)
		require.NotNil(t, refusal, "%v", err)
		require.Equal(t, "forked", refusal.Code)
		_, metrics := s.get(i, "/metrics")
		require.Contains(t, metrics, "\nbecp_forked 1")
	}

	s.stop(0, 1, 2)
	require.NoError(t, daemon.ForgetFork(s.members[0].Dir))
	require.ErrorContains(t, daemon.ForgetFork(s.members[0].Dir), "no fork")
	for _, i := range []int{1, 2} {
		require.NoError(t, os.Remove(s.store(i)))
		require.NoError(t, daemon.AcceptLoss(s.ctx, s.members[i].Dir))
	}
	s.start(0, 1, 2)
	require.Equal(t, first, s.submit(2, "A"))
	s.submit(1, "after")
}
