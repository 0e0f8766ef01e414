// Package story tells what happened in a run, in plain words.
//
// Tell words one step. A Narrator watches a whole run and keeps what a reader needs: it folds the
// steps that change no block, and the fair cycles of a heal. When a node acts on its estimates, the
// narrator goes back and brings out the deliveries that gave it those estimates.
package story

import (
	"fmt"
	"strings"

	"github.com/becp/becp/traces"
)

// Tell describes one step of one node, as in "node 1 receives a push from node 0: it adopts ...".
func Tell(t *traces.Transition) string {
	if deeds := Deeds(t); len(deeds) > 0 {
		if t.Input.Kind == traces.Propose {
			return fmt.Sprintf("node %d %s", t.Node, strings.Join(deeds, "; "))
		}
		return fmt.Sprintf("%s: it %s", input(t), strings.Join(deeds, "; "))
	}
	return input(t)
}

func input(t *traces.Transition) string {
	switch in := t.Input; {
	case in.Kind == traces.Propose && in.Change.Kind != traces.NoChange:
		return fmt.Sprintf("node %d may not propose to %v yet", t.Node, in.Change)
	case in.Kind == traces.Propose:
		return fmt.Sprintf("node %d may not propose yet", t.Node)
	case in.Kind == traces.Tick && in.Peer == traces.NoNode:
		return fmt.Sprintf("node %d ticks", t.Node)
	case in.Kind == traces.Tick:
		return fmt.Sprintf("node %d ticks and pushes to node %d", t.Node, in.Peer)
	case in.Kind == traces.Receive:
		return fmt.Sprintf("node %d receives a %v from node %d", t.Node, in.Message.Kind, in.Message.From)
	case in.Kind == traces.Regroup:
		return fmt.Sprintf("node %d regroups", t.Node)
	case in.Kind == traces.Abstain && in.Backup == nil:
		return fmt.Sprintf("node %d abstains from voting", t.Node)
	case in.Kind == traces.Abstain:
		then := "abstains from voting"
		if in.Payload == (traces.Hash{}) {
			then = "votes on as if it had forgotten nothing"
		}
		return fmt.Sprintf("node %d restarts from an older disk, with %v as its tip, and %s", t.Node, t.After.Tip, then)
	}
	return fmt.Sprintf("node %d restarts from its disk", t.Node)
}

// Deeds lists what a step did to blocks and members. It is empty if the step only moved mass or votes.
func Deeds(t *traces.Transition) []string {
	var deeds []string
	for _, e := range t.Output.Effects {
		if deed := deed(t, e); deed != "" {
			deeds = append(deeds, deed)
		}
	}
	if len(t.Output.Confirmed) == 0 {
		return deeds
	}
	if t.Before.Roster != t.After.Roster && t.Before.Roster.String() != t.After.Roster.String() {
		deeds = append(deeds, "now has "+members(t.After.Roster))
	}
	if t.Before.Marker != t.After.Marker {
		deeds = append(deeds, "has confirmed its marker, and abstains no more")
	}
	return deeds
}

func members(r *traces.Roster) string {
	if r == nil {
		return "the founding members"
	}
	text := fmt.Sprintf("%d voters", int(r.Next)-len(r.Learners)-len(r.Removed))
	if text == "1 voters" {
		text = "1 voter"
	}
	if len(r.Learners) > 0 {
		text += fmt.Sprintf(" and the learners %v", r.Learners)
	}
	return text
}

func deed(t *traces.Transition, e traces.Effect) string {
	held, wasConfirmed := heldBefore(t, e.Block)
	switch e.Kind {
	case traces.Proposed:
		return fmt.Sprintf("proposes %v on %v", e.Block, t.Before.Pref)
	case traces.Adopted:
		return fmt.Sprintf("adopts %v", e.Block)
	case traces.Ignored:
		if !held && e.Block.Height > t.After.Tip.Height {
			return fmt.Sprintf("ignores %v", e.Block)
		}
	case traces.Discarded:
		if wasConfirmed {
			return fmt.Sprintf("discards %v, which it had confirmed", e.Block)
		}
		return fmt.Sprintf("discards %v", e.Block)
	case traces.RoundRaised:
		return fmt.Sprintf("raises the round for the locked %v", e.Block)
	case traces.Agreed:
		return fmt.Sprintf("moves %v to Agreement%s", e.Block, estimate(t))
	case traces.Decided:
		if t.Input.Kind == traces.Receive && len(t.Input.Message.Entries) > 0 {
			return "confirms it on the sender's word"
		}
		return fmt.Sprintf("confirms %v%s", e.Block, estimate(t))
	case traces.CaughtUp:
		return fmt.Sprintf("confirms %v by catching up", e.Block)
	}
	return ""
}

func heldBefore(t *traces.Transition, b *traces.Block) (held, confirmed bool) {
	for _, e := range t.Before.Entries {
		if e.Block.Hash == b.Hash {
			return true, e.Phase == traces.Confirmed
		}
	}
	return false, false
}

func estimate(t *traces.Transition) string {
	if t.After.W == 0 {
		return ""
	}
	return fmt.Sprintf(", estimating the cluster's size at %.2f", float64(t.After.V)/float64(t.After.W))
}
