package folder

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/traces"
)

// Prepare makes a folder with a new key and the given settings, and returns how
// the others will know the node. address is where they reach it; it may be empty
// if Listen is set. Without Listen or API, both take the port of address.
func Prepare(dir, address string, s Settings) (Member, error) {
	if err := s.fillFrom(address); err != nil {
		return Member{}, err
	}
	for _, name := range []string{keyFile, pendingKeyFile, settingsFile, clusterFile, storeFile, tokenFile, adminTokenFile} {
		if path := filepath.Join(dir, name); exists(path) {
			return Member{}, fmt.Errorf("%s already exists, and a node is never overwritten; choose another folder", path)
		}
	}
	if err := makeFolder(dir); err != nil {
		return Member{}, err
	}
	key, err := writeNewKey(filepath.Join(dir, pendingKeyFile))
	if err != nil {
		return Member{}, err
	}
	if !loopbackAddress(s.API) {
		s.TokenFile = tokenFile
		for _, name := range []string{tokenFile, adminTokenFile} {
			if err := writeFile(filepath.Join(dir, name), rand.Text()+"\n", secretMode); err != nil {
				return Member{}, err
			}
		}
	}
	if err := writeFile(filepath.Join(dir, settingsFile), s.toml(), publicMode); err != nil {
		return Member{}, err
	}
	return Member{Key: key, Address: address}, fsync.Folder(dir)
}

func (s *Settings) fillFrom(address string) error {
	if address != "" {
		if _, err := peerAddress(address); err != nil {
			return fmt.Errorf("address: %w", err)
		}
		host, port, _ := net.SplitHostPort(address)
		if _, err := netip.ParseAddr(host); err != nil && !IsLoopback(host) {
			host = "" // a name may resolve to something else on its own host
		}
		s.Listen = cmp.Or(s.Listen, net.JoinHostPort(host, port))
	}
	if _, err := listenAddress(s.Listen); err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	host, port, _ := net.SplitHostPort(s.Listen)
	if !IsLoopback(host) {
		host = "127.0.0.1"
	}
	s.API = cmp.Or(s.API, net.JoinHostPort(host, port))
	if _, err := listenAddress(s.API); err != nil {
		return fmt.Errorf("api: %w", err)
	}
	return checkCycle(s.Cycle)
}

func checkPending(dir string) error {
	if exists(filepath.Join(dir, keyFile)) || !exists(filepath.Join(dir, pendingKeyFile)) {
		return fmt.Errorf(`%s has already joined a cluster, and a key joins only once; see "A lost store" in docs/guides/backup.md`, dir)
	}
	return nil
}

// PendingKey returns the public key of a folder that is prepared, and has not joined a cluster.
func PendingKey(dir string) (ed25519.PublicKey, error) {
	if _, err := ReadSettings(dir); err != nil {
		return nil, err
	}
	if err := checkPending(dir); err != nil {
		return nil, err
	}
	key, err := readKey(filepath.Join(dir, pendingKeyFile))
	if err != nil {
		return nil, err
	}
	return key.Public().(ed25519.PublicKey), nil
}

// Join makes a prepared folder a member of a cluster. createStore is called to
// make its empty store. A key joins once and never again, even if the store is
// lost: a member that started afresh would have forgotten its votes.
// The folder may be an old copy, so checkNew, unless it is nil, is asked before anything changes.
func Join(dir string, c Cluster, checkNew, createStore func(*Folder) error) (*Folder, error) {
	settings, err := ReadSettings(dir)
	if err != nil {
		return nil, err
	}
	pendingPath, keyPath := filepath.Join(dir, pendingKeyFile), filepath.Join(dir, keyFile)
	if err := checkPending(dir); err != nil {
		return nil, err
	}
	f := &Folder{Dir: dir, Settings: settings, Cluster: c}
	if f.Key, err = readKey(pendingPath); err != nil {
		return nil, err
	}
	public := f.Key.Public().(ed25519.PublicKey)
	if f.Self = c.find(public); f.Self == traces.NoNode {
		return nil, fmt.Errorf("the members do not include the key of %s, which is %s", dir, FormatKey(public))
	}
	if checkNew != nil {
		if err := checkNew(f); err != nil {
			return nil, err
		}
	}
	// The key has not run, so these can only be left from a Join that was cut short.
	for _, name := range []string{clusterFile, storeFile} {
		if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if err := writeFile(filepath.Join(dir, clusterFile), c.toml(), publicMode); err != nil {
		return nil, err
	}
	if err := errors.Join(createStore(f), fsync.Folder(dir)); err != nil {
		return nil, err
	}
	if err := os.Rename(pendingPath, keyPath); err != nil {
		return nil, err
	}
	return f, fsync.Folder(dir)
}
