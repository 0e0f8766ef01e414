package daemon_test

import (
	"context"
	"crypto/ed25519"
	cryptorand "crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

func sparePorts(t *testing.T, count int) int {
	base, err := daemon.FreePorts(10_000+rand.IntN(18_000), count)
	require.NoError(t, err)
	return base
}

func initLocal(t *testing.T, nodes int, rules traces.Base) []daemon.Member {
	layout, err := daemon.InitLocal(daemon.LocalOptions{Dir: t.TempDir(), Nodes: nodes, Rules: traces.Preset(rules), BasePort: sparePorts(t, nodes)})
	require.NoError(t, err)
	return layout.Nodes
}

func run(t *testing.T, options daemon.Options) (c *client.Client, stop func()) {
	options.Log = io.Discard
	d, err := daemon.Start(options)
	require.NoError(t, err)
	c, err = daemon.NewClient(daemon.ClientOptions{Dir: options.Dir})
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- d.Wait(ctx) }()
	stop = sync.OnceFunc(func() {
		c.HTTP.CloseIdleConnections()
		cancel()
		require.NoError(t, <-ended)
	})
	t.Cleanup(stop)
	return c, stop
}

// The test that the race detector is run on: every part of three nodes at work in one process, with a restart.
func TestEmbeddedCluster(t *testing.T) {
	const nodes, senders, each = 3, 12, 5
	var clients [nodes]*client.Client
	var stops [nodes]func()
	members := initLocal(t, nodes, traces.Quorum)
	start := func(i int) {
		clients[i], stops[i] = run(t, daemon.Options{Dir: members[i].Dir, Trace: filepath.Join(members[i].Dir, "trace.jsonl")})
	}
	load := func(round string, up int) {
		group, ctx := errgroup.WithContext(t.Context())
		for sender := range senders {
			group.Go(func() error {
				for n := range each {
					value := fmt.Sprint(round, sender, n)
					if _, err := clients[n%up].Offer(ctx, value, []byte(value)); err != nil {
						return err
					}
					if _, err := clients[sender%up].Submit(ctx, value, []byte(value)); err != nil {
						return err
					}
					if _, err := clients[n%up].Status(ctx); err != nil {
						return err
					}
				}
				return nil
			})
		}
		require.NoError(t, group.Wait())
	}
	for i := range nodes {
		start(i)
	}
	load("all", nodes)
	stops[2]()
	load("two", 2)
	start(2)
	load("again", nodes)

	var chains [nodes][][]byte
	for i, c := range clients {
		page, err := c.LinearizableBlocks(t.Context(), 1, 10_000)
		require.NoError(t, err)
		for _, b := range page.Blocks {
			chains[i] = append(chains[i], b.Txs...)
		}
		require.Len(t, chains[i], 3*senders*each)
		require.Equal(t, chains[0], chains[i])
	}
}

func TestSeparateHostsKeepTheirKeys(t *testing.T) {
	base := sparePorts(t, 3)
	var dirs, lines []string
	for i := range 3 {
		host := daemon.HostOptions{Dir: t.TempDir(), Listen: fmt.Sprintf("127.0.0.1:%d", base+i)}
		if i == 0 {
			host.Address = host.Listen
		}
		line, err := daemon.Prepare(host)
		require.NoError(t, err)
		dirs, lines = append(dirs, host.Dir), append(lines, line)
	}
	members := filepath.Join(t.TempDir(), "members.txt")
	require.NoError(t, os.WriteFile(members, []byte(strings.Join(lines, "\n")), 0o600))
	var clients []*client.Client
	var stops []func()
	for _, dir := range dirs {
		_, err := daemon.Join(t.Context(), daemon.JoinOptions{Dir: dir, MembersFile: members, Rules: traces.Preset(traces.Quorum)})
		require.NoError(t, err)
		c, stop := run(t, daemon.Options{Dir: dir})
		clients, stops = append(clients, c), append(stops, stop)
	}
	require.Eventually(t, func() bool {
		status, err := clients[1].Status(t.Context())
		return err == nil && status.Peers[1].Connected
	}, time.Minute, 10*time.Millisecond, "two members with no listed address find each other")
	stops[0]()
	_, err := clients[2].Submit(t.Context(), "", []byte("without the bootstrap peer"))
	require.NoError(t, err)
}

