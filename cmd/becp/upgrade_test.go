//go:build full

package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/cmd/becp/internal/surface"
	"github.com/becp/becp/impl/client"
)

const releaseCommit = "87d7c07"

var describeRelease = flag.Bool("describe-release", false, "write the release's descriptions in "+releasedDir)

// releaseSource unpacks the release from the git history. A source archive or a shallow clone has none.
func releaseSource(t *testing.T) string {
	archive, err := exec.CommandContext(t.Context(), "git", "-C", "../..", "archive", releaseCommit).Output()
	if err != nil {
		t.Skipf("NOT RUN: this copy has no git history with the release %s (%v)", releaseCommit, err)
	}
	dir := t.TempDir()
	untar(t, bytes.NewReader(archive), dir, func(_ string, data []byte) []byte { return data })
	return dir
}

func TestUpgradeFromTheRelease(t *testing.T) {
	source := releaseSource(t)
	program := filepath.Join(t.TempDir(), "becp")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-C", source, "-buildvcs=false", "-o", program, "./cmd/becp").CombinedOutput()
	require.NoError(t, err, "%s", output)
	if *describeRelease {
		describe(t, source)
	}

	upgradeUnderLoad(startRealClusterOf(t, program, 3, true), becpProgram(t), realPatience)

	// A planted break: the new program cannot talk to the old one.
	caught := &catcher{TB: t}
	c := startRealClusterOf(t, program, 3, true)
	deaf := wrapProgram(t, `sed -i '/^listen\|^address/s/127.0.0.1/127.0.0.2/' "$3"/*.toml`)
	var run sync.WaitGroup
	c.tb = caught
	run.Go(func() { upgradeUnderLoad(c, deaf, 2*time.Second) })
	run.Wait()
	require.Contains(t, caught.failure, "node 0 confirms more")
}

// catcher takes the failure that a test should meet.
type catcher struct {
	testing.TB
	failure string
}

func (c *catcher) Errorf(format string, args ...any) { c.failure = fmt.Sprintf(format, args...) }
func (c *catcher) FailNow()                          { runtime.Goexit() }

// upgradeUnderLoad gives the cluster so much time from the first start of the new program.
func upgradeUnderLoad(c *realCluster, program string, patience time.Duration) {
	const nodes, clients = 3, 8
	var mu sync.Mutex
	receipts, through := map[string]client.Receipt{}, [nodes]int{}
	ctx, stop := context.WithCancel(c.ctx)
	defer stop()
	var load sync.WaitGroup
	for id := range clients {
		load.Go(func() {
			for n := 0; ctx.Err() == nil; {
				value, node := fmt.Sprintf("c%d-%d", id, n), rand.IntN(nodes)
				if receipt, err := c.clients[node].Submit(ctx, value, []byte(value)); err == nil {
					mu.Lock()
					receipts[value], n = receipt, n+1
					through[node]++
					mu.Unlock()
				}
			}
		})
	}
	served := func(node int) int {
		mu.Lock()
		defer mu.Unlock()
		return through[node]
	}
	serve := func(nodes ...int) {
		for _, node := range nodes {
			before := served(node)
			c.until(fmt.Sprint("node ", node, " confirms more"), func() bool { return served(node) > before+2*clients })
		}
	}
	serve(0, 1, 2)
	c.options.Program = program
	for node := range nodes {
		// The two that remain are both old, then one of each, then both new, and each needs the other's vote.
		if node > 0 {
			require.Contains(c.tb, c.refusal("member", "remove", "0", "--api", c.clients[0].URL), "node 2 is too old")
			require.Contains(c.tb, c.refusal("member", "remove", "0", "--api", c.clients[2].URL), "is too old")
		}
		require.NoError(c.tb, c.processes[node].Stop())
		serve((node+1)%nodes, (node+2)%nodes)
		if c.restart(node); node == 0 {
			var cancel context.CancelFunc
			c.ctx, cancel = context.WithTimeout(c.ctx, patience)
			c.tb.Cleanup(cancel)
		}
		serve(0, 1, 2)
	}
	stop()
	load.Wait()
	c.join(0)
	c.requireLedgers(receipts)
	c.requireSoundEnd()
}

func describe(t *testing.T, source string) {
	module, err := surface.Load(source)
	require.NoError(t, err)
	openAPI, err := os.ReadFile(filepath.Join(source, "impl/internal/api/openapi.json"))
	require.NoError(t, err)
	routes, err := surface.Routes(openAPI)
	require.NoError(t, err)
	for name, text := range map[string]string{
		"api.txt": module.API(), "results.txt": strings.Join(module.Results(), "\n") + "\n", "routes.txt": strings.Join(routes, "\n") + "\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(releasedDir, name), []byte(text), 0o644))
	}
}
