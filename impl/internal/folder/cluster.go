package folder

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// MaxMembers is the limit on the size of a real cluster.
const MaxMembers = node.MaxMembers

// Member is one node as the others know it.
type Member struct {
	Key ed25519.PublicKey
	// Address is where the member's peers reach it. If it is empty they learn
	// it from each other, once the member has called on one that has an address.
	Address string
	Removed bool // before this node joined; the ledger has later removals
}

// String returns the member's line of a members file.
func (m Member) String() string { return strings.TrimSpace(FormatKey(m.Key) + " " + m.Address) }

// Cluster is what all members have in common. A founder's number is its index.
type Cluster struct {
	Rules   traces.Rules
	Members []Member // the founders
	Added   []Added  // by id
}

// ID names the cluster by its founders' keys in order. Two nodes that count quorums over
// different member lists therefore never talk, while addresses are free to change.
func (c *Cluster) ID() traces.Hash {
	digest := sha256.New()
	digest.Write([]byte("becp cluster 1"))
	for _, m := range c.Members {
		digest.Write(m.Key)
	}
	return traces.Hash(digest.Sum(nil))
}

// Bootstrap lists the members whose address is known from the start.
func (c *Cluster) Bootstrap() []traces.NodeID {
	var known []traces.NodeID
	for i, m := range c.Members {
		if m.Address != "" {
			known = append(known, traces.NodeID(i))
		}
	}
	return known
}

func (c *Cluster) find(key ed25519.PublicKey) traces.NodeID {
	for id, m := range c.All {
		if m.Key.Equal(key) {
			return id
		}
	}
	return traces.NoNode
}

// clusterReader gathers a member list, and refuses a key or an address that it has seen.
type clusterReader struct {
	Cluster
	byKey, byAddress map[string]int
	added            map[int]bool
}

func (c *clusterReader) add(m Member) error {
	if len(c.Members) == MaxMembers {
		return fmt.Errorf("more than the limit of %d members", MaxMembers)
	}
	if err := c.claim(len(c.Members), m); err != nil {
		return err
	}
	c.Members = append(c.Members, m)
	return nil
}

func (c *clusterReader) claim(id int, m Member) error {
	if c.byKey == nil {
		c.byKey, c.byAddress, c.added = map[string]int{}, map[string]int{}, map[int]bool{}
	}
	if other, taken := c.byKey[string(m.Key)]; taken {
		return fmt.Errorf("node %d already has this key", other)
	}
	if other, taken := c.byAddress[m.Address]; taken && m.Address != "" {
		return fmt.Errorf("node %d already has the address %s", other, m.Address)
	}
	c.byKey[string(m.Key)], c.byAddress[m.Address] = id, id
	return nil
}

func (c *Cluster) complete() error {
	if len(c.Members) == 0 {
		return errors.New("no member is listed")
	}
	if len(c.Members) > 1 && len(c.Bootstrap()) == 0 && len(c.Added) == 0 {
		return errors.New("no member has an address, so they could never find each other")
	}
	return nil
}

func (c *Cluster) toml() string {
	var text strings.Builder
	if c.version() == formatVersion {
		text.WriteString("# The same on every member. Only addresses may be changed.\n")
	} else {
		text.WriteString("# The members when this node joined; the ledger has later changes. Only addresses may be changed.\n")
	}
	fmt.Fprintf(&text, "version = %s\n\n[rules]\n%s", c.version(), c.Rules.TOML())
	for i, m := range c.Members {
		fmt.Fprintf(&text, "\n[[member]] # node %d\n%s", i, m.toml())
	}
	for i := range c.Added {
		text.WriteString(c.Added[i].toml())
	}
	return text.String()
}

func readCluster(path string) (Cluster, error) {
	tables, err := readTables(path, maxListBytes, formatVersion, addedVersion)
	if err != nil {
		return Cluster{}, err
	}
	if err := tables[0].decode(path, versionField); err != nil {
		return Cluster{}, err
	}
	var c clusterReader
	for _, t := range tables[1:] {
		switch {
		case t.name == "member":
			err = c.readMember(path, t)
		case t.name == "added": // once the founders are known
		case t.name != "rules":
			err = textfile.Errorf(path, t.line, "%w", textfile.Unknown("table", t.name, []string{"rules", "member", "added"}))
		case c.Rules.Base != "":
			err = textfile.Errorf(path, t.line, "the rules are already set")
		default:
			c.Rules, err = readRules(path, t)
		}
		if err != nil {
			return Cluster{}, err
		}
	}
	for _, t := range tables[1:] {
		if t.name != "added" {
			continue
		}
		if err := c.readAdded(path, t); err != nil {
			return Cluster{}, err
		}
	}
	slices.SortFunc(c.Added, func(a, b Added) int { return int(a.Node - b.Node) })
	if c.Rules.Base == "" {
		return Cluster{}, textfile.Errorf(path, 0, "the [rules] table is missing")
	}
	if err := c.complete(); err != nil {
		return Cluster{}, textfile.Errorf(path, 0, "%w", err)
	}
	return c.Cluster, nil
}

func (c *clusterReader) readMember(path string, t table) error {
	var m Member
	err := t.decode(path, m.fields()...)
	if err != nil {
		return err
	}
	if err := c.add(m); err != nil {
		return textfile.Errorf(path, t.line, "%w", err)
	}
	return nil
}

func readRules(path string, t table) (traces.Rules, error) {
	base, found := t.find("base")
	if !found {
		return traces.Rules{}, textfile.Errorf(path, t.line, "base is not set")
	}
	rules := traces.Preset(traces.Base(strings.ToLower(base.Value)))
	if err := rules.Validate(); err != nil {
		return rules, textfile.Errorf(path, base.Line, "%w", err)
	}
	for _, s := range t.settings {
		if s.Key == "base" {
			continue
		}
		if err := rules.Set(s.Key, s.Value); err != nil {
			return rules, textfile.Errorf(path, s.Line, "%w", err)
		}
	}
	return rules, nil
}
