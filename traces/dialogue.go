package traces

import (
	"errors"
	"fmt"
)

// Dialogue splits one node's trace lines in two, to drive an implementation in another process:
// a request has the keys of a step's input, and its answer has those of the outcome.
// docs/guides/extending.md describes both.
type Dialogue struct {
	header  Header
	seq     uint64
	encoder encoder
	decoder decoder
	answer  Event
}

// NewDialogue returns a dialogue with a node that has taken no step.
func NewDialogue(h Header) *Dialogue {
	d := &Dialogue{header: h, encoder: newEncoder(&h)}
	d.decoder = newDecoder(&d.header, 2) // an answer need not declare a version
	d.decoder.answers = true
	return d
}

// Ask returns the request for a step, which is valid until the next call. The first comes after the trace's header.
func (d *Dialogue) Ask(in *Input) []byte {
	e := &d.encoder
	if e.buf = e.buf[:0]; d.seq == 0 {
		e.buf = append(e.buf, headerLine(&d.header)...)
	}
	d.seq++
	clear(e.refs) // each request spells out all of its blocks
	e.version = 2 // only a header says "becp-trace"
	e.begin(d.seq, in.Kind.event())
	e.node(`,"node":`, d.header.Node)
	e.input(in, MessageID(d.seq))
	e.end()
	return e.buf
}

// Hear reads the answer to the last request. It may be a whole trace line, whose input is then ignored.
// The results have no effects, and are valid until the next call.
func (d *Dialogue) Hear(line []byte) (State, Output, error) {
	d.decoder.decode(line, &d.answer)
	var err error
	switch {
	case d.decoder.Err != nil:
		err = d.decoder.Err
	case d.decoder.Flaw != nil:
		err = d.decoder.Flaw
	case d.answer.Seq != d.seq:
		err = fmt.Errorf("its seq is %d, and that of the request is %d", d.answer.Seq, d.seq)
	case d.answer.State.Tip == nil:
		err = errors.New(`an answer needs "state"`)
	}
	return d.answer.State, d.answer.Output, err
}
