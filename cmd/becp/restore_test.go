//go:build full

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
)

func TestRealNodesTellAKillFromAHotRestore(t *testing.T) {
	c := startRealCluster(t, 3, true)
	ctx, stop := context.WithCancel(c.ctx)
	defer stop()
	loaded := make(chan map[string]client.Receipt, 1)
	go func() {
		receipts := map[string]client.Receipt{}
		for n := 0; ctx.Err() == nil; n++ {
			if receipt, err := c.clients[0].Submit(ctx, "", fmt.Append(nil, "load", n)); err == nil {
				receipts[fmt.Sprint("load", n)] = receipt
			}
		}
		loaded <- receipts
	}()
	logOf := func(node int) string {
		log, err := os.ReadFile(c.processes[node].Log)
		require.NoError(t, err)
		return string(log)
	}
	dir, backup := c.layout.Nodes[1].Dir, filepath.Join(t.TempDir(), "backup")
	for round := range 4 {
		c.submit(1, fmt.Sprint("kill", round))
		c.kill(1)
		c.restart(1)
	}
	require.NotContains(t, logOf(1), "abstaining")

	for round, restore := range []string{`cp "$2"/store.db "$1"`, `cp -a "$2"/. "$1"`} {
		require.NoError(t, exec.CommandContext(ctx, "cp", "-a", dir+"/.", backup).Run())
		c.submit(1, fmt.Sprint("forgotten", round))
		c.kill(1)
		require.NoError(t, exec.CommandContext(ctx, "sh", "-c", restore, "-", dir, backup).Run())
		before := len(logOf(1))
		c.restart(1)
		require.Contains(t, logOf(1)[before:], "abstaining")
		c.until("it votes again", func() bool { return c.status(1).NotReady == "" })
	}
	c.kill(2)
	c.submit(1, "its vote counts")
	c.restart(2)
	stop()
	c.requireLedgers(<-loaded)
	c.requireSoundEnd()
}

func TestARealNodeThatCannotMapItsStoreDoesNotCallItDamaged(t *testing.T) {
	c := startRealCluster(t, 1, false)
	require.NoError(t, c.processes.Stop())
	require.NoError(t, os.Truncate(filepath.Join(c.layout.Nodes[0].Dir, "store.db"), 64<<30)) // sparse
	output, err := exec.CommandContext(c.ctx, wrapProgram(t, "ulimit -v 16000000"), "node", "--dir", c.layout.Nodes[0].Dir).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(output), "could not lock, read or map the store")
	require.NotContains(t, string(output), "damaged")
}
