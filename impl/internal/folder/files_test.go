package folder

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/traces"
)

// content is what a sync of a path makes durable: a file's bytes, or the names in a folder.
func content(t *testing.T, path string) string {
	if entries, err := os.ReadDir(path); err == nil {
		return fmt.Sprint(entries)
	}
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func prepareAndJoin(dir string, between func()) error {
	member, err := Prepare(dir, "127.0.0.2:7400", Settings{API: ":7400", Cycle: time.Second})
	if err != nil {
		return err
	}
	between()
	_, err = Join(dir, Cluster{Rules: traces.Preset(traces.Quorum), Members: []Member{member}}, nil, touchStore)
	return err
}

func TestAPowerCutTakesNothingThatWasReported(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "two", "levels")
	durable := map[string]string{}
	storeBeforeKey := false
	defer fsync.Observe(func(path string) error {
		names := content(t, path)
		durable[strings.Replace(path, pendingKeyFile, keyFile, 1)] = names
		storeBeforeKey = storeBeforeKey || path == dir &&
			strings.Contains(names, pendingKeyFile) && strings.Contains(names, storeFile) && strings.Contains(names, clusterFile)
		return nil
	})()
	allIsDurable := func() {
		require.NoError(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			synced, found := durable[strings.Replace(path, pendingKeyFile, keyFile, 1)]
			require.True(t, found, path)
			require.Equal(t, content(t, path), synced, path)
			return err
		}))
	}
	require.NoError(t, prepareAndJoin(dir, allIsDurable))
	allIsDurable()
	require.True(t, storeBeforeKey, "a key that has joined must find its store")
}

func TestEveryFailedSyncIsReported(t *testing.T) {
	failure := errors.New("the disk failed")
	for failing := 1; ; failing++ {
		syncs := 0
		stop := fsync.Observe(func(string) error {
			if syncs++; syncs == failing {
				return failure
			}
			return nil
		})
		err := prepareAndJoin(filepath.Join(t.TempDir(), "two", "levels"), func() {})
		if stop(); syncs < failing {
			require.NoError(t, err)
			require.Greater(t, syncs, 5)
			return
		}
		require.ErrorIs(t, err, failure, "sync %d", failing)
	}
}

func TestASecretIsOpenToItsGroupAtMost(t *testing.T) {
	path := saved(t, "secret")
	for mode, accepted := range map[fs.FileMode]bool{
		0o400: true, 0o600: true, 0o440: true, 0o640: true, 0o660: true, 0o604: false, 0o602: false, 0o601: false, 0o444: false,
	} {
		require.NoError(t, os.Chmod(path, mode))
		link := filepath.Join(t.TempDir(), "link") // as Kubernetes mounts it
		require.NoError(t, os.Symlink(path, link))
		_, err := readSecret(link)
		require.Equal(t, accepted, err == nil, mode)
	}
}

func TestOnlyThisMachineIsLoopback(t *testing.T) {
	for _, host := range []string{"localhost", "LOCALHOST", "127.0.0.1", "127.255.0.9", "::1", "::ffff:127.0.0.1"} {
		require.True(t, IsLoopback(host), host)
	}
	for _, host := range []string{"", "0.0.0.0", "::", "128.0.0.1", "10.0.0.1", "localhost.example", "notlocalhost", "127.0.0.1.example", "::2"} {
		require.False(t, IsLoopback(host), host)
	}
}

func TestAnAddressHasAHostAndAPort(t *testing.T) {
	longest := strings.Repeat("h", 253)
	for address, valid := range map[string]bool{
		"h:1": true, "h:65535": true, longest + ":1": true, "[fe80::1%eth0]:1": true,
		"h:0": false, "h:65536": false, longest + "h:1": false, "h": false, ":1": false, "[::%eth0]:1": false, "a@h:1": false, "h h:1": false,
	} {
		_, err := peerAddress(address)
		require.Equal(t, valid, err == nil, address)
	}
	parsed, err := url.Parse((&Settings{API: "[fe80::1%eth0]:1"}).URL())
	require.NoError(t, err)
	require.Equal(t, "fe80::1%eth0", parsed.Hostname())
}

func TestTheLongestListIsRead(t *testing.T) {
	c := Cluster{Rules: traces.Preset(traces.Quorum)}
	var lines strings.Builder
	for i := range MaxMembers + 1 {
		key := make(ed25519.PublicKey, ed25519.PublicKeySize)
		binary.BigEndian.PutUint32(key, uint32(i))
		c.Members = append(c.Members, Member{Key: key, Address: fmt.Sprintf("node%d.example:7400", i)})
		lines.WriteString(c.Members[i].String() + "\n")
	}
	_, err := ReadMembers(saved(t, lines.String()))
	require.ErrorContains(t, err, "f:100001: more than the limit of 100000 members")
	c.Members = c.Members[:MaxMembers]
	read, err := readCluster(saved(t, c.toml()))
	require.NoError(t, err)
	require.Equal(t, c.ID(), read.ID())
}
