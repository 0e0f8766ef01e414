package daemon_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

func TestARestoredPendingKeyDoesNotJoinAgain(t *testing.T) {
	base, members := sparePorts(t, 2), filepath.Join(t.TempDir(), "members.txt")
	dirs := []string{t.TempDir(), t.TempDir()}
	var lines []string
	for i, dir := range dirs {
		line, err := daemon.Prepare(daemon.HostOptions{Dir: dir, Address: fmt.Sprintf("127.0.0.1:%d", base+i)})
		require.NoError(t, err)
		lines = append(lines, line)
	}
	require.NoError(t, os.WriteFile(members, []byte(strings.Join(lines, "\n")), 0o600))
	join := func(i int) error {
		_, err := daemon.Join(t.Context(), daemon.JoinOptions{Dir: dirs[i], MembersFile: members, Rules: traces.Preset(traces.Quorum), NewKey: i == 0})
		return err
	}
	key, pending, db := filepath.Join(dirs[1], "node.key"), filepath.Join(dirs[1], "pending.key"), filepath.Join(dirs[1], "store.db")

	require.NoError(t, join(0))
	c, stopWitness := run(t, daemon.Options{Dir: dirs[0]})
	require.NoError(t, join(1), "a member may join late")
	require.NoError(t, os.Rename(key, pending))
	require.NoError(t, join(1), "or again, after a join that was cut short")
	_, stop := run(t, daemon.Options{Dir: dirs[1]})
	_, err := c.Submit(t.Context(), "", []byte("both have voted"))
	require.NoError(t, err)
	stop()
	stopWitness()

	require.NoError(t, os.Rename(key, pending))
	require.ErrorContains(t, join(1), "store.db has been used")
	require.NoError(t, os.Remove(db))
	run(t, daemon.Options{Dir: dirs[0]})
	require.ErrorContains(t, join(1), "nodes [0] have met it")
	require.NoFileExists(t, db)
}

func TestALateFounderTakesThePresetOnlyIfTheOthersRunIt(t *testing.T) {
	for _, running := range []traces.Rules{traces.Preset(traces.Quorum), daemon.DefaultRules()} {
		base, members := sparePorts(t, 2), filepath.Join(t.TempDir(), "members.txt")
		dirs, lines := []string{t.TempDir(), t.TempDir()}, ""
		for i, dir := range dirs {
			line, err := daemon.Prepare(daemon.HostOptions{Dir: dir, Address: fmt.Sprintf("127.0.0.1:%d", base+i)})
			require.NoError(t, err)
			lines += line + "\n"
		}
		require.NoError(t, os.WriteFile(members, []byte(lines), 0o600))
		_, err := daemon.Join(t.Context(), daemon.JoinOptions{Dir: dirs[0], MembersFile: members, Rules: running, NewKey: true})
		require.NoError(t, err)
		c, _ := run(t, daemon.Options{Dir: dirs[0]})

		layout, err := daemon.Join(t.Context(), daemon.JoinOptions{Dir: dirs[1], MembersFile: members, Rules: daemon.DefaultRules(), OrPreset: true})
		require.NoError(t, err)
		require.Equal(t, running.String(), layout.Rules)
		run(t, daemon.Options{Dir: dirs[1]})
		_, err = c.Submit(t.Context(), "", []byte("both vote"))
		require.NoError(t, err)
	}
}
