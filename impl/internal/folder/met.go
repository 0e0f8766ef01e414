package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/becp/becp/traces"
)

// Met is the members that a node has ever been connected to, as an empty file for each.
// They are not synced: each of the other members keeps the same note.
type Met struct{ dir string }

// Met returns the node's notes.
func (f *Folder) Met() Met { return Met{filepath.Join(f.Dir, metDir)} }

// Has reports whether a member is noted.
func (m Met) Has(id traces.NodeID) bool { return exists(NodeDir(m.dir, int(id))) }

// Add notes a member.
func (m Met) Add(id traces.NodeID) error {
	if m.Has(id) {
		return nil
	}
	if err := os.Mkdir(m.dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return os.WriteFile(NodeDir(m.dir, int(id)), nil, publicMode)
}
