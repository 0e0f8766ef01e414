package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// The node finds these methods by assertion, so nothing else would notice if they changed.
var _ interface {
	AwaitRoom(context.Context, traces.NodeID)
	Probe(context.Context, traces.NodeID) (int, error)
} = (*transport.Transport)(nil)

// directory implements node.Directory.
type directory struct {
	cluster *folder.Cluster
	network *transport.Transport
	log     *slog.Logger
}

func (d directory) Known() []node.Member {
	var known []node.Member
	for id, m := range d.cluster.All {
		known = append(known, node.Member{Node: id, Key: m.Key, Address: m.Address})
		if m.Removed {
			known[len(known)-1].Role = node.Removed
		}
	}
	return known
}

func (d directory) Update(m node.Member) {
	if m.Role == node.Removed {
		d.network.Remove(m.Node)
		return
	}
	// A newcomer replays the adding of members that it already knows to be gone.
	if err := d.network.Add(m.Node, transport.Member{Key: m.Key, Address: m.Address}); err != nil && !errors.Is(err, transport.ErrRemoved) {
		d.log.Error("cannot admit a member that the chain has added; check cluster.toml", "peer", m.Node, "error", err)
	}
}

func (d directory) Vouch(m node.Member) []byte { return d.network.Vouch(m.Node, m.Key) }

// ParseMemberLine reads a line that Prepare returned, for [client.Client.AddMember].
func ParseMemberLine(line string) (client.NewMember, error) {
	m, err := folder.ParseMemberLine(line)
	return client.NewMember{Key: folder.FormatKey(m.Key), Address: m.Address}, err
}

// JoinRunning makes a prepared folder a member of the running cluster that c calls, and creates its store.
// The folder's key must have been added, and must not have run before.
func JoinRunning(ctx context.Context, dir string, c *client.Client) (*Layout, error) {
	key, err := folder.PendingKey(dir)
	if err != nil {
		return nil, err
	}
	list, self, err := awaitOwnEntry(ctx, c, folder.FormatKey(key))
	if err != nil {
		return nil, err
	}
	cluster, err := clusterOf(&list, self.Node)
	if err != nil {
		return nil, fmt.Errorf("the members that %s lists: %w", c.URL, err)
	}
	checkNew := func(f *folder.Folder) error {
		switch {
		case self.Role == client.Removed:
			return fmt.Errorf("the key of %s is that of node %d, which was removed; make a new folder with a new key", dir, f.Self)
		case int(f.Self) < list.Founders:
			return fmt.Errorf("the key of %s is that of node %d, a founder, which joins with --members", dir, f.Self)
		case self.Role != client.Learner:
			return errHasRun(f, fmt.Sprintf("node %d is a voter", f.Self))
		}
		return checkNeverRan(ctx, f)
	}
	f, err := folder.Join(dir, cluster, checkNew, createStore)
	if err != nil {
		return nil, err
	}
	return layoutOf(f), nil
}

// awaitOwnEntry allows for a node that has not yet heard of what another has just confirmed.
func awaitOwnEntry(ctx context.Context, c *client.Client, key string) (client.MemberList, client.Member, error) {
	const tries, pause = 20, 100 * time.Millisecond
	for try := 1; ; try++ {
		list, err := c.MembersFor(ctx, key)
		if err != nil {
			return list, client.Member{}, err
		}
		if i := slices.IndexFunc(list.Members, func(m client.Member) bool { return m.Key == key }); i >= 0 {
			return list, list.Members[i], nil
		} else if try == tries {
			return list, client.Member{}, fmt.Errorf(`the cluster has not added this folder's key; first run: becp member add "%s HOST:PORT" --api %s`, key, c.URL)
		}
		time.Sleep(pause)
	}
}

func clusterOf(list *client.MemberList, self traces.NodeID) (c folder.Cluster, err error) {
	if c.Rules, err = traces.ReadRules("its rules", strings.NewReader(list.RulesFile)); err != nil {
		return c, err
	}
	for i, listed := range list.Members {
		m, err := folder.ParseMember(listed.Key, listed.Address)
		if err != nil || int(listed.Node) != i {
			return c, fmt.Errorf("entry %d is not node %d with a key and an address", i, i)
		}
		if listed.Role == client.Removed {
			m.Address, m.Removed = "", true
		}
		switch {
		case i < list.Founders:
			c.Members = append(c.Members, m)
		case listed.Node == self:
			c.Added = append(c.Added, folder.Added{Node: self, Member: m, Voucher: list.Voucher})
		default:
			c.Added = append(c.Added, folder.Added{Node: listed.Node, Member: m})
		}
	}
	if c.ID() != list.Cluster {
		return c, errors.New("the founders' keys do not make the cluster's id")
	}
	return c, nil
}
