package core

import "github.com/becp/becp/traces"

// Persist says how soon a step's changes must reach the disk.
type Persist uint8

// The answers, by rising urgency.
const (
	// PersistNothing means that no durable field changed.
	PersistNothing Persist = iota
	// PersistLazily means that only the tick count changed.
	PersistLazily
	// PersistNow means that Durable and Confirmed must be written, atomically,
	// before Send goes out or Confirmed is reported.
	PersistNow
)

// Output is what one step gives out. The zero value is ready for use. Each step
// resets it and reuses its buffers, so Send, Confirmed and Effects are valid only
// until the next step that is given the same Output.
//
// To keep a message without copying it, swap *Send with a spent message.
type Output struct {
	traces.Output
	Persist Persist

	// There are two so that a push can be answered into the Output that holds it.
	buffers [2]traces.Message
}

func (o *Output) reset() {
	o.Send, o.Confirmed, o.Effects, o.Persist = nil, o.Confirmed[:0], o.Effects[:0], PersistNothing
}

func (o *Output) bufferOtherThan(inUse *traces.Message) *traces.Message {
	if inUse == &o.buffers[0] {
		return &o.buffers[1]
	}
	return &o.buffers[0]
}

// changed reports an effect that altered durable state.
func (o *Output) changed(kind traces.EffectKind, b *traces.Block) {
	o.Persist = PersistNow
	o.Effects = append(o.Effects, traces.Effect{Kind: kind, Block: b})
}

// lost reports the mass that left the system with an entry.
func (o *Output) lost(kind traces.EffectKind, e *traces.Entry) {
	o.Effects = append(o.Effects, traces.Effect{Kind: kind, Block: e.Block, Lost: e.Mass})
}

func (o *Output) confirmed(how traces.EffectKind, b *traces.Block) {
	o.Confirmed = append(o.Confirmed, b)
	o.changed(how, b)
}
