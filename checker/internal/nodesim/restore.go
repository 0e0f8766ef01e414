package nodesim

import (
	"cmp"
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
)

// meddle does what operators do to disks. It leaves the notes that a store.File would leave.
func (w *world) meddle() {
	m := w.anyMember()
	switch kind := w.random.IntN(8); {
	case kind < 3:
		m.backup = copyOf(m.disk)
	case kind == 3:
		w.saw("all folders copied")
		for _, m := range w.members {
			m.putBack(m.disk, node.MarkCopied)
		}
	case kind == 4:
		w.saw("folder copied")
		m.putBack(m.disk, node.MarkCopied)
	case !w.mayForget(m):
	case kind == 5 || m.backup == nil:
		w.saw("store replaced")
		m.forget(m.emptyDisk(), node.MarkRestored)
	default:
		w.saw("backup restored")
		m.forget(copyOf(m.backup), oneOf(w.random, node.MarkRestored, node.MarkCopied))
	}
}

// mayForget keeps those that have really lost votes short of a quorum, since nothing is promised beyond that.
func (w *world) mayForget(next *member) bool {
	forgetful := 0
	for _, m := range w.members {
		if m.forgetful = m.forgetful && m.isInDoubt(); m.forgetful || m == next {
			forgetful++
		}
	}
	return forgetful < refinement.Quorum(w.fewestSeats(), w.Rules.AgreementQuorum)
}

func (w *world) fewestSeats() int {
	voters := w.Members
	if w.changesMembers() {
		voters = min(voters, node.MinVoters)
	}
	return min(voters, cmp.Or(w.Rules.Committee, voters))
}

func (m *member) isInDoubt() bool {
	note, _ := m.disk.Get(store.Meta, []byte("doubt"))
	return note != nil
}

// forget puts back a disk that lacks some of what the node has revealed.
func (m *member) forget(disk *store.Memory, note func(store.Store, string) error) {
	m.forgetful = true
	m.voidPromises()
	m.putBack(disk, note)
}

func (m *member) voidPromises() {
	for _, t := range m.world.txs {
		// A promise to confirm is only as good as the one disk that holds it.
		if t.acceptedBy = slices.DeleteFunc(t.acceptedBy, func(other *member) bool { return other == m }); t.receipt.Height == 0 {
			t.promised = len(t.acceptedBy) > 0
		}
	}
}

func (m *member) putBack(disk *store.Memory, note func(store.Store, string) error) {
	m.forgetful = m.forgetful && (disk != m.disk || m.isInDoubt())
	m.process.kill()
	m.disk = disk
	if err := note(disk, ""); err != nil {
		m.world.violate(Recovery, "node %d cannot be told of its restore: %v", m.Self, err)
	}
}

func (m *member) emptyDisk() *store.Memory {
	disk := store.NewMemory()
	if err := node.InitStore(disk, m.Identity); err != nil {
		m.world.violate(Recovery, "node %d cannot have a new store: %v", m.Self, err)
	}
	return disk
}

func copyOf(disk *store.Memory) *store.Memory {
	var writes []store.Write
	for _, table := range []store.Table{store.Meta, store.Headers, store.Bodies, store.Index, store.Accepted} {
		keys, _ := disk.Keys(table, nil) // a Memory cannot fail
		for _, key := range keys {
			value, _ := disk.Get(table, key)
			writes = append(writes, store.Write{Table: table, Key: key, Value: value})
		}
	}
	copied := store.NewMemory()
	copied.Commit(writes, func(error) {})
	return copied
}
