package node

import (
	"fmt"
	"slices"

	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/traces"
)

// MaxMembers is the limit on the voters and learners of a real cluster.
const MaxMembers = 100_000

// Role is what a node's chain makes of a member.
type Role = roster.Role

// The roles.
const (
	Stranger = roster.Stranger // the chain has not yet reached the block that adds it
	Learner  = roster.Learner  // it follows the chain and serves clients, and does not vote
	Voter    = roster.Voter
	Removed  = roster.Removed
)

// Member is a node of the cluster. Key, Address and Voucher are for the transport: the node
// carries them in the chain, and only sees to it that no two members share a key or an address.
type Member struct {
	Node    traces.NodeID
	Role    Role
	Key     []byte
	Address string
	Voucher []byte // from Directory.Vouch
}

// Directory joins a node to a transport whose members can change. The node calls it
// under its lock, so its methods must neither block nor call the node.
type Directory interface {
	// Known lists, by id, the founders and any later members that are known from outside the chain.
	// A newcomer needs those, since every founder may be gone. Only the role Removed is heeded.
	Known() []Member
	// Update admits a member that the chain has added, or shuts one out if its role is Removed.
	// At each start it is told of all such members again.
	Update(Member)
	// Vouch returns the Voucher of a member that this node asks to add.
	Vouch(Member) []byte
}

// members is whom the node talks to. While it lags that is more than its roster, which says who votes.
type members struct {
	known []Member
	peers []traces.NodeID // ascending, without this node and those that are shut out

	onDisk   traces.Roster   // which is all that clients see
	toldAt   uint64          // the last change that the Directory has been told of
	leaving  []ledger.Member // removed, and not yet shut out
	shutOut  map[traces.NodeID]bool
	lastRole Role

	turnedAway chan struct{} // closed once a peer has shut this node out
	drainUntil uint64        // the cycle until which it takes no transaction, since it is about to be removed
	surveying  chan struct{} // holds a token during a survey
}

// openMembers makes the list of peers, at the start.
func (n *Node) openMembers() {
	m := &n.members
	m.shutOut, m.turnedAway, m.surveying = map[traces.NodeID]bool{}, make(chan struct{}), make(chan struct{}, 1)
	if n.cfg.Directory != nil {
		m.known = n.cfg.Directory.Known()
	}
	for id := range traces.NodeID(n.cfg.Members) {
		n.addPeer(id)
	}
	for _, known := range m.known {
		if n.addPeer(known.Node); known.Role == Removed {
			n.dropPeer(known.Node)
			n.cfg.Directory.Update(known)
		}
	}
	m.lastRole, m.onDisk = n.role(n.cfg.Self), n.roster()
	n.followMembers()
}

func (n *Node) addPeer(id traces.NodeID) {
	m := &n.members
	if i, found := slices.BinarySearch(m.peers, id); !found && id != n.cfg.Self && !m.shutOut[id] {
		m.peers = slices.Insert(m.peers, i, id)
	}
}

func (n *Node) dropPeer(id traces.NodeID) {
	m := &n.members
	m.shutOut[id] = true
	if i, found := slices.BinarySearch(m.peers, id); found {
		m.peers = slices.Delete(m.peers, i, i+1)
	}
}

// admitsPeer reports whether the node listens to a sender that the transport has authenticated.
func (n *Node) admitsPeer(id traces.NodeID) bool {
	if n.cfg.Directory != nil && id >= n.roster().Next && id < roster.MaxIDs {
		// It was added while this node was away, and may be the only way left to catch up.
		n.addPeer(id)
	}
	_, found := slices.BinarySearch(n.members.peers, id)
	return found
}

// roster returns the members after the tip.
func (n *Node) roster() traces.Roster { return roster.Or(n.core.Roster(), n.cfg.Members) }

func (n *Node) role(id traces.NodeID) Role {
	now := n.roster()
	return roster.RoleOf(&now, id)
}

