package daemon_test

import (
	"context"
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

func TestAStoreIsNotReplacedWithoutWitnesses(t *testing.T) {
	for rules, want := range map[traces.Base]string{traces.Quorum: "no other member has a store", traces.Repaired: "mass a second time"} {
		dir := initLocal(t, 1, rules)[0].Dir
		require.NoError(t, os.Remove(filepath.Join(dir, "store.db")))
		_, err := daemon.ReplaceStore(t.Context(), dir, nil)
		require.ErrorContains(t, err, want)
	}
}
