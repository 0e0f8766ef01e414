package node_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

type emptyDirectory struct{}

func (emptyDirectory) Known() []node.Member     { return nil }
func (emptyDirectory) Update(node.Member)       {}
func (emptyDirectory) Vouch(node.Member) []byte { return nil }

// grownCluster is a lone founder that has added a learner in block 1.
func grownCluster(t *testing.T) *rig {
	r := newRig(t, node.Config{Identity: identity(1), Directory: emptyDirectory{}})
	r.level = 1
	_, err := r.SubmitChange(traces.Add, node.Member{Key: []byte("key"), Address: "learner:1"})
	require.NoError(t, err)
	r.cycle()
	require.Len(t, r.Members(), 2)
	return r
}

func TestAClusterThatHasGrownNeedsATransport(t *testing.T) {
	r := grownCluster(t)
	require.NoError(t, r.Close())
	_, err := node.New(node.Config{Identity: identity(1), Cycle: time.Second, Store: r.Store})
	require.ErrorContains(t, err, "needs a transport")
}

func TestARemovedNodePromisesNothingThatItTookBefore(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3)})
	ticket := r.submit("", "taken while it was cut off")
	r.TurnedAway()
	require.ErrorIs(t, ticket.Accept(poll), node.ErrRemoved)
	_, err := r.Lookup(ticket.ID)
	require.ErrorIs(t, err, node.ErrRemoved)
}
