package traces

import (
	"fmt"
	"io"
	"sync"
)

// flushBytes is how much a Recorder buffers unasked. A simulation holds thousands of them.
const flushBytes = 16 << 10

// Recorder writes one node's trace. It keeps nothing of its arguments, and any
// goroutine may use it. A nil *Recorder records nothing.
//
// A node with a store sets Header.Batched, and for each batch of steps calls
// Step for each and then Flush. If the batch changed durable state, it next
// writes its store and calls Commit. Only then does it send the batch's
// messages and report its confirmations. A kill at any point in between
// leaves a valid trace.
//
// After a failed write nothing more is written, and every Flush, Commit and Close returns that error.
type Recorder struct {
	mu      sync.Mutex
	header  Header
	out     io.Writer
	closer  io.Closer // of what the Recorder opened itself
	encoder encoder
	seq     uint64
	err     error
}

// NewRecorder starts a trace on w.
func NewRecorder(w io.Writer, h Header) *Recorder {
	r := &Recorder{header: h, out: w, encoder: newEncoder(&h), err: h.Validate()}
	r.encoder.buf = headerLine(&h)
	return r
}

// Step records any step but a restart, with the id that came with a
// received message. It returns the id to send with out.Send, or 0.
func (r *Recorder) Step(in *Input, received MessageID, out *Output, after *State) (sent MessageID) {
	r.record(in.Kind.event(), func(e *encoder) {
		e.input(in, received)
		if out.Send != nil {
			// Unique among the founders, so that one id finds both ends of a message.
			sent = MessageID(r.seq*uint64(r.header.Members) + uint64(r.header.Node))
			e.message(`,"send":`, sent, out.Send)
		}
		e.confirmed(out.Confirmed)
		e.state(`,"state":`, after)
	})
	return sent
}

// Restart records the state after the restart step, and the highest block of
// the recovered ledger, which is nil or genesis if that is empty.
func (r *Recorder) Restart(after *State, head *Block) {
	r.record(EventRestart, func(e *encoder) {
		e.block(`,"head":`, head)
		e.state(`,"state":`, after)
	})
}

// Drop records a message, to or from this node, that will not reach the receiver's rules.
func (r *Recorder) Drop(d Drop) {
	r.record(EventDrop, func(e *encoder) {
		e.number(`,"id":`, uint64(d.ID))
		e.node(`,"from":`, d.From)
		e.node(`,"to":`, d.To)
		e.name(`,"reason":`, d.Reason.String())
	})
}

// Commit records that every step so far is on disk, and flushes.
func (r *Recorder) Commit() error {
	r.record(EventCommit, func(*encoder) {})
	return r.Flush()
}

// Seq returns the number of the last event recorded, for CommitThrough.
func (r *Recorder) Seq() uint64 {
	if r == nil {
		return 0
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.seq
}

// CommitThrough is Commit for a node that goes on stepping while it writes its
// store: only the steps up to the given Seq are on disk.
func (r *Recorder) CommitThrough(seq uint64) error {
	r.record(EventCommit, func(e *encoder) {
		if seq != r.seq-1 {
			e.number(`,"through":`, seq)
		}
	})
	return r.Flush()
}

// Stop records an orderly shutdown. Only a restart may follow it.
func (r *Recorder) Stop() { r.record(EventStop, func(*encoder) {}) }

// Flush hands every recorded line to the writer in one Write. It does not sync,
// so a trace outlives its process but perhaps not a power cut.
func (r *Recorder) Flush() error {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flush()
	return r.err
}

// Close flushes, and closes the file if CreateRecorder or OpenRecorder opened it. Later events are not recorded.
func (r *Recorder) Close() error {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flush()
	if r.closer != nil {
		r.fail(r.closer.Close())
	}
	r.out, r.closer = io.Discard, nil
	return r.err
}

func (r *Recorder) record(kind EventKind, fields func(*encoder)) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seq++
	r.encoder.begin(r.seq, kind)
	fields(&r.encoder)
	r.encoder.end()
	if len(r.encoder.buf) >= flushBytes {
		r.flush()
	}
}

func (r *Recorder) flush() {
	if r.err == nil && len(r.encoder.buf) > 0 {
		_, err := r.out.Write(r.encoder.buf)
		r.fail(err)
	}
	r.encoder.buf = r.encoder.buf[:0]
}

func (r *Recorder) fail(err error) {
	if r.err == nil && err != nil {
		r.err = fmt.Errorf("writing the trace: %w", err)
	}
}
