package folder

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Added is a member that came after the founders. The chain is what makes it one. The cluster
// file lists it only so that a newcomer knows whom to call, or to give it another address.
type Added struct {
	Node traces.NodeID
	Member
	Voucher []byte // only the node's own is kept
}

// All yields every listed node by id, removed ones too.
func (c *Cluster) All(yield func(traces.NodeID, Member) bool) {
	for i, m := range c.Members {
		if !yield(traces.NodeID(i), m) {
			return
		}
	}
	for _, a := range c.Added {
		if !yield(a.Node, a.Member) {
			return
		}
	}
}

// Voucher returns the node's own, or nil for a founder.
func (f *Folder) Voucher() []byte {
	if i := slices.IndexFunc(f.Cluster.Added, func(a Added) bool { return a.Node == f.Self }); i >= 0 {
		return f.Cluster.Added[i].Voucher
	}
	return nil
}

// version is the lowest that can hold the cluster.
func (c *Cluster) version() string {
	if len(c.Added) > 0 || slices.ContainsFunc(c.Members, func(m Member) bool { return m.Removed }) {
		return addedVersion
	}
	return formatVersion
}

func (m Member) toml() string {
	text := fmt.Sprintf("key = %q\n", FormatKey(m.Key))
	if m.Address != "" {
		text += fmt.Sprintf("address = %q\n", m.Address)
	}
	if m.Removed {
		text += "removed = true\n"
	}
	return text
}

func (a *Added) toml() string {
	text := fmt.Sprintf("\n[[added]]\nnode = %d\n%s", a.Node, a.Member.toml())
	if len(a.Voucher) > 0 {
		text += fmt.Sprintf("voucher = %q\n", base64.RawURLEncoding.EncodeToString(a.Voucher))
	}
	return text
}

func (m *Member) fields() []field {
	return []field{
		{"key", true, parsed(&m.Key, parseKey)}, {"address", false, parsed(&m.Address, peerAddress)},
		{"removed", false, parsed(&m.Removed, parseBool)},
	}
}

func parseBool(text string) (bool, error) {
	value, err := strconv.ParseBool(strings.ToLower(text))
	if err != nil {
		return false, fmt.Errorf("%s is neither true nor false", textfile.Quote(text))
	}
	return value, nil
}

func parseVoucher(text string) ([]byte, error) {
	voucher, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return nil, errors.New("it is not as becp init --join wrote it")
	}
	return voucher, nil
}

// readAdded must follow every founder.
func (c *clusterReader) readAdded(path string, t table) error {
	var a Added
	var id int
	err := t.decode(path, append(a.fields(),
		field{"node", true, parsed(&id, wholeNumber(core.MaxMembers-1))}, field{"voucher", false, parsed(&a.Voucher, parseVoucher)})...)
	if err != nil {
		return err
	}
	a.Node = traces.NodeID(id)
	if id < len(c.Members) {
		return textfile.Errorf(path, t.line, "node %d is a founder; its address is in its [[member]] table", id)
	} else if c.added[id] {
		return textfile.Errorf(path, t.line, "node %d is already listed", id)
	}
	if err := c.claim(id, a.Member); err != nil {
		return textfile.Errorf(path, t.line, "%w", err)
	}
	c.added[id], c.Added = true, append(c.Added, a)
	return nil
}
