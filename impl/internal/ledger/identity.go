package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// The versions of the store's format. The second adds changes of members and abstaining.
const (
	firstVersion   = "1"
	membersVersion = "2"
)

func versionOf(needsMembers bool) string {
	if needsMembers {
		return membersVersion
	}
	return firstVersion
}

// ErrForeign marks a store that is not this member's.
var ErrForeign = errors.New("the store is not this node's")

// Identity is the member that a store belongs to.
type Identity struct {
	Cluster traces.Hash
	Self    traces.NodeID
	Members int // the founders
	Rules   traces.Rules
}

// CoreConfig returns the member's configuration of the rules.
func (id *Identity) CoreConfig(confirmed traces.Ledger) core.Config {
	cfg := core.Config{Rules: id.Rules, Members: id.Members, Self: id.Self, Open: id.Rules.Base == traces.Quorum}
	if id.Rules.CatchUp { // Without it a height can be confirmed twice, and the ledger keeps the first.
		cfg.Ledger = confirmed
	}
	return cfg
}

// joined reports whether the member came after the founders.
func (id *Identity) joined() bool { return int(id.Self) >= id.Members }

// Init makes an empty store the store of a member that has never run.
func Init(s store.Store, id Identity) error {
	if _, err := core.New(id.CoreConfig(traces.Chain{})); err != nil {
		return err
	}
	keys, err := s.Keys(store.Meta, nil)
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		return errors.New("the store is not empty")
	}
	done := make(chan error, 1)
	s.Commit([]store.Write{
		{Table: store.Meta, Key: []byte(versionKey), Value: []byte(versionOf(id.joined()))},
		metaWrite(identityKey, identityRecord{Cluster: id.Cluster, Self: id.Self, Members: id.Members, Rules: id.Rules.TOML()}),
		metaWrite(heightsKey, heightsRecord{}),
		metaWrite(stateKey, nil),
	}, func(err error) { done <- err })
	return <-done
}

// HasRun reports whether a node was ever started on a store.
func HasRun(s store.Store) (bool, error) {
	state, err := s.Get(store.Meta, []byte(stateKey))
	return state != nil && !bytes.Equal(state, metaWrite(stateKey, nil).Value), err
}

func readIdentity(s store.Store) (Identity, error) {
	version, err := s.Get(store.Meta, []byte(versionKey))
	switch {
	case err != nil:
		return Identity{}, err
	case version == nil:
		return Identity{}, fmt.Errorf("%w: it was never initialised", ErrForeign)
	case string(version) != firstVersion && string(version) != membersVersion:
		return Identity{}, fmt.Errorf("store version %.20q is not supported; this release reads versions %s and %s", version, firstVersion, membersVersion)
	}
	r, err := readMeta[identityRecord](s, identityKey)
	if err != nil {
		return Identity{}, err
	}
	rules, err := traces.ReadRules("the rules of the store", strings.NewReader(r.Rules))
	return Identity{r.Cluster, r.Self, r.Members, rules}, err
}

// owns reports how a store's identity differs from the member's.
func (id *Identity) owns(stored *Identity) error {
	switch {
	case stored.Rules.String() != id.Rules.String():
		return fmt.Errorf("%w: its rules are %v, not %v", ErrForeign, stored.Rules, id.Rules)
	case stored.Members != id.Members:
		return fmt.Errorf("%w: its cluster has %d members, not %d", ErrForeign, stored.Members, id.Members)
	case stored.Cluster != id.Cluster:
		return fmt.Errorf("%w: it belongs to cluster %.12s, not %.12s", ErrForeign, stored.Cluster, id.Cluster)
	case stored.Self != id.Self:
		return fmt.Errorf("%w: it belongs to node %d, not node %d", ErrForeign, stored.Self, id.Self)
	}
	return nil
}
