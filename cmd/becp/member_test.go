//go:build full

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
)

// join takes a new node through the commands of the manual, and returns once it votes.
func (c *realCluster) join(via int) {
	c.tb.Helper()
	id, api := len(c.clients), c.clients[via].URL
	dir := filepath.Join(filepath.Dir(c.layout.Nodes[0].Dir), fmt.Sprint("node", id))
	var prepared struct{ Member string }
	var added client.Member
	var joined daemon.Layout
	require.Zero(c.tb, runBecp(c.tb, &prepared, "init", "--dir", dir, "--address", "127.0.0.1:"+sparePorts(c.tb, 1)))
	c.change(&added, "add", prepared.Member, "--api", api)
	require.Equal(c.tb, client.Learner, added.Role)
	require.Zero(c.tb, runBecp(c.tb, &joined, "init", "--dir", dir, "--join", api))
	c.layout.Nodes, c.processes = append(c.layout.Nodes, joined.Nodes[0]), append(c.processes, nil)
	c.clients = append(c.clients, &client.Client{URL: joined.Nodes[0].API, HTTP: c.clients[0].HTTP})
	c.restart(id)
	c.until("the newcomer votes", func() bool { return c.status(id).Role == client.Voter })
}

func (c *realCluster) remove(id, via int) {
	c.tb.Helper()
	var removed client.Member
	c.change(&removed, "remove", strconv.Itoa(id), "--api", c.clients[via].URL)
	require.Equal(c.tb, client.Removed, removed.Role)
}

// change repeats a becp member command if a busy machine made it time out, or made live members seem unreachable.
func (c *realCluster) change(result *client.Member, args ...string) {
	c.tb.Helper()
	c.until(fmt.Sprint(args), func() bool {
		var stderr strings.Builder
		cmd := exec.CommandContext(c.ctx, becpProgram(c.tb), append(append([]string{"member"}, args...), "--json")...)
		cmd.Stderr = &stderr
		stdout, err := cmd.Output()
		if cmd.ProcessState.ExitCode() == int(exitInconclusive) || strings.Contains(stderr.String(), "no reachable quorum") {
			c.tb.Log(stderr.String())
			return false
		}
		require.NoError(c.tb, err, stderr.String())
		require.NoError(c.tb, json.Unmarshal(stdout, result))
		return true
	})
}

// refusal runs a command that must fail, and returns what it says.
func (c *realCluster) refusal(args ...string) string {
	c.tb.Helper()
	output, err := exec.CommandContext(c.ctx, becpProgram(c.tb), args...).CombinedOutput()
	require.ErrorContains(c.tb, err, "exit status 2", "%s", output)
	return string(output)
}

// offers is clients that never retry, so that only the promise of a 202 keeps their transactions.
type offers struct {
	mu       sync.Mutex
	nodes    []*client.Client
	promised []string
}