func TestAFolderIsRefusedUnlessItsStoreIsItsOwn(t *testing.T) {
	members := initLocal(t, 2, traces.Quorum)
	dir, path := members[0].Dir, filepath.Join(members[0].Dir, "store.db")
	refused := func(want error) {
		t.Helper()
		_, err := daemon.Start(daemon.Options{Dir: dir, Log: io.Discard})
		require.ErrorIs(t, err, want)
		_, _, err = daemon.Verify(t.Context(), dir)
		require.ErrorIs(t, err, want)
	}
	_, stop := run(t, daemon.Options{Dir: dir})
	refused(store.ErrLocked)
	stop()

	require.NoError(t, os.Remove(path))
	refused(store.ErrMissing)
	require.NoFileExists(t, path)
	for _, other := range []string{members[1].Dir, initLocal(t, 2, traces.Quorum)[0].Dir} {
		require.NoError(t, os.Rename(filepath.Join(other, "store.db"), path))
		refused(node.ErrForeignStore)
	}
}

func TestATakenPortIsRefusedAndNothingStaysOpen(t *testing.T) {
	member := initLocal(t, 1, traces.Quorum)[0]
	taken, err := net.ListenPacket("udp", strings.TrimPrefix(member.API, "http://"))
	require.NoError(t, err)
	_, err = daemon.Start(daemon.Options{Dir: member.Dir, Log: io.Discard})
	require.ErrorContains(t, err, "cannot listen for peers")
	require.NoError(t, taken.Close())
	run(t, daemon.Options{Dir: member.Dir})
}

func TestPaperNeedsPermission(t *testing.T) {
	dir := initLocal(t, 1, traces.Paper)[0].Dir
	_, err := daemon.Start(daemon.Options{Dir: dir})
	require.ErrorIs(t, err, node.ErrUnsafe)
	c, _ := run(t, daemon.Options{Dir: dir, AllowUnsafe: true})
	_, err = c.Submit(t.Context(), "", []byte("at your own risk"))
	require.NoError(t, err)
}

func writeCertificate(t *testing.T, dir string) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(cryptorand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	for name, block := range map[string]*pem.Block{"api.crt": {Type: "CERTIFICATE", Bytes: certificate}, "api.key": {Type: "PRIVATE KEY", Bytes: key}} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(block), 0o600))
	}
}

func TestTheAPIServesTLSWithAToken(t *testing.T) {
	dir, elsewhere := initLocal(t, 1, traces.Quorum)[0].Dir, t.TempDir()
	writeCertificate(t, dir)
	writeCertificate(t, elsewhere)
	token, settings := filepath.Join(dir, "api.token"), filepath.Join(dir, "node.toml")
	require.NoError(t, os.WriteFile(token, []byte("a-token-of-some-length\n"), 0o600))
	text, err := os.ReadFile(settings)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(settings, []byte(strings.ReplaceAll(string(text), "\n# t", "\nt")), 0o600))
	local, _ := run(t, daemon.Options{Dir: dir})
	require.Contains(t, local.URL, "https://")

	ca := filepath.Join(dir, "api.crt")
	for options, want := range map[daemon.ClientOptions]string{
		{Dir: dir}: "",
		{URL: local.URL, CAFile: ca, TokenFile: token}:             "",
		{URL: local.URL, CAFile: ca}:                               "HTTP 401",
		{Dir: dir, CAFile: filepath.Join(elsewhere, "api.crt")}:    "certificate",
		{Dir: dir, URL: strings.TrimPrefix(local.URL, "https://")}: "HTTPS server",
	} {
		c, err := daemon.NewClient(options)
		require.NoError(t, err)
		if _, err = c.Status(t.Context()); want == "" {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, want)
		}
		c.HTTP.CloseIdleConnections()
	}
	writeCertificate(t, dir)
	pinned, err := daemon.NewClient(daemon.ClientOptions{Dir: dir})
	require.NoError(t, err)
	_, err = pinned.Status(t.Context())
	require.ErrorContains(t, err, "is not the one in")
}
