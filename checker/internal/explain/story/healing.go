package story

// This file folds the thousands of steps within a heal into a few lines.

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

const (
	mostBeforeBreak = 20 // lines that lead up to a break within a heal
	mostStandings   = 6  // lines on where a heal left the nodes
	mostNamed       = 8  // nodes in one such line
)

// healing follows one heal.
type healing struct {
	steps   int
	effects map[traces.EffectKind]int
	states  map[traces.NodeID]traces.State // of the nodes that took a step
	recent  []string
	dropped int // lines that came before the recent ones
}

// watch returns the lines that an event adds to the story, which are mostly none.
func (h *healing) watch(e *lockstep.Event) (lines []string) {
	if !e.Healing {
		lines = []string{h.summary()}
		if len(e.Breaks) > 0 {
			lines = append(lines, h.standings()...)
		}
		*h = healing{}
		return lines
	}
	h.steps++
	t := e.Transition
	if t == nil {
		return nil
	}
	if h.states == nil {
		h.states, h.effects = map[traces.NodeID]traces.State{}, map[traces.EffectKind]int{}
	}
	h.states[t.Node] = t.After
	for _, effect := range t.Output.Effects {
		h.effects[effect.Kind]++
	}
	if !quiet(e) {
		if h.recent = append(h.recent, "while healing, "+Describe(e)); len(h.recent) > mostBeforeBreak {
			h.recent, h.dropped = h.recent[1:], h.dropped+1
		}
	}
	if len(e.Breaks) == 0 {
		return nil
	}
	if h.dropped > 0 {
		lines = []string{fmt.Sprintf("(%d lines of healing are left out)", h.dropped)}
	}
	lines, h.recent, h.dropped = append(lines, h.recent...), nil, 0
	return lines
}

func (h *healing) summary() string {
	return fmt.Sprintf("the faults end, and the running nodes gossip in fair cycles (steps: %d, proposals: %d, discards: %d, confirmations: %d)",
		h.steps, h.effects[traces.Proposed], h.effects[traces.Discarded], h.effects[traces.Decided]+h.effects[traces.CaughtUp])
}

// standings says where the nodes are stuck, with one line for all that are alike.
func (h *healing) standings() (lines []string) {
	var texts []string
	nodes := map[string][]string{}
	for _, id := range slices.Sorted(maps.Keys(h.states)) {
		state := h.states[id]
		text := standing(&state)
		if nodes[text] == nil {
			texts = append(texts, text)
		}
		nodes[text] = append(nodes[text], fmt.Sprint(id))
	}
	for _, text := range texts[:min(len(texts), mostStandings)] {
		who := nodes[text]
		if len(who) > mostNamed {
			who = append(who[:mostNamed], fmt.Sprintf("%d more", len(who)-mostNamed))
		}
		lines = append(lines, fmt.Sprintf("at node %s, %s", strings.Join(who, " and "), text))
	}
	if len(texts) > mostStandings {
		lines = append(lines, "(the other nodes are left out)")
	}
	return lines
}

func standing(s *traces.State) string {
	text := fmt.Sprintf("the tip is still %v", s.Tip)
	if s.Marker != (traces.Hash{}) {
		text += ", the node abstains"
	}
	for _, slot := range s.Slots {
		if slot.Block.Parent == s.Tip.Hash {
			phase := "Propagation"
			if slot.Lock == slot.Round {
				phase = "Agreement"
			}
			return fmt.Sprintf("%s, and %v waits in %s of round %d with the votes %v", text, slot.Block, phase, slot.Round, slot.Voters.Members())
		}
	}
	for _, e := range s.Entries {
		if e.Phase != traces.Confirmed {
			return fmt.Sprintf("%v waits with a count of %v, and the size is estimated at %v", e.Block, countOf(&e), ratioOf(s.V, s.W))
		}
	}
	return text + ", and no block is pending"
}
