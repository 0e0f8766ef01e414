package daemon_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

func TestAReloadTakesAllOrNothing(t *testing.T) {
	dir := initLocal(t, 1, traces.Quorum)[0].Dir
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(dir, name))
		require.NoError(t, err)
		return string(text)
	}
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	plain := read("node.toml")
	settings := plain + "token-file = \"api.token\"\ntls-cert = \"api.crt\"\ntls-key = \"api.key\"\n"
	rotate := func(token string) func() error {
		writeCertificate(t, dir)
		write("api.token", token)
		c, err := daemon.NewClient(daemon.ClientOptions{Dir: dir})
		require.NoError(t, err)
		return func() error {
			defer c.HTTP.CloseIdleConnections()
			_, err := c.Status(t.Context())
			return err
		}
	}
	write("node.toml", settings)
	callAsBefore := rotate("the-first-token-here")
	log, err := os.Create(filepath.Join(dir, "log"))
	require.NoError(t, err)
	defer log.Close()
	d, err := daemon.Start(daemon.Options{Dir: dir, Log: log})
	require.NoError(t, err)
	defer func() {
		now, cancel := context.WithCancel(t.Context())
		cancel()
		require.NoError(t, d.Wait(now))
	}()

	write("node.toml", strings.Replace(settings, `"info"`, `"debug"`, 1))
	callAnew := rotate("the-second-token-here")
	for _, spoilt := range [][2]string{
		{"api.token", "short"}, {"api.crt", ""}, {"api.key", read("node.key")}, {"node.toml", "nonsense"}, {"node.toml", plain},
	} {
		good := read(spoilt[0])
		write(spoilt[0], spoilt[1])
		require.Error(t, d.Reload(), spoilt[0])
		require.NoError(t, callAsBefore(), spoilt[0])
		write(spoilt[0], good)
	}
	require.Equal(t, 5, strings.Count(read("log"), "cannot reload"))
	require.NotContains(t, read("log"), "level=DEBUG")

	require.NoError(t, d.Reload())
	require.NoError(t, callAnew())
	require.ErrorContains(t, callAsBefore(), "certificate")
	require.Contains(t, read("log"), "level=DEBUG")
	require.NotContains(t, read("log"), "other changes")
	write("node.toml", "pool-txs = 5\n"+settings)
	require.NoError(t, d.Reload())
	require.Contains(t, read("log"), "other changes, which need a restart")
}

func TestAnAcceptedTransactionThatLostItsKeyIsNotConfirmed(t *testing.T) {
	members := initLocal(t, 3, traces.Quorum)
	alone, stop := run(t, daemon.Options{Dir: members[0].Dir})
	accepted, err := alone.Offer(t.Context(), "k", []byte("mine"))
	require.NoError(t, err)
	stop()
	other, _ := run(t, daemon.Options{Dir: members[1].Dir})
	run(t, daemon.Options{Dir: members[2].Dir})
	theirs, err := other.Submit(t.Context(), "k", []byte("theirs"))
	require.NoError(t, err)
	require.Equal(t, client.Digest([]byte("theirs")), theirs.SHA256)

	for range 2 { // it remembers across a restart
		back, stop := run(t, daemon.Options{Dir: members[0].Dir})
		_, err = back.LinearizableBlocks(t.Context(), 1, 1)
		require.NoError(t, err)
		_, err = back.Tx(t.Context(), accepted.ID)
		require.ErrorContains(t, err, "is in no block (HTTP 422)")
		again, err := back.Offer(t.Context(), "k", []byte("theirs"))
		require.NoError(t, err)
		require.Equal(t, theirs, again)
		stop()
	}
}
