package spill

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTablesActLikeMaps(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	store, random := NewStore(3*pageBytes), rand.New(rand.NewPCG(1, 2))
	tables, plain := []*Table{store.NewTable(8), store.NewTable(8)}, []map[uint64][]byte{{}, {}}
	for key := range uint64(20_000) {
		i, value := random.IntN(2), binary.BigEndian.AppendUint64(nil, random.Uint64())
		tables[i].Append(key, value)
		plain[i][key] = value
		wanted := random.Uint64N(key + 2)
		require.Equal(t, plain[i][wanted], tables[i].Find(wanted))
	}
	require.NoError(t, store.Err())
	require.Len(t, store.resident, 3)
	store.Close()
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, left)
}
