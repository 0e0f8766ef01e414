package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/internal/textfile"
)

// The files of a node folder.
const (
	settingsFile   = "node.toml"
	clusterFile    = "cluster.toml"
	keyFile        = "node.key"
	pendingKeyFile = "pending.key" // the key until it joins a cluster, which it can do only once
	tokenFile      = "api.token"
	adminTokenFile = "admin.token"
	storeFile      = "store.db"
	metDir         = "met"
)

const (
	secretMode   = 0o600
	publicMode   = 0o644
	maxFileBytes = 1 << 20
	maxListBytes = 40 << 20 // of a file that lists members: 100,000 with names of the greatest length
)

// StorePath returns where the node in a folder keeps its ledger and votes.
func StorePath(dir string) string { return filepath.Join(dir, storeFile) }

func readText(path string) ([]byte, error) { return readUpTo(path, maxFileBytes) }

func readUpTo(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return textfile.ReadAll(path, f, limit)
}

// writeFile makes a new file durably. It never replaces one.
func writeFile(path, text string, mode fs.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, fsync.File(f), f.Close())
}

// makeFolder makes a folder and any that are missing above it, and makes their names durable.
func makeFolder(dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if !exists(parent) && parent != dir {
		if err := makeFolder(parent); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return fsync.Folder(parent)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
