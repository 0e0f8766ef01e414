//go:build full

package linear

import (
	"context"
	"flag"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

var keep = flag.String("keep", "", "save the history with the stale read to this file")

// A node that was down answers a local read from its old ledger, and a linearizable read from the cluster's.
func TestLocalReadsOfTheRealAPIAreStale(t *testing.T) {
	port, err := daemon.FreePorts(20_000+rand.IntN(10_000), 3)
	require.NoError(t, err)
	layout, err := daemon.InitLocal(daemon.LocalOptions{Dir: t.TempDir(), Nodes: 3, Rules: traces.Preset(traces.Quorum), BasePort: port})
	require.NoError(t, err)
	start := func(id int) (stop func()) {
		d, err := daemon.Start(daemon.Options{Dir: layout.Nodes[id].Dir, Log: io.Discard})
		require.NoError(t, err)
		ctx, cancel := context.WithCancel(context.Background())
		stop = sync.OnceFunc(func() { cancel(); require.NoError(t, d.Wait(ctx)) })
		t.Cleanup(stop)
		return stop
	}
	api := func(id int) *client.Client { return &client.Client{URL: layout.Nodes[id].API} }
	recorder := NewRecorder(nil)
	submit := func(id int, value string) {
		call := recorder.Submit(0, id, value)
		receipt, err := api(id).Submit(t.Context(), value, []byte(value))
		require.NoError(t, err)
		call.Confirmed(Position{receipt.Height, receipt.Index})
	}
	read := func(id int, blocks func(*client.Client, context.Context, uint64, int) (client.Page, error)) {
		call := recorder.Read(1, id, 1)
		page, err := blocks(api(id), t.Context(), 1, 100)
		require.NoError(t, err)
		var entries []Entry
		for _, b := range page.Blocks {
			for i, tx := range b.Txs {
				entries = append(entries, Entry{Position{b.Height, i}, string(tx)})
			}
		}
		call.Saw(entries, 0)
	}

	stop0, stop1, stop2 := start(0), start(1), start(2)
	submit(2, "first")
	read(0, (*client.Client).LinearizableBlocks)
	stop2()
	submit(0, "second")
	stop0()
	stop1()
	start(2)
	read(2, (*client.Client).Blocks)
	local := len(recorder.History()) - 1
	start(0)
	read(2, (*client.Client).LinearizableBlocks)

	opts := Options{File: filepath.Join(t.TempDir(), "stale.history.json")}
	if *keep != "" {
		opts.File = *keep
	}
	report, err := SaveAndCheck(t.Context(), recorder.History(), opts)
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Contains(t, report.Violations[0].Detail, "the read is stale")

	report, err = Check(t.Context(), slices.Delete(recorder.History(), local, local+1), Options{})
	require.NoError(t, err)
	require.Equal(t, verdict.Holds, report.Verdict)
}
