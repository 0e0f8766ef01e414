package conform

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/becp/becp/checker/internal/conform/internal/spill"
	"github.com/becp/becp/traces"
)

// fate is what became of the step that made a message.
type fate uint8

const (
	released   fate = iota // it was on disk, so the message could leave
	unreleased             // the trace ends before its commit
	undone                 // a restart rolled it back
	unknown                // steps are missing between it and the next restart
)

// send is what is kept of every message. It can be received at any later time, and more than once.
type send struct {
	digest uint64
	line   int
	to     traces.NodeID
	fate   fate
}

const (
	sendBytes = 8 + 8 + 4 + 1
	// wholeMessages is how many of a cluster's newest messages are also kept whole, to name the field that a receipt has wrong.
	wholeMessages = 1024
)

// sendLog is one node's settled sends.
type sendLog struct {
	table  *spill.Table
	newest []wholeSend // a ring
	count  int
}

type wholeSend struct {
	id      traces.MessageID
	message *traces.Message
}

func newSendLog(store *spill.Store, members int) sendLog {
	return sendLog{table: store.NewTable(sendBytes), newest: make([]wholeSend, max(wholeMessages/members, 2))}
}

func (l *sendLog) add(m *Moment, digest uint64, how fate) {
	var record [sendBytes]byte
	binary.LittleEndian.PutUint64(record[:], digest)
	binary.LittleEndian.PutUint64(record[8:], uint64(m.Line))
	binary.LittleEndian.PutUint32(record[16:], uint32(m.Output.Send.To))
	record[20] = byte(how)
	l.table.Append(uint64(m.Sent), record[:])
	l.newest[l.count%len(l.newest)] = wholeSend{m.Sent, m.Output.Send}
	l.count++
}

func (l *sendLog) find(id traces.MessageID) (s send, found bool) {
	record := l.table.Find(uint64(id))
	if record == nil {
		return s, false
	}
	return send{
		digest: binary.LittleEndian.Uint64(record), line: int(binary.LittleEndian.Uint64(record[8:])),
		to: traces.NodeID(binary.LittleEndian.Uint32(record[16:])), fate: fate(record[20]),
	}, true
}

// whole returns a message if it is among the newest, or nil.
func (l *sendLog) whole(id traces.MessageID) *traces.Message {
	for i := l.count - 1; i >= max(l.count-len(l.newest), 0); i-- {
		if s := l.newest[i%len(l.newest)]; s.id == id {
			return s.message
		} else if s.id < id {
			break
		}
	}
	return nil
}

var digestSeed = maphash.MakeSeed()

// digester hashes every field of a message. A block's own hash, which has been checked, stands for it.
type digester struct{ buffer []byte }

func (d *digester) of(m *traces.Message) uint64 {
	b := appendWords(d.buffer[:0], uint64(m.Kind), uint64(m.From), uint64(m.To), m.V, m.W, uint64(len(m.Confirmed)), uint64(len(m.Entries)))
	for _, block := range m.Confirmed {
		b = append(b, block.Hash[:]...)
	}
	for i := range m.Entries {
		e := &m.Entries[i]
		b = appendWords(append(b, e.Block.Hash[:]...), uint64(e.ParentProposer), uint64(e.Phase), uint64(e.Streak), e.VP, e.WP, e.VA, e.WA)
	}
	for i := range m.Slots {
		s := &m.Slots[i]
		b = appendWords(appendWords(append(b, s.Block.Hash[:]...), s.Round, s.Lock), s.Voters...)
	}
	d.buffer = b
	return maphash.Bytes(digestSeed, b)
}

func appendWords(b []byte, words ...uint64) []byte {
	for _, word := range words {
		b = binary.LittleEndian.AppendUint64(b, word)
	}
	return b
}
