//go:build full

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
)

func TestRealNodesServeOneChainAcrossARestart(t *testing.T) {
	for _, nodes := range []int{1, 3, 5} {
		t.Run(strconv.Itoa(nodes), func(t *testing.T) {
			c := startRealCluster(t, nodes, true)
			receipts := map[string]client.Receipt{}
			for i := range nodes {
				receipts[fmt.Sprint("tx", i)] = c.submit(i, fmt.Sprint("tx", i))
			}
			for i := range nodes {
				c.kill(i)
			}
			for i := range nodes {
				c.restart(i)
			}
			require.Equal(t, receipts["tx0"], c.submit(nodes-1, "tx0"), "a retry, at another node and after a restart")
			receipts["after"] = c.submit(0, "after")
			c.requireLedgers(receipts)
			c.requireSoundEnd()
		})
	}
}

func TestRealNodesLoseNothingToKillsUnderLoad(t *testing.T) {
	const nodes, clients = 5, 16
	c := startRealCluster(t, nodes, true)
	var mu sync.Mutex
	receipts := map[string]client.Receipt{}
	count := func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(receipts)
	}
	ctx, stop := context.WithCancel(c.ctx)
	defer stop()
	var load sync.WaitGroup
	for id := range clients {
		load.Go(func() {
			for n := 0; ctx.Err() == nil; {
				value := fmt.Sprintf("c%d-%d", id, n)
				if receipt, err := c.clients[rand.IntN(nodes)].Submit(ctx, value, []byte(value)); err == nil {
					mu.Lock()
					receipts[value], n = receipt, n+1
					mu.Unlock()
				}
			}
		})
	}
	for victim := range nodes {
		c.kill(victim, (victim+2)%nodes)
		before := count()
		c.until("three nodes confirm more", func() bool { return count() > before+2*clients })
		c.restart(victim, (victim+2)%nodes)
	}
	stop()
	load.Wait()
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}

func TestRealNodesWaitForALostMajority(t *testing.T) {
	c := startRealCluster(t, 5, true)
	receipts := map[string]client.Receipt{"before": c.submit(0, "before")}
	c.kill(2, 3, 4)
	accepted, err := c.clients[0].Offer(c.ctx, "", []byte("during"))
	require.NoError(t, err)
	c.until("node 0 reports a stall and its cause", func() bool {
		return c.status(0).StallReason == "this node reaches 2 of 5 members, itself included, and a quorum is 3"
	})
	require.Equal(t, receipts["before"].Height, c.status(0).Height)

	c.kill(0, 1) // the promise outlives every node that has heard of the transaction
	c.restart(0, 2, 3)
	c.until("the accepted transaction is confirmed", func() bool {
		receipts["during"], err = c.clients[0].Tx(c.ctx, accepted.ID)
		require.NoError(t, err)
		return receipts["during"].Status == client.Confirmed
	})
	c.until("the stall is over", func() bool { return !c.status(0).Stalled })
	c.restart(1, 4)
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}

func TestRealNodesRunRepairedFromBootstrapPeers(t *testing.T) {
	const nodes = 6 // the last three have no address in the cluster file
	c := startRealCluster(t, nodes, true, "--rules", "repaired", "--cycle", "20ms")
	for i := range nodes {
		c.until("the size estimate is right", func() bool { return strconv.FormatFloat(c.status(i).SizeEstimate, 'f', 2, 64) == "6.00" })
	}
	c.until("node 5 has found node 4", func() bool { return c.status(5).Peers[4].Connected })
	c.requireLedgers(map[string]client.Receipt{"one": c.submit(5, "one"), "two": c.submit(0, "two")})

	c.kill(4)
	_, err := c.clients[0].Offer(c.ctx, "", []byte("never"))
	require.NoError(t, err)
	c.until("node 0 reports a stall", func() bool { return c.status(0).Stalled })
	log, err := os.ReadFile(c.processes[0].Log)
	require.NoError(t, err)
	require.Regexp(t, `(?s)level=WARN msg="these rules estimate.*level=WARN msg="stalled`, string(log))
	c.requireSoundEnd()
}

func TestClusterCommandOutlivesAKilledNode(t *testing.T) {
	dir := t.TempDir()
	ctx, cancel := context.WithTimeout(t.Context(), realPatience)
	defer cancel()
	cmd := exec.CommandContext(ctx, becpProgram(t), "cluster", "--dir", dir, "--base-port", sparePorts(t, 5), "--trace", "--json")
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	var cluster runningCluster
	require.NoError(t, json.NewDecoder(stdout).Decode(&cluster))
	require.Len(t, cluster.Nodes, 5)

	var receipt client.Receipt
	require.Zero(t, runBecp(t, &receipt, "submit", "first", "--api", cluster.Nodes[0].API))
	victim, err := os.FindProcess(cluster.Nodes[0].PID)
	require.NoError(t, err)
	require.NoError(t, victim.Kill())
	require.Zero(t, runBecp(t, &receipt, "submit", "second", "--api", cluster.Nodes[1].API))
	require.Equal(t, client.Confirmed, receipt.Status)

	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	require.NoError(t, cmd.Wait())
	var result json.RawMessage
	require.Zero(t, runBecp(t, &result, "ledger", "verify", "--dir", cluster.Nodes[1].Dir), "the node has let go of its store")
	require.Zero(t, runBecp(t, &result, "conform", filepath.Join(dir, "traces")), "%s", &result)
}

func TestARealNodeStopsCleanlyWhenItsDiskIsFull(t *testing.T) {
	c := startRealCluster(t, 1, false)
	receipts := map[string]client.Receipt{"before": c.submit(0, "before")}
	require.NoError(t, c.processes.Stop())

	sound := c.options.Program
	c.options.Program = wrapProgram(t, "trap '' XFSZ; ulimit -f 512")
	c.restart(0)
	_, err := c.clients[0].Submit(c.ctx, "", make([]byte, 1<<20))
	require.Error(t, err)
	require.ErrorContains(t, c.processes[0].Wait(), "exit status 2: writing the store")

	c.options.Program = sound
	c.restart(0)
	c.requireLedgers(receipts)
}

// wrapProgram returns a script that runs some shell commands, and then becp with its arguments.
func wrapProgram(t *testing.T, commands string) string {
	path := filepath.Join(t.TempDir(), "wrapped")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, "#!/bin/sh\n%s\nexec %q \"$@\"\n", commands, becpProgram(t)), 0o700))
	return path
}
