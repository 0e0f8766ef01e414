package probe

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// Builds compare their digests, so what goes into them, and in which order, is part of the interface.

func (q *question) observe(ctx context.Context) (*Response, error) {
	response := &Response{}
	for _, s := range q.Schedules {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		var (
			b             Behaviour
			ledger, state observer
		)
		q.run(&s, func(e *lockstep.Event) {
			if e.Number > len(b.Ledgers) { // a regroup is one step with many events
				ledger, state = observer{}, observer{}
			}
			ledger.confirmed(e)
			state.rest(e)
			b.Ledgers, b.States = append(b.Ledgers[:e.Number-1], ledger.sum()), append(b.States[:e.Number-1], state.sum())
		})
		response.Behaviours = append(response.Behaviours, b)
	}
	return response, nil
}

func (q *question) tell(context.Context) (*Response, error) {
	var (
		narrator story.Narrator
		last     observer
		number   int
	)
	q.run(&q.Schedules[0], func(e *lockstep.Event) {
		narrator.Watch(e)
		if e.Number > number {
			last, number = observer{spell: true}, e.Number
		}
		last.confirmed(e)
		last.rest(e)
	})
	s := q.Schedules[0].Under(q.rules)
	s.Comment = "The two sides of an audit differ at the last step."
	return &Response{Account: &Account{File: s.String(), Story: narrator.Lines(), Facts: last.facts}}, nil
}

// observer digests the values of one step, and also spells them out if asked to.
type observer struct {
	digest uint64
	spell  bool
	facts  []Fact
	prefix string
}

func (o *observer) sum() uint32 { return uint32(o.digest >> 32) }

func (o *observer) mix(bits uint64) {
	const odd = 0x9e3779b97f4a7c15
	o.digest = (o.digest ^ o.digest>>29 + bits + 1) * odd
}

func note[T any](o *observer, name string, value T, bits uint64) {
	if o.mix(bits); o.spell {
		o.facts = append(o.facts, Fact{o.prefix + name, fmt.Sprint(value)})
	}
}

func (o *observer) number(name string, value uint64) { note(o, name, value, value) }

func (o *observer) block(name string, b *traces.Block) {
	note(o, name, b, binary.BigEndian.Uint64(b.Hash[:]))
}

// confirmed knows a block by its proposal and not by its hash, so that another hash function gives the same ledgers.
func (o *observer) confirmed(e *lockstep.Event) {
	var blocks []*traces.Block
	if e.Transition != nil {
		blocks = e.Transition.Output.Confirmed
	}
	for _, b := range blocks {
		o.mix(b.Height)
		o.mix(b.Time)
		o.mix(uint64(b.Proposer))
		o.mix(binary.BigEndian.Uint64(b.Payload[24:]))
	}
	if o.spell {
		var names []string
		for _, b := range blocks {
			names = append(names, b.String())
		}
		o.facts = append(o.facts, Fact{"what it confirms", cmp.Or(strings.Join(names, " then "), "nothing")})
	}
}

func (o *observer) rest(e *lockstep.Event) {
	t := e.Transition
	if t == nil {
		return
	}
	// The rest is the model's, and stands for the core's only while they agree.
	follows := true
	for _, b := range e.Breaks {
		follows = follows && b.Invariant != traces.Conformance
	}
	if follows {
		note(o, "the core", "with the model", 0)
	} else {
		note(o, "the core", "apart from the model", 1)
	}
	o.block("B_pref", t.After.Pref)
	o.block("the tip", t.After.Tip)
	o.gossip("", t.After.Entries, t.After.Slots, t.After.V, t.After.W)
	o.number("the tick count", t.After.Ticks)
	if r := t.After.Roster; r != nil {
		note(o, "the roster", r, uint64(crc32.ChecksumIEEE(fmt.Append(nil, r.Next, r.Learners, r.Removed))))
	}
	if t.After.Marker != (traces.Hash{}) {
		note(o, "its voting", "suspended", 1)
	}
	if m := t.Output.Send; m != nil {
		const sent = "in the message sent, "
		o.prefix = sent
		o.number("the number of confirmed blocks", uint64(len(m.Confirmed)))
		for i, b := range m.Confirmed {
			o.item(sent, "confirmed", i)
			o.block("block", b)
		}
		o.gossip(sent, m.Entries, m.Slots, m.V, m.W)
	}
}

func (o *observer) item(whole, kind string, index int) {
	if o.spell {
		o.prefix = fmt.Sprintf("%s%s[%d].", whole, kind, index)
	}
}

// gossip observes what a state and a message have in common.
func (o *observer) gossip(whole string, entries []traces.Entry, slots []traces.Slot, v, w uint64) {
	for i := range entries {
		e := &entries[i]
		o.item(whole, "entries", i)
		o.block("block", e.Block)
		note(o, "phase", e.Phase, uint64(e.Phase))
		o.number("streak", uint64(e.Streak))
		o.number("vp", e.VP)
		o.number("wp", e.WP)
		o.number("va", e.VA)
		o.number("wa", e.WA)
	}
	for i := range slots {
		s := &slots[i]
		o.item(whole, "slots", i)
		o.block("block", s.Block)
		o.number("round", s.Round)
		o.number("lock", s.Lock)
		for _, word := range s.Voters {
			o.mix(word)
		}
		if o.spell {
			o.facts = append(o.facts, Fact{o.prefix + "voters", fmt.Sprint(s.Voters.Members())})
		}
	}
	o.prefix = whole
	o.number("v", v)
	o.number("w", w)
}
