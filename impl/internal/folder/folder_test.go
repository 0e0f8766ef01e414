package folder

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/becp/becp/traces"
)

// The files of version 1, which every later release must still read.
const (
	keyA = "ed25519:iojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1w"
	keyB = "ed25519:gTl3Dqh9F19Wo1Rmw0x-zMuNipG07jeiXfYPW4_Js5Q"

	settingsV1 = `version = 1
listen = ":7400"
cycle = "20ms"
log-level = "warn"
api = "0.0.0.0:8400"
token-file = "api.token"
tls-cert = "api.crt"
tls-key = "api.key"
pool-txs = 1_000
pool-bytes = 65536
`
	clusterV1 = `version = 1

[rules]
version = 1
base = "repaired"
psi = 3

[[member]] # node 0
key = "` + keyA + `"
address = "a.example:7400"

[[member]] # node 1
key = "` + keyB + `"
`
)

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "f")
	require.NoError(t, os.WriteFile(path, []byte(text), secretMode))
	return path
}

func asPeopleSaveIt(t *testing.T, text string) []string {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	return []string{text, utf16, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n\r\n"), strings.ReplaceAll(text, " ", "\t"), "# caf\xe9\n" + text}
}

func TestVersion1IsRead(t *testing.T) {
	for _, text := range asPeopleSaveIt(t, settingsV1) {
		s, err := readSettings(saved(t, text))
		require.NoError(t, err)
		require.Equal(t, Settings{
			Listen: ":7400", API: "0.0.0.0:8400", Cycle: 20 * time.Millisecond, TokenFile: "api.token", TLSCert: "api.crt", TLSKey: "api.key",
			LogLevel: slog.LevelWarn, PoolTxs: 1000, PoolBytes: 65536,
		}, s)
		require.Equal(t, "https://localhost:8400", s.URL())
	}
	for _, text := range asPeopleSaveIt(t, clusterV1) {
		c, err := readCluster(saved(t, text))
		require.NoError(t, err)
		require.Equal(t, "repaired (psi 3)", c.Rules.String())
		require.Equal(t, []traces.NodeID{0}, c.Bootstrap())
		require.Equal(t, "04748a4087f68d12", c.ID().String()[:16])
		require.Contains(t, c.toml(), clusterV1)
	}
	for _, text := range asPeopleSaveIt(t, "# two hosts\n"+keyA+" a.example:7400\n\ufeff"+keyB+"\n") {
		members, err := ReadMembers(saved(t, text))
		require.NoError(t, err)
		require.Len(t, members, 2)
		require.Equal(t, []string{keyA + " a.example:7400", keyB}, []string{members[0].String(), members[1].String()})
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for _, c := range [][3]string{
		{"version = 1", "version = 2", `f:1: version "2" is not supported`},
		{"version = 1", "", "f:1: no version is set"},
		{"listen", "lisen", `f:2: unknown key "lisen" (did you mean "listen"?)`},
		{":7400", ":74000", "f:2: listen:"},
		{`"20ms"`, "20", `f:3: cycle: "20" is not a time with its unit`},
		{`"20ms"`, "20ms", "f:3: not valid TOML"},
		{"20ms", "1ns", "f:3: cycle: 1ns is outside the limits"},
		{`cycle = "20ms"`, "", "f: cycle is not set"},
		{"1_000", "0", `f:9: pool-txs: "0" is not a whole number`},
		{"warn", "loud", `f:4: log-level: unknown level "loud"`},
		{`token-file = "api.token"`, "", "f:5: api: 0.0.0.0:8400 is not a loopback address, so it needs a token"},
		{`tls-key = "api.key"`, "", "f:7: set both"},
		{"tls-key", "cycle", "f:8: cycle is already set on line 3"},
		{"tls-cert", "[tls]\ncert", "f:7: this file has no tables"},
	} {
		_, err := readSettings(saved(t, strings.Replace(settingsV1, c[0], c[1], 1)))
		require.ErrorContains(t, err, c[2])
	}
	for _, c := range [][3]string{
		{"psi = 3", "psi = 0", "f:6: psi must be"},
		{"repaired", "repared", `f:5: unknown rule set "repared"`},
		{"[[member]]", "[[members]]", `f:8: unknown table "members"`},
		{keyB, keyA, "f:12: node 0 already has this key"},
		{keyB, keyB[:30], "f:13: key:"},
		{"a.example", "0.0.0.0", "f:10: address: \"0.0.0.0:7400\" names no host"},
		{`address = "a.example:7400"`, "", "f: no member has an address"},
	} {
		_, err := readCluster(saved(t, strings.Replace(clusterV1, c[0], c[1], 1)))
		require.ErrorContains(t, err, c[2])
	}
	for text, want := range map[string]string{
		"":                                    "f: no member is listed",
		keyA + " a:1\n" + keyB + " a:1":       "f:2: node 0 already has the address a:1",
		keyA + " a:1 " + keyB + " b:1":        "f:1: \"" + keyB + "\" follows the address",
		"\n" + keyA + " http://a.example:740": "f:2: \"http://a.example:740\" is not HOST:PORT",
	} {
		_, err := ReadMembers(saved(t, text))
		require.ErrorContains(t, err, want)
	}
}

func touchStore(f *Folder) error { return writeFile(StorePath(f.Dir), "", secretMode) }

func prepared(t *testing.T, s Settings) (string, Cluster) {
	dir := filepath.Join(t.TempDir(), "node")
	s.Cycle = time.Second
	member, err := Prepare(dir, "127.0.0.2:7400", s)
	require.NoError(t, err)
	return dir, Cluster{Rules: traces.Preset(traces.Quorum), Members: []Member{member}}
}

func TestAKeyJoinsOnlyOnce(t *testing.T) {
	dir, cluster := prepared(t, Settings{})
	_, err := Read(dir)
	require.ErrorContains(t, err, "has not joined a cluster yet")
	_, other := prepared(t, Settings{})
	_, err = Join(dir, other, nil, touchStore)
	require.ErrorContains(t, err, "the members do not include the key")

	cutShort := errors.New("cut short")
	_, err = Join(dir, cluster, nil, func(f *Folder) error { return errors.Join(touchStore(f), cutShort) })
	require.ErrorIs(t, err, cutShort)
	joined, err := Join(dir, cluster, nil, touchStore)
	require.NoError(t, err)
	read, err := Read(dir)
	require.NoError(t, err)
	require.Equal(t, joined, read)
	require.Equal(t, "http://127.0.0.2:7400", read.Settings.URL())

	require.NoError(t, errors.Join(os.Remove(StorePath(dir)), os.Remove(filepath.Join(dir, clusterFile))))
	_, err = Join(dir, cluster, nil, touchStore)
	require.ErrorContains(t, err, "a key joins only once")
	_, err = Prepare(dir, "127.0.0.2:7400", Settings{Cycle: time.Second})
	require.ErrorContains(t, err, "never overwritten")
	require.NoFileExists(t, StorePath(dir))
}

func TestSecretsArePrivate(t *testing.T) {
	dir, cluster := prepared(t, Settings{API: ":7400"})
	f, err := Join(dir, cluster, nil, touchStore)
	require.NoError(t, err)
	token, err := f.Token()
	require.NoError(t, err)
	require.GreaterOrEqual(t, len(token), minTokenLength)
	for _, name := range []string{keyFile, tokenFile} {
		info, err := os.Stat(filepath.Join(dir, name))
		require.NoError(t, err)
		require.EqualValues(t, 0o600, info.Mode().Perm())
		require.NoError(t, os.Chmod(filepath.Join(dir, name), 0o644))
	}
	_, err = Read(dir)
	require.ErrorContains(t, err, "chmod 600")
	_, err = f.Token()
	require.ErrorContains(t, err, "chmod 600")
}

func TestATokenIsLongEnoughAndFitsAHeader(t *testing.T) {
	for _, length := range []int{16, 4096} {
		token, err := ReadToken(saved(t, strings.Repeat("t", length)+"\n"))
		require.NoError(t, err)
		require.Len(t, token, length)
	}
	for _, length := range []int{15, 4097} {
		_, err := ReadToken(saved(t, strings.Repeat("t", length)))
		require.ErrorContains(t, err, "at least 16 printable ASCII characters, up to the limit of 4096")
	}
}
