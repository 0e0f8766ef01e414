package story

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

const (
	// mostLines bounds a story. A longer one keeps its end, where the break is.
	mostLines = 200
	// mostKept bounds the lines that a narrator remembers, quiet ones included.
	mostKept = 20_000
)

// line is one step, or several quiet ones.
type line struct {
	from, until int
	text        string
	quiet       bool     // it is folded into its quiet neighbours, unless it has notes
	watched     bool     // it may yet get notes
	notes       []string // what it did to the estimates, which turned out to matter
}

func (l *line) folds() bool { return l.quiet && l.notes == nil }

func (l *line) absorb(next *line) {
	l.until, l.text = next.until, "messages pass, and no block changes"
}

func (l *line) String() string {
	text := strings.Join(append([]string{l.text}, l.notes...), "; ")
	if l.from == l.until {
		return fmt.Sprintf("step %d: %s", l.from, text)
	}
	return fmt.Sprintf("steps %d-%d: %s", l.from, l.until, text)
}

// Narrator turns the events of a lockstep run into a line for each step that matters.
type Narrator struct {
	lines     []*line
	forgotten int // lines that are no longer kept, but for the quiet ones
	estimates estimates
	healing   healing
}

// Watch is a lockstep watcher.
func (n *Narrator) Watch(e *lockstep.Event) {
	if e.Healing || e.Step.Kind == traces.StepHeal {
		for _, text := range n.healing.watch(e) {
			n.add(&line{from: e.Number, until: e.Number, text: text})
		}
		return
	}
	t := e.Transition
	l := &line{from: e.Number, until: e.Number, text: Describe(e), quiet: quiet(e)}
	if t != nil {
		n.estimates.watch(t, l)
	}
	n.add(l)
}

// quiet reports whether an event only moved mass or votes.
func quiet(e *lockstep.Event) bool {
	t := e.Transition
	return t != nil && t.Input.Kind < traces.Restart && len(e.Breaks) == 0 && len(Deeds(t)) == 0
}

// Describe tells one event of a lockstep run.
func Describe(e *lockstep.Event) string {
	if e.Transition != nil && e.Step.Kind == traces.StepMark {
		return fmt.Sprintf("to let node %d rejoin, %s", e.Step.Peer, Tell(e.Transition))
	} else if e.Transition != nil {
		return Tell(e.Transition)
	}
	switch step := e.Step; step.Kind {
	case traces.StepCrash:
		return fmt.Sprintf("node %d crashes", step.Node)
	case traces.StepBackup:
		return fmt.Sprintf("the disk of node %d is copied to a backup", step.Node)
	case traces.StepHeal:
		return "the fair cycles end"
	case traces.StepDuplicate:
		return fmt.Sprintf("the network duplicates a %v from node %d to node %d", e.Taken.Message.Kind, step.Node, step.Peer)
	case traces.StepDrop:
		return fmt.Sprintf("the network loses a %v from node %d to node %d", e.Taken.Message.Kind, step.Node, step.Peer)
	case traces.StepDeliver:
		return fmt.Sprintf("a %v from node %d is lost, since node %d is down", e.Taken.Message.Kind, step.Node, step.Peer)
	}
	return e.Step.String()
}

func (n *Narrator) add(l *line) {
	if last := len(n.lines) - 1; last >= 0 && l.quiet && !l.watched && n.lines[last].quiet && !n.lines[last].watched {
		n.lines[last].absorb(l)
		return
	}
	if len(n.lines) == mostKept {
		n.forgotten += len(fold(n.lines[:mostKept/2]))
		n.lines = slices.Clone(n.lines[mostKept/2:])
	}
	n.lines = append(n.lines, l)
}

func fold(lines []*line) (folded []line) {
	for _, l := range lines {
		if last := len(folded) - 1; last >= 0 && l.folds() && folded[last].folds() {
			folded[last].absorb(l)
		} else {
			folded = append(folded, *l)
		}
	}
	return folded
}

// Lines returns the story so far.
func (n *Narrator) Lines() []string { return n.SoFar()() }

// SoFar returns a function that tells the story up to the latest event, with what hindsight
// has added by the time of its call. So the stories of one run's breaks agree where they overlap.
func (n *Narrator) SoFar() func() []string {
	lines, omitted := n.lines, n.forgotten
	return func() (story []string) {
		folded := fold(lines)
		cut := max(len(folded)-mostLines, 0)
		if omitted+cut > 0 {
			story = append(story, fmt.Sprintf("(%d earlier lines are left out)", omitted+cut))
		}
		for i := range folded[cut:] {
			story = append(story, folded[cut+i].String())
		}
		return story
	}
}
