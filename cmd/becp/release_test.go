package main

// These tests hold the code to what the release 87d7c07 promised. testdata/release/README.md describes its files.

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/cmd/becp/internal/surface"
	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/wire"
)

const releasedDir = "testdata/release"

func released(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join(releasedDir, name))
	require.NoError(t, err)
	require.NotEmpty(t, data)
	return data
}

func releasedLines(t *testing.T, name string) []string {
	return strings.Split(strings.TrimSpace(string(released(t, name))), "\n")
}

func TestReleasedGoAPIAndJSONResultsStand(t *testing.T) {
	module, err := surface.Load("../..")
	require.NoError(t, err)
	breaks, err := module.Breaks(string(released(t, "api.txt")))
	require.NoError(t, err)
	assert.Empty(t, strings.Join(breaks, "\n"), "programs written against the release would break")
	assert.Empty(t, surface.LostResults(releasedLines(t, "results.txt"), module.Results()), "fields that --json printed in the release")
}

// commandLines lists a command, each of its flags with "=" if it takes a value, and so on for its subcommands.
func commandLines(cmd *cobra.Command) []string {
	lines := []string{cmd.CommandPath()}
	add := func(f *pflag.Flag) {
		line := cmd.CommandPath() + " --" + f.Name
		if f.NoOptDefVal == "" {
			line += "="
		}
		lines = append(lines, line, cmd.CommandPath()+" -"+f.Shorthand)
	}
	cmd.LocalFlags().VisitAll(add)
	cmd.InheritedFlags().VisitAll(add)
	for _, sub := range cmd.Commands() {
		lines = append(lines, commandLines(sub)...)
	}
	return lines
}

func TestReleasedCommandsAndFlagsStand(t *testing.T) {
	want, root := releasedLines(t, "flags.txt"), rootCommand()
	assert.Empty(t, surface.Missing(want, commandLines(root)))

	root = rootCommand()
	node, _, err := root.Find([]string{"node"})
	require.NoError(t, err)
	node.Flags().Lookup("trace").Name = "record"
	assert.Equal(t, []string{"becp node --trace="}, surface.Missing(want, commandLines(root)), "a planted break")
}

func TestReleasedFramesDecodeAndEncodeAlike(t *testing.T) {
	for _, line := range releasedLines(t, "frames.hex") {
		data, err := hex.DecodeString(line)
		require.NoError(t, err)
		frame, err := wire.Decode(data)
		require.NoError(t, err)
		again, err := wire.Encode(frame)
		require.NoError(t, err)
		assert.Equal(t, data, again, "a released node must be able to read %T", frame)
	}
}

// untar unpacks the regular files of an archive, passing each through edit.
func untar(t *testing.T, archive io.Reader, dir string, edit func(name string, data []byte) []byte) {
	for files := tar.NewReader(archive); ; {
		file, err := files.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		require.NoError(t, err)
		if file.Typeflag == tar.TypeReg {
			data, err := io.ReadAll(files)
			require.NoError(t, err)
			path := filepath.Join(dir, file.Name)
			require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
			require.NoError(t, os.WriteFile(path, edit(file.Name, data), file.FileInfo().Mode()))
		}
	}
}

// releasedCluster unpacks the release's three folders and their traces, on ports that are free.
func releasedCluster(t *testing.T) string {
	const recordedPort = 17450
	base, err := daemon.FreePorts(10_000+rand.IntN(18_000), 3)
	require.NoError(t, err)
	var ports []string
	for i := range 3 {
		ports = append(ports, fmt.Sprint(":", recordedPort+i), fmt.Sprint(":", base+i))
	}
	archive, err := gzip.NewReader(bytes.NewReader(released(t, "cluster.tar.gz")))
	require.NoError(t, err)
	dir := t.TempDir()
	untar(t, archive, dir, func(name string, data []byte) []byte {
		if filepath.Ext(name) == ".toml" {
			return []byte(strings.NewReplacer(ports...).Replace(string(data)))
		}
		return data
	})
	return dir
}