func (o *offers) run(ctx context.Context, id int) {
	for n := 0; ctx.Err() == nil; n++ {
		o.mu.Lock()
		node := o.nodes[rand.IntN(len(o.nodes))]
		o.mu.Unlock()
		value := fmt.Sprintf("c%d-%d", id, n)
		if _, err := node.Offer(ctx, "", []byte(value)); err == nil {
			o.mu.Lock()
			o.promised = append(o.promised, value)
			o.mu.Unlock()
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestEveryFounderIsReplacedUnderLoad(t *testing.T) {
	c := startRealCluster(t, 3, true)
	load := &offers{nodes: slices.Clone(c.clients)}
	ctx, stop := context.WithCancel(c.ctx)
	defer stop()
	var clients sync.WaitGroup
	for id := range 4 {
		clients.Go(func() { load.run(ctx, id) })
	}
	for founder := range 3 {
		c.join(founder)
		load.mu.Lock()
		load.nodes = slices.Clone(c.clients)
		load.mu.Unlock()
		c.remove(founder, []int{0, 4, 3}[founder]) // the first removes itself
		c.kill(founder)
	}
	stop()
	clients.Wait()
	c.join(5) // with every founder gone

	c.restart(0)
	c.until("the removed node is turned away", func() bool {
		log, err := os.ReadFile(c.processes[0].Log)
		require.NoError(t, err)
		return strings.Contains(string(log), "a peer says that this node has been removed")
	})
	_, err := c.clients[0].Submit(c.ctx, "", []byte("too late"))
	require.ErrorContains(t, err, "removed from the cluster")
	require.Contains(t, c.refusal("member", "list", "--api", c.clients[0].URL), "removed from the cluster")

	c.clients = c.clients[3:]
	for i := range c.clients {
		c.until("the pools are empty", func() bool { return c.status(i).Pool == 0 })
	}
	c.requireLedgers(nil)
	page, err := c.clients[3].LinearizableBlocks(c.ctx, 1, 1<<30)
	require.NoError(t, err)
	served := map[string]bool{}
	for _, b := range page.Blocks {
		for _, tx := range b.Txs {
			require.Regexp(t, `^c\d-\d+$`, string(tx), "a change is shown as a transaction")
			served[string(tx)] = true
		}
	}
	require.NotEmpty(t, load.promised)
	for _, value := range load.promised {
		require.True(t, served[value], "%s was promised, and is lost", value)
	}
	t.Logf("%d promised transactions in %d blocks", len(load.promised), page.Height)
	c.requireSoundEnd()
}

func TestANodeThatSleptThroughEveryChangeComesBack(t *testing.T) {
	c := startRealCluster(t, 3, true)
	c.kill(2)
	require.Contains(t, c.refusal("member", "remove", "1", "--api", c.clients[0].URL),
		"would leave no reachable quorum: 1 of 2 voters can vote, and a quorum is 2; missing: node 2")
	c.join(0)
	c.remove(0, 3)
	c.kill(0)
	c.join(3) // so that node 2 knows neither this newcomer nor the member that vouches for it
	c.join(4)
	c.remove(1, 4)
	c.remove(3, 4)
	c.kill(1, 3, 5)

	c.restart(2) // The voters are 2, 4 and 5, so node 4 needs it.
	receipts := map[string]client.Receipt{"back": c.submit(4, "back")}
	c.clients = []*client.Client{c.clients[2], c.clients[4]}
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}

func TestNineNodesSurviveSixFailures(t *testing.T) {
	c := startRealCluster(t, 9, true)
	require.NoError(t, c.processes.Stop())
	for i, m := range c.layout.Nodes {
		settings, err := os.OpenFile(filepath.Join(m.Dir, "node.toml"), os.O_WRONLY|os.O_APPEND, 0)
		require.NoError(t, err)
		_, err = settings.WriteString("demote-after = \"1s\"\n")
		require.NoError(t, errors.Join(err, settings.Close()))
		c.restart(i)
	}
	roleOf := func(id int) client.Role {
		list, err := c.clients[8].MembersFor(c.ctx, "ed25519:"+strings.Repeat("A", 43))
		require.NoError(t, err)
		return list.Members[id].Role
	}
	receipts := map[string]client.Receipt{}
	for victim := range 6 {
		c.kill(victim)
		c.until("the dead node is demoted", func() bool { return roleOf(victim) == client.Learner })
		value := fmt.Sprint("after ", victim)
		receipts[value] = c.submit(8, value)
	}
	c.until("the three that are left vote", func() bool { return c.status(8).Voters == 3 })
	c.restart(0, 1, 2, 3, 4, 5)
	c.until("all are promoted again", func() bool { return c.status(8).Voters == 9 })
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}

func TestRealNodesRunACommittee(t *testing.T) {
	rules := filepath.Join(t.TempDir(), "rules.toml")
	require.NoError(t, os.WriteFile(rules, []byte("base = \"quorum\"\ncommittee = 3\n"), 0o644))
	c := startRealCluster(t, 5, true, "--rules", rules)
	c.join(0)
	c.kill(1)
	receipts := map[string]client.Receipt{}
	for i := range 12 { // twice through the rotation
		receipts[fmt.Sprint("tx", i)] = c.submit(2+i%4, fmt.Sprint("tx", i))
	}
	c.restart(1)
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}