// followMembers acts on the changes that are on disk. Acting on one before that
// would reveal a confirmation that a crash could take back.
func (n *Node) followMembers() {
	m, height := &n.members, n.disk.head.Height
	if changedAt := n.ledger.ChangedAt(); changedAt > m.toldAt && changedAt <= height {
		for _, member := range n.ledger.Members() {
			if member.Added > m.toldAt {
				n.addPeer(member.Node)
				n.tellDirectory(member.Node, Learner)
			}
			if member.Removed > m.toldAt {
				m.leaving = append(m.leaving, member)
			}
		}
		m.toldAt, m.onDisk = changedAt, n.roster()
		n.noteOwnRole()
	}
	// Until a child is confirmed, the removed node may be the only one that can tell the others of its removal.
	m.leaving = slices.DeleteFunc(m.leaving, func(member ledger.Member) bool {
		if member.Removed < height {
			n.dropPeer(member.Node)
			n.tellDirectory(member.Node, Removed)
		}
		return member.Removed < height
	})
}

func (n *Node) tellDirectory(id traces.NodeID, role Role) {
	if n.cfg.Directory != nil {
		member := n.member(id)
		member.Role = role
		n.cfg.Directory.Update(member)
	}
}

func (n *Node) noteOwnRole() {
	now := n.roster()
	if n.stage == running {
		n.log.Info("the members have changed", "height", n.members.toldAt, "voters", roster.Voters(&now), "learners", len(now.Learners))
	}
	switch role := roster.RoleOf(&now, n.cfg.Self); {
	case role == Removed:
		n.log.Warn("this node has been removed from the cluster, and takes no more transactions")
	case role != n.members.lastRole:
		n.members.lastRole = role
		n.log.Info("this node is now a " + role.String())
	}
}

// member puts together what the chain and the Directory say. The operator's address wins, since nodes move.
func (n *Node) member(id traces.NodeID) Member {
	contact := n.ledger.Member(id).Contact
	member := Member{Node: id, Role: n.role(id), Key: contact.Key, Address: contact.Address, Voucher: contact.Voucher}
	if i, found := slices.BinarySearchFunc(n.members.known, id, func(m Member, id traces.NodeID) int { return int(m.Node - id) }); found {
		known := &n.members.known[i]
		if member.Key == nil {
			member.Key = known.Key
		}
		if known.Address != "" {
			member.Address = known.Address
		}
	}
	return member
}

// Members lists every id that the node's chain has given out, removed ones too. Do not change their bytes.
func (n *Node) Members() []Member {
	n.mu.Lock()
	defer n.mu.Unlock()
	list := make([]Member, n.members.onDisk.Next)
	for id := range list {
		list[id] = n.member(traces.NodeID(id))
		list[id].Role = roster.RoleOf(&n.members.onDisk, traces.NodeID(id))
	}
	return list
}

// TurnedAway tells the node that a peer has shut it out as removed. The node may never see
// that in its own chain, since the others stop talking to it.
func (n *Node) TurnedAway() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !isClosed(n.members.turnedAway) {
		close(n.members.turnedAway)
	}
}

func (n *Node) ownRole() Role {
	if isClosed(n.members.turnedAway) {
		return Removed
	}
	return n.role(n.cfg.Self)
}

// errLeaving keeps a node from promising what it could not see through to confirmation.
func (n *Node) errLeaving() error {
	switch {
	case isClosed(n.forked):
		return n.errForked()
	case n.ownRole() == Removed:
		return ErrRemoved
	case n.cycle < n.members.drainUntil || n.core.Pref().Change == traces.Change{Kind: traces.Remove, Node: n.cfg.Self}:
		return fmt.Errorf("%w, or is about to be", ErrRemoved)
	}
	return nil
}

// mayExtendChain reports whether the rules would let the node propose, which spares it packing a body in vain.
func (n *Node) mayExtendChain() bool {
	pref := n.core.Pref()
	if n.abstains() || n.isFrozen() || isClosed(n.forked) {
		return false
	}
	return n.role(n.cfg.Self).IsMember() && (pref.Change.Kind == traces.NoChange || pref.Height == n.core.Tip().Height)
}
