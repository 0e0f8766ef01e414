package conform

// This file bears a restore: a node starts from an older disk, or an empty one, and abstains as its first step.
// The model has one step for the two, so the invariants see the abstain with the older state as its backup.

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/becp/becp/checker/internal/conform/internal/spill"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// restore is a restart that went back, until an abstain is on disk.
type restore struct {
	lost traces.State
	// blame reports the restart as the loss that it is, if the node does not abstain.
	blame func() error
}

// diskLog has a digest of each durable state that a node has had, since a backup may be of any age.
type diskLog struct {
	table  *spill.Table
	count  uint64
	buffer []byte
}

func newDiskLog(store *spill.Store) diskLog { return diskLog{table: store.NewTable(8)} }

func (l *diskLog) digest(s *traces.State) uint64 {
	b := append(append(l.buffer[:0], s.Tip.Hash[:]...), s.Marker[:]...)
	for i := range s.Slots {
		b = appendWords(append(b, s.Slots[i].Block.Hash[:]...), s.Slots[i].Round, s.Slots[i].Lock)
	}
	if r := s.Roster; r != nil {
		b = appendWords(b, uint64(r.Next), uint64(len(r.Learners)))
		for _, ids := range [...][]traces.NodeID{r.Learners, r.Removed} {
			for _, id := range ids {
				b = appendWords(b, uint64(id))
			}
		}
	}
	l.buffer = b
	return maphash.Bytes(digestSeed, b)
}

func (l *diskLog) add(s *traces.State) {
	var record [8]byte
	binary.LittleEndian.PutUint64(record[:], l.digest(s))
	l.count++
	l.table.Append(l.count, record[:])
}

func (l *diskLog) has(s *traces.State) bool {
	digest := l.digest(s)
	for key := l.count; key > 0; key-- {
		if record := l.table.Find(key); record != nil && binary.LittleEndian.Uint64(record) == digest {
			return true
		}
	}
	return false
}

func (n *node) countsVotes() bool { return n.model.Rules.Base == traces.Quorum }

// mayRestore reports whether a state may be a backup. Where steps are missing, the trace cannot say.
func (n *node) mayRestore(s *traces.State) bool {
	return n.countsVotes() && (n.resumed && s.Tip.Height <= n.ledger.tip || n.disks.has(s))
}

// beginRestore goes on from a restart's older state, on condition that the next step is an abstain. It makes m that restart.
func (n *node) beginRestore(m *Moment, e *traces.Event, d *diff.Difference) error {
	if n.restore == nil {
		event, before, also := traces.Event{Line: e.Line, Seq: e.Seq, Kind: e.Kind, Input: e.Input, State: e.State.Clone()}, n.state, n.lostConfirmation(e)
		recent, events := n.recent.clone(), n.Events
		n.restore = &restore{n.settled, func() error {
			n.run.report.Events -= n.Events - events
			n.event, n.state, n.recent, n.Events = &event, before, recent, events
			return n.diverge("restart", d, also...)
		}}
	}
	n.ledger.cutTo(e.State.Tip)
	if err := n.restartFrom(m, e); err != nil {
		return err
	}
	n.Restores++
	return nil
}

// checkAbstain holds a step to a restore before it, and takes the backup that it names itself, if any.
func (n *node) checkAbstain(m *Moment) error {
	in := &m.Input
	abstains := in.Kind == traces.Abstain && in.Payload != traces.Hash{} && in.Payload != n.state.Marker
	if n.restore != nil && len(n.held) == 0 && !abstains {
		return n.restore.blame()
	}
	if abstains && n.justRestarted {
		n.restarts[len(n.restarts)-1].restored = true
	}
	if n.justRestarted = false; in.Backup == nil {
		return nil
	}
	backup := in.Backup.Clone() // the reader reuses its memory
	n.settleHeld(len(n.held), released)
	if in.Backup = &backup; !n.mayRestore(&backup) {
		return n.refuse("abstain", "the backup is no state that node %d has had on its disk", n.Node)
	}
	n.ledger.cutTo(backup.Tip)
	n.Restores++
	return nil
}

// joinRestore reports whether the invariants may see a settled step. It makes the abstain that ends a restore begin before it.
func (n *node) joinRestore(m *Moment) bool {
	switch {
	case n.restore == nil || !m.IsStep():
	case m.Kind == traces.EventRestart:
		return false
	default:
		if m.Input.Backup == nil {
			backup := m.Before
			m.Input.Backup = &backup
		}
		m.Before, n.restore = n.restore.lost, nil
	}
	return true
}
