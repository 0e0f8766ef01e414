//go:build unix

package store_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/store"
)

// site is a folder "node" with a store, beside which copies are made.
type site struct {
	t    *testing.T
	dir  string
	file *store.File
}

func newSite(t *testing.T) *site {
	s := &site{t: t, dir: t.TempDir()}
	s.sh("mkdir node")
	var err error
	s.file, err = store.Create(s.path())
	require.NoError(t, err)
	t.Cleanup(func() { s.file.Close() })
	s.vote()
	return s
}

func (s *site) path() string { return filepath.Join(s.dir, "node", "store.db") }

func (s *site) sh(command string) {
	time.Sleep(12 * time.Millisecond) // the kernel may date files by a clock that ticks every 10 ms
	cmd := exec.Command("sh", "-ec", command)
	cmd.Dir = s.dir
	output, err := cmd.CombinedOutput()
	require.NoError(s.t, err, "%s: %s", command, output)
}

func (s *site) vote() {
	require.NoError(s.t, commit(s.file, store.Write{Key: []byte("vote"), Value: []byte(time.Now().String())}))
}

func (s *site) stop(killed bool) {
	if killed {
		s.file.Abandon()
	}
	require.NoError(s.t, s.file.Close())
}

func (s *site) start() doubt.Doubt {
	var err error
	s.file, err = store.Open(s.path())
	require.NoError(s.t, err)
	note, err := s.file.Get(store.Meta, []byte(doubt.Key))
	require.NoError(s.t, err)
	d, err := doubt.Decode(note)
	require.NoError(s.t, err)
	return d
}

func TestEveryWayOfRestoringRaisesDoubt(t *testing.T) {
	for restore, certain := range map[string]bool{
		"cp copy/store.db node/":                                  true,
		"cp -a copy/store.db node/new; mv node/new node/store.db": true,
		"cp -a copy/store.db copy/store.db.mark0 node/":           true, // as when rsync skips a file by its size and time
		"cp -a copy/store.db copy/store.db.mark1 node/":           true,
		"rm -r node; mkdir node; cp copy/store.db node/":          false,
		"rm -r node; cp -a copy node":                             false,
		"rm -r node; mv copy node":                                false,
		"cp copy/* node/":                                         false,
		"cp -a copy/. node/":                                      false, // in place and with the old times, like rsync --inplace
		"tar -C copy -c . | tar -C node -x":                       false,
		"tar -C copy -c . | tar -C node -x --overwrite":           false,
	} {
		t.Run(restore, func(t *testing.T) {
			t.Parallel()
			for variant := range 4 {
				hot, killed, s := variant&1 != 0, variant&2 != 0, newSite(t)
				if !hot {
					s.stop(false)
				}
				if s.sh("cp -a node copy"); !hot {
					require.Zero(t, s.start())
				}
				s.vote()
				s.vote()
				s.stop(killed)
				s.sh(restore)
				assert.Equal(t, hot && !strings.Contains(restore, "mkdir") || certain, store.MayBeTorn(s.path()))
				found := s.start()
				assert.NotEmpty(t, found.Reason, "hot %v, killed %v", hot, killed)
				assert.Equal(t, certain, found.Certain, "hot %v, killed %v", hot, killed)
				s.stop(killed)
				assert.Equal(t, found, s.start(), "the doubt stays until the node removes it")
			}
		})
	}
}

func TestCrashesRenamesAndBackupsRaiseNoDoubt(t *testing.T) {
	s := newSite(t)
	for round := range 8 {
		for range round / 2 {
			s.vote()
		}
		s.stop(round%2 == 0)
		s.sh("tar -cf backup.tar node; mv node elsewhere; mv elsewhere node")
		require.False(t, store.MayBeTorn(s.path()))
		require.Zero(t, s.start())
	}

	s.file.Abandon() // killed between a commit and its mark
	s.vote()
	s.stop(true)
	require.Zero(t, s.start())
}

func TestASuspicionDoesNotWeakenACertainty(t *testing.T) {
	s := newSite(t)
	s.sh("cp node/store.db old")
	s.vote()
	s.stop(false)
	s.sh("cp old node/store.db")
	require.True(t, s.start().Certain)
	s.stop(false)
	require.NoError(t, os.WriteFile(s.path()+".mark0", []byte("damaged"), 0o600))
	require.True(t, s.start().Certain)
}
