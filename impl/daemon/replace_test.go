package daemon_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

func TestALostStoreIsReplacedWithAQuorumOfTheOthers(t *testing.T) {
	const nodes, lost, dead = 5, 0, 4
	members := initLocal(t, nodes, traces.Quorum)
	var clients [nodes]*client.Client
	var stops [nodes]func()
	start := func(i int) { clients[i], stops[i] = run(t, daemon.Options{Dir: members[i].Dir}) }
	for i := range nodes {
		start(i)
	}
	before, err := clients[lost].Submit(t.Context(), "k", []byte("before"))
	require.NoError(t, err)
	dir, path := members[lost].Dir, filepath.Join(members[lost].Dir, "store.db")
	_, err = daemon.ReplaceStore(t.Context(), dir, nil)
	require.ErrorContains(t, err, "move it away first")
	require.NoError(t, os.Remove(path))
	_, err = daemon.ReplaceStore(t.Context(), dir, nil)
	require.ErrorContains(t, err, "cannot listen for peers", "the old process still runs")
	stops[lost]()

	stops[dead]()
	stops[3]()
	ctx, giveUp := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer giveUp()
	_, err = daemon.ReplaceStore(ctx, dir, nil)
	require.ErrorContains(t, err, "a quorum of them must be up")
	require.NoFileExists(t, path)

	start(3)
	_, err = daemon.ReplaceStore(t.Context(), dir, nil)
	require.NoError(t, err)
	start(lost)
	_, err = clients[lost].Submit(t.Context(), "", []byte("through a peer"))
	require.NoError(t, err)
	(&site{t: t, ctx: t.Context(), clients: clients[:]}).await(lost, isReady)
	stops[1]()
	_, err = clients[lost].Submit(t.Context(), "", []byte("the new store's votes count"))
	require.NoError(t, err)
	again, err := clients[lost].Submit(t.Context(), "k", []byte("before"))
	require.NoError(t, err)
	require.Equal(t, before, again)
}

// join adds a member to a running cluster, and waits until it votes.
func (s *site) join(through int) {
	dir := s.t.TempDir()
	line, err := daemon.Prepare(daemon.HostOptions{Dir: dir, Address: fmt.Sprint("127.0.0.1:", sparePorts(s.t, 1))})
	require.NoError(s.t, err)
	newcomer, err := daemon.ParseMemberLine(line)
	require.NoError(s.t, err)
	_, err = s.clients[through].AddMember(s.ctx, newcomer)
	require.NoError(s.t, err)
	layout, err := daemon.JoinRunning(s.ctx, dir, s.clients[through])
	require.NoError(s.t, err)
	s.members, s.clients, s.stops = append(s.members, layout.Nodes[0]), append(s.clients, nil), append(s.stops, nil)
	s.start(len(s.members) - 1)
	s.await(len(s.members)-1, func(status client.Status) bool { return status.Role == client.Voter })
}

// The founder's folder knows none of the others, and its backup takes it for the only voter.
func TestAStoreIsReplacedOrRestoredAfterChangesOfMembers(t *testing.T) {
	s := newSite(t, 1)
	before := s.submit(0, "before")
	restore := s.backUp(0)
	s.join(0)
	s.join(1)
	for _, lost := range []int{0, 2} {
		s.stop(lost)
		require.NoError(t, os.Remove(s.store(lost)))
		_, err := daemon.ReplaceStore(s.ctx, s.members[lost].Dir, nil)
		require.NoError(t, err)
		s.start(lost)
		s.await(lost, isReady)
		require.Equal(t, before, s.submit(lost, "before"))
	}
	s.stop(0)
	restore(false)
	s.start(0)
	s.await(0, isReady)
	s.stop(1)
	s.submit(0, "both votes count")
}

func TestAStoreIsNotReplacedWithoutWitnesses(t *testing.T) {
	t.Parallel()
	for rules, want := range map[traces.Base]string{traces.Quorum: "no other member has a store", traces.Repaired: "mass a second time"} {
		dir := initLocal(t, 1, rules)[0].Dir
		require.NoError(t, os.Remove(filepath.Join(dir, "store.db")))
		_, err := daemon.ReplaceStore(t.Context(), dir, nil)
		require.ErrorContains(t, err, want)
	}
}
