// Package folder makes and reads the folder of a node: its key, its settings,
// the member list and the place of its store. docs/guides/operating.md describes the files.
package folder

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"

	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Folder is a node's folder, read and checked.
type Folder struct {
	Dir      string
	Settings Settings
	Cluster  Cluster
	Self     traces.NodeID
	Key      ed25519.PrivateKey
}

// Read loads the folder of a node that has joined a cluster.
func Read(dir string) (*Folder, error) {
	settings, err := ReadSettings(dir)
	if err != nil {
		return nil, err
	}
	keyPath, clusterPath := filepath.Join(dir, keyFile), filepath.Join(dir, clusterFile)
	if !exists(keyPath) && exists(filepath.Join(dir, pendingKeyFile)) {
		return nil, fmt.Errorf(`%s has not joined a cluster yet; run becp init --dir %s --members FILE or --join URL, `+
			`unless the folder is a restored copy and its key has run: then see "A lost store" in docs/guides/backup.md`, dir, dir)
	}
	f := &Folder{Dir: dir, Settings: settings}
	if f.Cluster, err = readCluster(clusterPath); err != nil {
		return nil, err
	}
	if f.Settings.DemoteAfter > 0 && f.Cluster.Rules.Base != traces.Quorum {
		return nil, textfile.Errorf(filepath.Join(dir, settingsFile), 0, "demote-after needs the quorum rules, and this cluster has %v", f.Cluster.Rules)
	}
	if f.Key, err = readKey(keyPath); err != nil {
		return nil, err
	}
	public := f.Key.Public().(ed25519.PublicKey)
	if f.Self = f.Cluster.find(public); f.Self == traces.NoNode {
		return nil, textfile.Errorf(keyPath, 0, "this key (%s) is not a member in %s", FormatKey(public), clusterPath)
	}
	return f, nil
}

// ReadSettings loads only node.toml, which is all that a client needs.
func ReadSettings(dir string) (Settings, error) {
	path := filepath.Join(dir, settingsFile)
	if exists(path) {
		return readSettings(path)
	}
	if first := NodeDir(dir, 0); exists(filepath.Join(first, settingsFile)) {
		return Settings{}, fmt.Errorf("%s holds a whole cluster; name one node, as in --dir %s", dir, first)
	}
	return Settings{}, fmt.Errorf("%s is not a node folder, since %s is missing; becp init makes one", dir, path)
}

// NodeDir returns the folder of one node of a cluster on one machine.
func NodeDir(dir string, node int) string { return filepath.Join(dir, fmt.Sprintf("node%d", node)) }

// Resolve returns the path that a setting of the node in dir names.
func Resolve(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// Token returns the API's bearer token, or "" if it needs none.
func (f *Folder) Token() (string, error) {
	if f.Settings.TokenFile == "" {
		return "", nil
	}
	return ReadToken(Resolve(f.Dir, f.Settings.TokenFile))
}
