package store

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Only a power cut would show a missing sync, since the page cache outlives a killed process.
// So this looks at what bbolt was told.
func TestCommitsAreSynced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	for _, open := range []func(string) (*File, error){Create, Open} {
		f, err := open(path)
		require.NoError(t, err)
		assert.False(t, f.db.NoSync || f.db.NoGrowSync)
		require.NoError(t, f.Close())
	}
}
