package conform

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// Report is the outcome of a check. Package checker exports it, NodeSummary and Divergence, with every exported field and method.
type Report struct {
	verdict.Result
	Events     int                `json:"events"` // checked, in all files
	Rules      string             `json:"rules,omitempty"`
	Members    int                `json:"members"`
	Checked    []traces.Invariant `json:"checked"`
	Height     uint64             `json:"height"` // the highest that any node confirmed
	Sent       int                `json:"sent"`
	Received   int                `json:"received"`
	Dropped    int                `json:"dropped"`
	Nodes      []NodeSummary      `json:"nodes"`
	Divergence *Divergence        `json:"divergence,omitempty"`
	HTML       string             `json:"html,omitempty"` // the page, if one was written
	// Sometimes counts the steps that showed each of the user's own "sometimes" properties.
	Sometimes map[string]int64 `json:"sometimes,omitempty"`

	rules traces.Rules
}

// RulesOf returns the rules that a report's traces ran under.
func RulesOf(r *Report) traces.Rules { return r.rules }

// NodeSummary is what was checked of one trace.
type NodeSummary struct {
	Node       traces.NodeID `json:"node"`
	File       string        `json:"file"`
	Events     int           `json:"events"`
	Height     uint64        `json:"height"`
	Restarts   int           `json:"restarts"`
	Restores   int           `json:"restores,omitempty"`   // returns to an older disk or an empty one, each followed by an abstain
	RolledBack int           `json:"rolled_back"`          // steps that a restart undid before anything revealed them
	Stopped    bool          `json:"stopped"`              // in good order; else the node was killed or is running, or the file was cut
	FarBehind  int           `json:"far_behind,omitempty"` // steps at heights so old that validity and votes could not be judged
	TornLine   int           `json:"torn_line,omitempty"`  // a last line that was cut short, and left out
}

// Divergence is the line at which a node left the model.
type Divergence struct {
	File string        `json:"file"`
	Line int           `json:"line"`
	Node traces.NodeID `json:"node"`
	Rule string        `json:"rule"` // a step of the protocol, or a check of docs/reference/traces.md
	// Where one field has the wrong value.
	Field    string `json:"field,omitempty"`
	Expected string `json:"expected,omitempty"`
	Actual   string `json:"actual,omitempty"`
}

func (r *Report) count(m *Moment) {
	if m.Output.Send != nil {
		r.Sent++
	}
	switch m.Kind {
	case traces.EventReceive:
		r.Received++
	case traces.EventDrop:
		r.Dropped++
	}
}

func (r *run) summarise() {
	report := &r.report
	report.Checked, report.Nodes = []traces.Invariant{}, []NodeSummary{}
	if r.nodes == nil {
		return
	}
	report.Rules, report.Members, report.Height = r.header.Rules.String(), r.header.Members, r.monitor.Highest()
	report.rules, report.Checked = r.header.Rules, append(report.Checked, traces.Conformance)
	stepped, skipped := false, false
	for _, n := range r.nodes {
		if n == nil {
			continue
		}
		stepped = stepped || n.stepped
		n.Height = n.ledger.head.Height
		report.Nodes = append(report.Nodes, n.NodeSummary)
		if n.FarBehind > 0 {
			skipped = true
			r.doubt("%s: validity and votes were not judged for %d steps, taken over %d blocks behind the cluster", n.File, n.FarBehind, r.lag)
		}
	}
	for _, name := range traces.Invariants() {
		if r.judges(name) && (!skipped || !needsEveryStep(name)) {
			report.Checked = append(report.Checked, name)
		}
	}
	if !stepped && r.doubts == nil && report.Violations == nil {
		r.doubt("no node took a step")
	}
}

// diverge reports a field that differs from the model's.
func (n *node) diverge(rule string, d *diff.Difference, also ...invariant.Break) error {
	return n.fail(rule, d, d.String(), also...)
}

// refuse reports an event that cannot have happened.
func (n *node) refuse(rule, format string, args ...any) error {
	return n.fail(rule, &diff.Difference{}, fmt.Sprintf(format, args...))
}

func (n *node) fail(rule string, d *diff.Difference, detail string, also ...invariant.Break) error {
	r, e := n.run, n.event
	n.settleHeld(len(n.held), unreleased)
	r.report.Divergence = &Divergence{n.File, e.Line, n.Node, rule, d.Field, d.Expected, d.Actual}
	r.report.Events++
	n.Events++

	m := n.moment(e)
	if m.IsStep() { // the reader's memory is safe to keep, since nothing more is read
		m.Before, m.After, m.Output = n.state, e.State, e.Output
	}
	n.recent.add(m)
	for _, b := range append([]invariant.Break{{Invariant: traces.Conformance, Detail: rule + ": " + detail}}, also...) {
		r.noteBreak(n, m, b)
	}
	if r.Watch != nil {
		r.Watch(m)
	}
	return errDiverged
}

// noteBreak reports the first break of each invariant.
func (r *run) noteBreak(n *node, m *Moment, b invariant.Break) {
	known := func(v verdict.Violation) bool { return v.Invariant == b.Invariant }
	if !r.judges(b.Invariant) || slices.ContainsFunc(r.report.Violations, known) {
		return
	}
	if !r.header.Rules.Claimed(b.Invariant) {
		b.Detail += " (these rules do not claim " + string(b.Invariant) + ")"
	}
	m.Breaks = append(m.Breaks, b)
	r.report.Violations = append(r.report.Violations, verdict.Violation{
		Invariant: b.Invariant, Steps: int(m.seq), File: m.File, Story: n.recent.upTo(m),
		Detail: fmt.Sprintf("%s:%d: %s", m.File, m.Line, b.Detail),
	})
}

// history is a node's last few events, oldest first.
type history [6]*Moment

func (h *history) add(m *Moment) (oldest *Moment) {
	oldest = h[0]
	copy(h[:], h[1:])
	h[len(h)-1] = m
	return oldest
}

// clone copies the moments too, since their memory is reused.
func (h *history) clone() (c history) {
	for i, m := range h {
		if m != nil {
			c[i] = new(*m)
		}
	}
	return c
}

func (h *history) upTo(last *Moment) (lines []string) {
	for _, m := range h {
		if m != nil && m.Line < last.Line {
			lines = append(lines, fmt.Sprintf("line %d: %s", m.Line, m.Tell()))
		}
	}
	return append(lines, fmt.Sprintf("line %d: %s", last.Line, last.Tell()))
}

// Tell describes the event.
func (m *Moment) Tell() string {
	switch {
	case m.Kind == traces.EventPropose && m.Output.Effects == nil && m.Breaks != nil:
		return fmt.Sprintf("node %d proposes", m.Node)
	case m.IsStep():
		return story.Tell(&m.Transition)
	case m.Kind == traces.EventCommit:
		return fmt.Sprintf("node %d commits to its disk", m.Node)
	case m.Kind == traces.EventStop:
		return fmt.Sprintf("node %d stops", m.Node)
	case m.Kind == traces.EventDrop:
		return fmt.Sprintf("a message from node %d to node %d is dropped (%v)", m.Drop.From, m.Drop.To, m.Drop.Reason)
	}
	return fmt.Sprintf("node %d records what cannot be an event", m.Node)
}

// listSome joins the first few items, and counts the rest.
func listSome(items []string, separator string) string {
	const most = 5
	if len(items) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:most], separator), len(items)-most)
	}
	return strings.Join(items, separator)
}
