package store

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/fsync"
)

// Open syncs too, since the file may just have been moved or copied there.
func TestAStoresNameIsDurableBeforeItIsUsed(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "store.db")
	var synced int
	var failure error
	defer fsync.Observe(func(name string) error {
		if name != dir {
			return nil
		}
		require.FileExists(t, path)
		synced++
		return failure
	})()
	for _, open := range []func(string) (*File, error){Create, Open} {
		failure = errors.New("the disk failed")
		_, err := open(path)
		require.ErrorIs(t, err, failure)

		synced, failure = 0, nil
		f, err := open(path)
		require.NoError(t, err)
		require.Positive(t, synced)
		require.False(t, f.db.NoSync || f.db.NoGrowSync)
		require.NoError(t, f.Close())
	}
}
