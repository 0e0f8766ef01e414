package story

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// mostLines bounds a story. A longer one keeps its end, where the break is.
const mostLines = 200

// Narrator turns the events of a lockstep run into a line for each step that matters.
type Narrator struct {
	lines      []string
	omitted    int
	quietFrom  int // the first of the uneventful steps since the last line, or 0
	quietUntil int
	quietOne   string
}

// Watch is a lockstep watcher.
func (n *Narrator) Watch(e *lockstep.Event) {
	t := e.Transition
	if t != nil && t.Input.Kind != traces.Restart && len(e.Breaks) == 0 && len(Deeds(t)) == 0 {
		if n.quietFrom == 0 {
			n.quietFrom, n.quietOne = e.Number, Tell(t)
		} else {
			n.quietOne = "messages pass, and no block changes"
		}
		n.quietUntil = e.Number
		return
	}
	n.endQuiet()
	n.add(fmt.Sprintf("step %d: %s", e.Number, Describe(e)))
}

// Describe tells one event of a lockstep run.
func Describe(e *lockstep.Event) string {
	if e.Transition != nil {
		return Tell(e.Transition)
	}
	switch step := e.Step; step.Kind {
	case traces.StepCrash:
		return fmt.Sprintf("node %d crashes", step.Node)
	case traces.StepHeal:
		return "the fair cycles end"
	case traces.StepDuplicate:
		return fmt.Sprintf("the network duplicates a %v from node %d to node %d", e.Taken.Message.Kind, step.Node, step.Peer)
	case traces.StepDrop:
		return fmt.Sprintf("the network loses a %v from node %d to node %d", e.Taken.Message.Kind, step.Node, step.Peer)
	default:
		return fmt.Sprintf("a %v from node %d is lost, since node %d is down", e.Taken.Message.Kind, step.Node, step.Peer)
	}
}

func (n *Narrator) endQuiet() {
	switch n.quietFrom {
	case 0:
	case n.quietUntil:
		n.add(fmt.Sprintf("step %d: %s", n.quietFrom, n.quietOne))
	default:
		n.add(fmt.Sprintf("steps %d-%d: %s", n.quietFrom, n.quietUntil, n.quietOne))
	}
	n.quietFrom = 0
}

func (n *Narrator) add(line string) {
	if len(n.lines) == mostLines {
		n.lines = n.lines[1:]
		n.omitted++
	}
	n.lines = append(n.lines, line)
}

// Lines returns the story so far.
func (n *Narrator) Lines() []string {
	n.endQuiet()
	if n.omitted > 0 {
		return append([]string{fmt.Sprintf("(%d earlier lines are left out)", n.omitted)}, n.lines...)
	}
	return slices.Clone(n.lines)
}
