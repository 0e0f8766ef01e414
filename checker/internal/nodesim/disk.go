package nodesim

import (
	"encoding/binary"
	"errors"

	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

var errInjected = errors.New("injected fault")

// Get implements store.Store.
func (p *process) Get(table store.Table, key []byte) ([]byte, error) {
	if p.failNextRead {
		p.failNextRead = false
		p.world.saw("failed read")
		return nil, errInjected
	}
	return p.disk.Get(table, key)
}

// Keys implements store.Store.
func (p *process) Keys(table store.Table, from []byte) ([][]byte, error) {
	return p.disk.Keys(table, from)
}

// Commit implements store.Store. The writes land at one moment and the node hears of it at a later one.
func (p *process) Commit(writes []store.Write, done func(error)) {
	w := p.world
	if p.dead {
		return
	}
	if p.writing {
		w.violate(Recovery, "node %d began a commit during another", p.Self)
	}
	p.writing = true
	fault := w.drawBoundary()
	if fault == KilledBeforeWrite {
		p.kill()
	}
	p.after(w.upTo(w.DiskLatency/2), func() {
		if fault != FailedUnwritten {
			p.apply(writes)
		}
		if fault == KilledAfterWrite {
			p.kill()
		}
		p.after(w.upTo(w.DiskLatency/2), func() { p.endCommit(fault, done) })
	})
}

// drawBoundary returns what befalls the next commit, or Boundaries if nothing does.
func (w *world) drawBoundary() Boundary {
	w.commits++
	fault := Boundaries
	switch {
	case w.healed:
	case w.commits == w.Strike.Commit:
		fault = w.Strike.At
	case w.chance(w.WriteFaults):
		fault = Boundary(w.random.IntN(int(Boundaries)))
	}
	if fault < Boundaries {
		w.saw(fault.String())
	}
	return fault
}

func (p *process) endCommit(fault Boundary, done func(error)) {
	p.writing = false
	if fault == FailedUnwritten || fault == FailedWritten {
		done(errInjected)
		if !errors.Is(p.node.Err(), errInjected) {
			p.world.violate(Recovery, "node %d went on after a failed write", p.Self)
		}
		return
	}
	p.tearNextLine, p.dieAfterSend = fault == KilledInTrace, fault == KilledWhileSending
	done(nil)
	if fault == KilledAfterSending {
		p.afterEvent()
	}
	if fault < Boundaries {
		p.kill()
	}
}

func (m *member) apply(writes []store.Write) {
	m.disk.Commit(writes, func(error) {})
	for _, write := range writes {
		switch {
		case write.Table == store.Bodies && write.Value != nil:
			m.bodiesWritten[wire.BodyRef{Height: binary.BigEndian.Uint64(write.Key), Payload: traces.Hash(write.Key[8:])}] = true
		case write.Table == store.Bodies:
			m.world.saw("body deleted")
		case write.Table == store.Index && write.Value != nil:
			m.world.saw("index entry written")
		case write.Table == store.Index:
			m.world.saw("index merged")
		}
	}
}

// Write is the trace file's.
func (p *process) Write(lines []byte) (int, error) {
	switch {
	case p.dead:
	case p.tearNextLine:
		p.trace = append(p.trace, lines[:p.world.random.IntN(len(lines))]...)
		p.kill()
	default:
		p.trace = append(p.trace, lines...)
	}
	return len(lines), nil
}