func runInProcess(t *testing.T, args ...string) error {
	var output strings.Builder
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(&output)
	if err := root.ExecuteContext(t.Context()); err != nil {
		return fmt.Errorf("%w\n%s", err, &output)
	}
	return nil
}

func httpGet(t *testing.T, url string) []byte {
	response, err := http.Get(url)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s: %s", url, body)
	return body
}

func TestReleasedFoldersStoresTracesAndRoutesCarryOn(t *testing.T) {
	dir := releasedCluster(t)
	traceDir := filepath.Join(dir, "traces")
	require.NoError(t, runInProcess(t, "conform", traceDir))
	layout, err := daemon.ReadLocal(dir)
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan error, len(layout.Nodes))
	for i, m := range layout.Nodes {
		require.NoError(t, runInProcess(t, "ledger", "verify", "--dir", m.Dir))
		d, err := daemon.Start(daemon.Options{Dir: m.Dir, Trace: daemon.ClusterOptions{TraceDir: traceDir}.For(m).Trace, Log: io.Discard})
		require.NoError(t, err)
		go func() { stopped <- d.Wait(ctx) }()
		if i == 0 { // alone, it is as the release left it
			requireReleasedAnswers(t, m.API)
		}
	}

	node := &client.Client{URL: layout.Nodes[1].API}
	first, err := node.Submit(ctx, "first", []byte("one"))
	require.NoError(t, err)
	assert.EqualValues(t, 1, first.Height, "a stored key keeps its meaning")
	errFound := errors.New("found")
	require.ErrorIs(t, node.Follow(ctx, 1, func(b client.Block) error {
		if len(b.Txs) == 1 && string(b.Txs[0]) == "pending" {
			return errFound
		}
		return nil
	}), errFound, "what the release accepted with 202 is confirmed")

	stop()
	for range layout.Nodes {
		require.NoError(t, <-stopped)
	}
	require.NoError(t, runInProcess(t, "conform", traceDir), "the traces go on across the upgrade")
}

func requireReleasedAnswers(t *testing.T, api string) {
	routes, err := surface.Routes(httpGet(t, api+"/v1/openapi.json"))
	require.NoError(t, err)
	assert.Empty(t, surface.Missing(releasedLines(t, "routes.txt"), routes))

	_, id, _ := strings.Cut(string(released(t, "receipt.json")), `"id":"`)
	id, _, _ = strings.Cut(id, `"`)
	for sample, route := range map[string]string{"status.json": "/v1/status", "blocks.json": "/v1/blocks", "receipt.json": "/v1/tx/" + id} {
		want, err := surface.Fields(released(t, sample))
		require.NoError(t, err)
		got, err := surface.Fields(httpGet(t, api+route))
		require.NoError(t, err)
		assert.Empty(t, surface.Missing(want, append(got, ".peers[].problem string")), route) // a peer has no problem until it is dialled
	}
	var want, got client.Page
	require.NoError(t, json.Unmarshal(released(t, "blocks.json"), &want))
	require.NoError(t, json.Unmarshal(httpGet(t, api+"/v1/blocks"), &got))
	assert.Equal(t, want, got)
	metrics := string(httpGet(t, api+"/metrics"))
	for _, name := range releasedLines(t, "metrics.txt") {
		assert.True(t, strings.Contains(metrics, "# TYPE "+name+" "), "the metric %s", name)
	}
}

func TestReleasedSamplesShowPlantedDamage(t *testing.T) {
	dir := releasedCluster(t)
	for file, edit := range map[string][2]string{"node1/store.db": {"three", "thr3e"}, "traces/node1.jsonl": {`"round":1`, `"round":7`}} {
		data, err := os.ReadFile(filepath.Join(dir, file))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(dir, file), bytes.ReplaceAll(data, []byte(edit[0]), []byte(edit[1])), 0o600))
	}
	assert.ErrorIs(t, runInProcess(t, "ledger", "verify", "--dir", filepath.Join(dir, "node1")), exitViolated)
	assert.ErrorIs(t, runInProcess(t, "conform", filepath.Join(dir, "traces")), exitViolated)
}
