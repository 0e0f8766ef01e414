//go:build full

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
)

// realPatience is far more than anything takes on an idle machine.
const realPatience = 2 * time.Minute

// realCluster is node processes on loopback, made and run through the binary that TestMain puts on the path.
type realCluster struct {
	tb        testing.TB
	ctx       context.Context
	layout    daemon.Layout
	options   daemon.ClusterOptions
	processes daemon.Processes
	clients   []*client.Client
}

func becpProgram(tb testing.TB) string {
	path, err := exec.LookPath("becp")
	require.NoError(tb, err)
	return path
}

// runBecp returns the exit status of a command, and decodes its JSON.
func runBecp[R any](tb testing.TB, result *R, args ...string) int {
	tb.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(tb.Context(), becpProgram(tb), append(args, "--json")...)
	cmd.Stderr = &stderr
	stdout, _ := cmd.Output() // the status is returned
	require.NoError(tb, json.Unmarshal(stdout, result), stderr.String())
	return cmd.ProcessState.ExitCode()
}

func sparePorts(tb testing.TB, count int) string {
	base, err := daemon.FreePorts(10_000+rand.IntN(18_000), count)
	require.NoError(tb, err)
	return strconv.Itoa(base)
}

func startRealCluster(tb testing.TB, nodes int, traced bool, initFlags ...string) *realCluster {
	return startRealClusterOf(tb, becpProgram(tb), nodes, traced, initFlags...)
}

// startRealClusterOf makes and runs the nodes with a given binary.
func startRealClusterOf(tb testing.TB, program string, nodes int, traced bool, initFlags ...string) *realCluster {
	dir := tb.TempDir()
	c := &realCluster{tb: tb, options: daemon.ClusterOptions{Program: program}}
	var cancel context.CancelFunc
	c.ctx, cancel = context.WithTimeout(context.Background(), realPatience)
	tb.Cleanup(cancel)
	if traced {
		c.options.TraceDir = filepath.Join(dir, "traces")
	}
	args := append([]string{"init", "--dir", dir, "--nodes", strconv.Itoa(nodes), "--base-port", sparePorts(tb, nodes)}, initFlags...)
	layout, err := exec.CommandContext(c.ctx, program, append(args, "--json")...).Output()
	require.NoError(tb, err)
	require.NoError(tb, json.Unmarshal(layout, &c.layout))
	c.processes, err = daemon.SpawnAll(c.ctx, &c.layout, c.options)
	require.NoError(tb, err)
	shared := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 4096}}
	tb.Cleanup(func() {
		shared.CloseIdleConnections()
		require.NoError(tb, c.processes.Stop())
	})
	for _, m := range c.layout.Nodes {
		c.clients = append(c.clients, &client.Client{URL: m.API, HTTP: shared})
	}
	return c
}

func (c *realCluster) kill(nodes ...int) {
	for _, i := range nodes {
		require.NoError(c.tb, c.processes[i].Kill())
		require.ErrorContains(c.tb, c.processes[i].Wait(), "killed")
	}
}

func (c *realCluster) restart(nodes ...int) {
	for _, i := range nodes {
		var err error
		c.processes[i], err = daemon.Spawn(c.ctx, c.options.For(c.layout.Nodes[i]))
		require.NoError(c.tb, err)
	}
}

func (c *realCluster) submit(node int, value string) client.Receipt {
	c.tb.Helper()
	receipt, err := c.clients[node].Submit(c.ctx, value, []byte(value))
	require.NoError(c.tb, err)
	return receipt
}

func (c *realCluster) status(node int) client.Status {
	c.tb.Helper()
	status, err := c.clients[node].Status(c.ctx)
	require.NoError(c.tb, err)
	return status
}

func (c *realCluster) until(what string, holds func() bool) {
	c.tb.Helper()
	for !holds() {
		require.NoError(c.tb, c.ctx.Err(), "waiting until %s", what)
		time.Sleep(20 * time.Millisecond)
	}
}

// requireLedgers holds every node to one chain, with each promised value once and where its receipt says.
func (c *realCluster) requireLedgers(receipts map[string]client.Receipt) {
	c.tb.Helper()
	var first []client.Block
	for i, node := range c.clients {
		page, err := node.LinearizableBlocks(c.ctx, 1, 1<<30)
		require.NoError(c.tb, err)
		if i == 0 {
			first = page.Blocks
		}
		require.Equal(c.tb, first, page.Blocks[:len(first)], "the chain of node %d", i)
	}
	seen := map[string]bool{}
	for _, b := range first {
		for _, tx := range b.Txs {
			require.False(c.tb, seen[string(tx)], "%s is in the chain twice", tx)
			seen[string(tx)] = true
		}
	}
	for value, at := range receipts {
		require.Equal(c.tb, value, string(first[at.Height-1].Txs[at.Index]))
	}
}

// requireSoundEnd stops the nodes, and checks their stores and traces.
func (c *realCluster) requireSoundEnd() {
	c.tb.Helper()
	require.NoError(c.tb, c.processes.Stop())
	var result json.RawMessage
	for _, m := range c.layout.Nodes {
		require.Zero(c.tb, runBecp(c.tb, &result, "ledger", "verify", "--dir", m.Dir), "%s", &result)
	}
	require.Zero(c.tb, runBecp(c.tb, &result, "conform", c.options.TraceDir), "%s", &result)
}

// metric reads one unlabelled sample of a node's metrics.
func (c *realCluster) metric(node int, name string) (float64, error) {
	response, err := c.clients[node].HTTP.Get(c.clients[node].URL + "/metrics")
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if value, found := strings.CutPrefix(lines.Text(), name+" "); found {
			return strconv.ParseFloat(value, 64)
		}
	}
	return 0, fmt.Errorf("node %d has no metric %s", node, name)
}
