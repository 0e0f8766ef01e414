//go:build full

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
)

func TestFollowingOutlivesAHangupAndARestart(t *testing.T) {
	c := startRealCluster(t, 1, false)
	member := c.layout.Nodes[0]
	follow := exec.CommandContext(c.ctx, becpProgram(t), "ledger", "--follow", "--json", "--dir", member.Dir)
	out, err := follow.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, follow.Start())
	blocks := json.NewDecoder(out)
	expect := func(value string) {
		receipt := c.submit(0, value)
		var b client.Block
		for len(b.Txs) == 0 {
			require.NoError(t, blocks.Decode(&b))
		}
		require.Equal(t, receipt.Height, b.Height)
	}
	expect("first")

	require.NoError(t, c.processes[0].Signal(syscall.SIGHUP))
	c.until("the node has reloaded", func() bool {
		log, _ := os.ReadFile(filepath.Join(member.Dir, "node.log"))
		return strings.Contains(string(log), "reloaded")
	})
	expect("after a hangup")
	c.kill(0)
	c.restart(0)
	expect("after a restart")
	require.NoError(t, follow.Process.Signal(os.Interrupt))
	require.NoError(t, follow.Wait())
}
