package chaos

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/chaos/internal/nemesis"
	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

func TestOnlyWhatANodeWroteCanBeAViolation(t *testing.T) {
	dir := t.TempDir()
	layout, err := daemon.InitLocal(daemon.LocalOptions{Dir: dir, Nodes: 1, Rules: traces.Preset(traces.Quorum), BasePort: daemon.DefaultBasePort})
	require.NoError(t, err)
	c := &campaign{cluster: &nemesis.Cluster{Nodes: layout.Nodes, Traces: filepath.Join(dir, "node0.jsonl")}}
	require.Equal(t, verdict.Inconclusive, c.checkTraces(t.Context(), &Report{}).Verdict, "the trace cannot be opened")
	require.NoError(t, os.WriteFile(c.cluster.Traces, []byte("no trace\n"), 0o600))
	require.Equal(t, verdict.Violated, c.checkTraces(t.Context(), &Report{}).Verdict)

	path := filepath.Join(layout.Nodes[0].Dir, "store.db")
	db, err := store.Open(path)
	require.NoError(t, err)
	require.Equal(t, verdict.Inconclusive, c.checkStores(t.Context()).Verdict, "the store cannot be opened")
	require.NoError(t, db.Close())
	require.NoError(t, os.WriteFile(path, []byte("no store"), 0o600))
	require.Equal(t, verdict.Violated, c.checkStores(t.Context()).Verdict)
}

func TestLinearizabilityNeedsAReadAmongTheFaults(t *testing.T) {
	c := &campaign{Options: Options{Nodes: 3}}
	check := func(found verdict.Verdict, reads int) verdict.Verdict {
		return c.checkHistory(&linear.Report{Result: verdict.Result{Verdict: found}, Reads: reads}).Verdict
	}
	require.Equal(t, verdict.Inconclusive, check(verdict.Holds, 3))
	require.Equal(t, verdict.Holds, check(verdict.Holds, 4))
	require.Equal(t, verdict.Violated, check(verdict.Violated, 3))
}

func TestTheReplayCommandHasEverySetting(t *testing.T) {
	c := &campaign{Options: Options{
		Rules: traces.Preset(traces.Quorum), Nodes: 3, Clients: 2, Seed: 7, Faults: []Fault{"kill", "loss"}, Kills: 4, Settle: 5 * time.Second,
	}}
	require.Equal(t, "becp chaos --seed 7 --rules quorum --nodes 3 --clients 2 --cycle 20ms --faults kill,loss --kills 4 --time 0s --settle 5s", c.command())
}

func TestARefusedCampaignLeavesItsFolderFree(t *testing.T) {
	out := t.TempDir()
	_, err := Run(t.Context(), Options{Rules: traces.Preset(traces.Quorum), Nodes: 1, Clients: 1, Kills: 1, Cycle: time.Nanosecond, Out: out})
	require.ErrorContains(t, err, "limits of a cycle")
	require.False(t, inUse(out))
}
