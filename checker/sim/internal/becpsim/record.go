package becpsim

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// record is what the simulator remembers of one node. Only steps with effects touch it.
type record struct {
	ledger traces.Chain
	last   *traces.Block // appended to the ledger before the step being judged
	judged traces.State  // the state after the last step that was judged
	forks  forks
	events int
	recent [storyLength]event // a ring
}

const storyLength = 12

type event struct {
	at    time.Duration
	block *traces.Block
	kind  traces.EffectKind
}

func (r *record) note(l *link, effects []traces.Effect) {
	for i := range effects {
		e := &effects[i]
		switch e.Kind {
		case traces.Ignored, traces.Retired:
			continue
		case traces.Proposed:
			l.Proposed(e.Block)
		case traces.Discarded:
			r.forks.add(e.Block.Height)
		case traces.Decided, traces.CaughtUp:
			r.ledger.Record(e.Block)
			l.Confirmed(e.Block)
		}
		r.recent[r.events%storyLength] = event{l.Now(), e.Block, e.Kind}
		r.events++
	}
}

// forks counts the calls of fork resolution at one node.
type forks struct {
	discards int
	at       []uint64 // a bit for each height that had one
}

func (f *forks) add(height uint64) {
	for uint64(len(f.at)) <= height/64 {
		f.at = append(f.at, 0)
	}
	f.at[height/64] |= 1 << (height % 64)
	f.discards++
}

func (f *forks) heights() (count int) {
	for _, word := range f.at {
		count += bits.OnesCount64(word)
	}
	return count
}

// tellNewBreaks must run between windows, before later events push the cause out of the rings.
func (c *cluster) tellNewBreaks() {
	for _, b := range c.net.Breaks()[len(c.stories):] {
		c.stories[b.Invariant] = c.story(b.At, b.Other, b.Node)
	}
}

// story tells what some nodes last did, up to a time.
func (c *cluster) story(until time.Duration, nodes ...traces.NodeID) []string {
	type told struct {
		event
		node traces.NodeID
	}
	var events []told
	for _, id := range slices.Compact(nodes) {
		if id == traces.NoNode {
			continue
		}
		r := c.nodes[id].record
		for i := max(r.events-storyLength, 0); i < r.events; i++ {
			if e := r.recent[i%storyLength]; e.at <= until {
				events = append(events, told{e, id})
			}
		}
	}
	slices.SortStableFunc(events, func(a, b told) int { return cmp.Compare(a.at, b.at) })
	var lines []string
	for _, e := range events {
		lines = append(lines, fmt.Sprintf("%.3f s: node %d "+wording[e.kind], e.at.Seconds(), e.node, e.block))
	}
	return lines
}

var wording = map[traces.EffectKind]string{
	traces.Proposed:    "proposes %v",
	traces.Adopted:     "adopts %v",
	traces.Discarded:   "discards %v",
	traces.RoundRaised: "raises the round of %v",
	traces.Agreed:      "enters Agreement on %v",
	traces.Decided:     "confirms %v",
	traces.CaughtUp:    "confirms %v by catch-up",
}
