package fsync

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Linux refuses to sync a pipe or the null device, which shows that it was asked.
func TestTheSystemIsAsked(t *testing.T) {
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer reader.Close()
	defer writer.Close()
	require.ErrorIs(t, File(writer), syscall.EINVAL)
	require.ErrorIs(t, Folder(os.DevNull), syscall.EINVAL)
	require.ErrorIs(t, Folder(filepath.Join(t.TempDir(), "missing")), fs.ErrNotExist)
	require.NoError(t, Folder(t.TempDir()))
}
