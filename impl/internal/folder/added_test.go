package folder

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

const clusterV2 = `version = 2

[rules]
base = "quorum"

[[member]]
key = "ed25519:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
removed = true

[[added]]
node = 3
key = "ed25519:CAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
voucher = "AQI"

[[added]]
node = 1
key = "ed25519:BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
address = "b.example:7400"
`

func TestVersion2OfTheClusterFile(t *testing.T) {
	for _, text := range asPeopleSaveIt(t, clusterV2) {
		c, err := readCluster(saved(t, text))
		require.NoError(t, err)
		require.True(t, c.Members[0].Removed)
		require.Equal(t, traces.NodeID(3), c.find(c.Added[1].Key))
		require.Equal(t, []byte{1, 2}, (&Folder{Cluster: c, Self: 3}).Voucher())
		require.Equal(t, (&Cluster{Members: c.Members}).ID(), c.ID(), "later members do not rename a cluster")

		require.Contains(t, c.toml(), "version = 2\n")
		again, err := readCluster(saved(t, c.toml()))
		require.NoError(t, err)
		require.Equal(t, c, again)
	}
	for _, edit := range [][3]string{
		{"version = 2", "version = 3", `f:1: version "3" is not supported`},
		{"node = 1", "node = 3", "f:15: node 3 is already listed"},
		{"node = 1\n", "", "f:15: node is not set"},
		{"ed25519:B", "ed25519:C", "node 3 already has this key"},
		{"true", `"gone"`, "neither true nor false"},
		{"AQI", "?", "f:13: voucher"},
	} {
		_, err := readCluster(saved(t, strings.Replace(clusterV2, edit[0], edit[1], 1)))
		require.ErrorContains(t, err, edit[2])
	}
}

func TestDemoteAfterNeedsAUnit(t *testing.T) {
	s, err := readSettings(saved(t, settingsV1+"\ndemote-after = \"1M30s\"\n"))
	require.NoError(t, err)
	require.Equal(t, 90*time.Second, s.DemoteAfter)
	for _, bad := range []string{"30", `"-1s"`, `"soon"`} {
		_, err = readSettings(saved(t, settingsV1+"\ndemote-after = "+bad+"\n"))
		require.ErrorContains(t, err, "is not a time with its unit")
	}
}
