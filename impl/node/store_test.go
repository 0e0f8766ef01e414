package node_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
)

func openStore(t testing.TB, path string) *store.File {
	file, err := store.Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func newFile(t testing.TB, id node.Identity) (*store.File, string) {
	path := filepath.Join(t.TempDir(), "store.db")
	require.NoError(t, node.CreateStore(path, id))
	return openStore(t, path), path
}

// The sample is node 0 of three. It has confirmed "first", which is in its index,
// has voted for a block with "second", and has accepted "third".
func TestVersion1Sample(t *testing.T) {
	packed, err := os.ReadFile("testdata/store-v1.db.gz")
	require.NoError(t, err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	require.NoError(t, err)
	content, err := io.ReadAll(unpacker)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "store.db")
	require.NoError(t, os.WriteFile(path, content, 0o600))

	report, err := node.VerifyStore(t.Context(), path)
	require.NoError(t, err)
	assert.Equal(t, node.StoreReport{Identity: identity(3), Height: 1, Head: report.Head, Txs: 1, Pending: 1, Accepted: 1}, report)

	r := newRig(t, node.Config{Identity: identity(3), Store: openStore(t, path)})
	receipt, err := r.submit("first", "first").Wait(poll)
	require.NoError(t, err)
	assert.EqualValues(t, 1, receipt.Height)
	for _, key := range []string{"second", "third"} {
		_, err = r.Submit(key, []byte("other"))
		assert.Equal(t, key == "third", err != nil, "only an accepted transaction returns to the pool")
	}
}

func fileWithBlocks(t *testing.T, blocks int) (path string, content []byte) {
	file, path := newFile(t, identity(1))
	r := newRig(t, node.Config{Identity: identity(1), Store: file, Limits: node.Limits{IndexTxs: 1}})
	for height := 1; height <= blocks; height++ {
		r.confirm("", fmt.Sprintf("<block %d>", height)+strings.Repeat(".", 100*height))
	}
	require.NoError(t, r.Close())
	_, err := node.VerifyStore(t.Context(), path)
	require.ErrorIs(t, err, store.ErrLocked)
	require.NoError(t, file.Close())
	content, err = os.ReadFile(path)
	require.NoError(t, err)
	return path, content
}

func TestVerifyNamesTheFirstDamagedBlock(t *testing.T) {
	path, content := fileWithBlocks(t, 12)
	for _, height := range []string{"9", "4"} {
		content = bytes.ReplaceAll(content, []byte("<block "+height+">"), []byte("<BLOCK "+height+">"))
	}
	require.NoError(t, os.WriteFile(path, content, 0o600))
	report, err := node.VerifyStore(t.Context(), path)
	assert.EqualError(t, err, "block 4 is damaged: its body does not match the hash in its header")
	assert.EqualValues(t, 3, report.Height)

	r := newRig(t, node.Config{Identity: identity(1), Store: openStore(t, path)})
	_, err = r.Blocks(1, 10)
	assert.ErrorIs(t, err, store.ErrDamaged, "a damaged block is never served")
}

// A page of noise is reported as damage, or else was not in use. It never causes a panic.
func TestVerifySurvivesAnyDamagedPage(t *testing.T) {
	path, content := fileWithBlocks(t, 20)
	whole, err := node.VerifyStore(t.Context(), path)
	require.NoError(t, err)
	noise, page, found := rand.NewChaCha8([32]byte{}), os.Getpagesize(), 0
	const pageHeader = 16
	for start := 2 * page; start < len(content); start += page { // The first two are bbolt's pair of roots.
		for _, spared := range []int{0, pageHeader} {
			damaged, path := bytes.Clone(content), filepath.Join(t.TempDir(), "store.db")
			_, _ = noise.Read(damaged[start+spared : start+page])
			require.NoError(t, os.WriteFile(path, damaged, 0o600))
			report, err := node.VerifyStore(t.Context(), path)
			if err == nil {
				require.Equal(t, whole, report)
				continue
			}
			var damage *node.DamageError
			require.ErrorAs(t, err, &damage)
			found++
		}
	}
	assert.Greater(t, found, 20)
}
