// Package conform checks recorded traces against the model. It replays each node's
// file, joins the files by message id, and judges the invariants across them.
// docs/reference/traces.md says what a trace must show.
package conform

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/becp/becp/checker/internal/conform/internal/spill"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

const (
	// turnEvents is how many events a node reads in a row. Short turns keep the nodes
	// level, so that the monitor can forget the heights that all have passed.
	turnEvents = 8
	// defaultMemory is how many bytes of old sends and ledger blocks stay out of the
	// temporary file: those of about a million events.
	defaultMemory = 32 << 20
	progressEvery = 1 << 12 // turns
)

// Source is one node's trace.
type Source struct {
	Name   string
	Reader io.Reader
}

// Options adjusts a check. The zero value is the usual one.
type Options struct {
	// ClaimedOnly leaves out the invariants that the traces' rules do not claim.
	ClaimedOnly bool
	// Watch sees every event that counts, in an order that respects cause. It may keep them.
	Watch func(*Moment)
	// Begin is told the header of the first trace, before any event.
	Begin func(traces.Header)
	// Progress is told now and then how many events have been read.
	Progress func(events int)

	// For tests, in place of defaultMemory and defaultLag.
	memory int
	lag    uint64
}

// Moment is one event, as checked.
type Moment struct {
	File string
	Line int
	Kind traces.EventKind
	// Of a step this is the model's transition or, if the node left the model, the recorded one.
	// Of any other event only Node is set.
	traces.Transition
	Received, Sent traces.MessageID
	Drop           traces.Drop
	Breaks         []invariant.Break // each invariant only at its first

	seq     uint64
	changes bool // durable state
}

// Seq returns the event's number in its file.
func (m *Moment) Seq() uint64 { return m.seq }

// IsStep reports whether the event is a step of the model.
func (m *Moment) IsStep() bool { return m.Kind != flawed && m.Kind.IsStep() }

// run is one check of one cluster's traces.
type run struct {
	Options
	header  traces.Header // what the nodes share
	nodes   []*node       // nil where there is no file
	ready   []*node
	monitor *invariant.Monitor
	store   *spill.Store
	digests digester
	report  Report
	doubts  []string // why a pass would not be whole
	// trusting is set once a message has come from a step that no file shows.
	trusting bool
	// untraced has the nodes that joined later and were heard from, but have no file.
	untraced map[traces.NodeID]bool
	// unsure has the heights that a trace ends by confirming, perhaps in memory only.
	unsure map[uint64]bool
	// resumed is set once a node's state has been taken on trust.
	resumed bool
	leader  *node  // the one with the longest ledger
	sweepAt uint64 // the height at which to look for laggards again
}

// errDiverged ends a check: after a node has left the model, nothing more is known of it.
var errDiverged = errors.New("a node left the model")

// Check reads the traces to their ends, or to the first divergence from the model.
// An error is a file that cannot be read as a trace, or files of different clusters.
func Check(ctx context.Context, sources []Source, opts Options) (*Report, error) {
	opts.lag = cmp.Or(opts.lag, defaultLag)
	r := &run{Options: opts, store: spill.NewStore(cmp.Or(opts.memory, defaultMemory)), unsure: map[uint64]bool{}, untraced: map[traces.NodeID]bool{}}
	defer r.close()
	if err := r.open(sources); err != nil {
		return nil, err
	}
	err := r.replay(ctx)
	if r.store.Err() != nil {
		return nil, r.store.Err()
	}
	if err != nil && !errors.Is(err, errDiverged) {
		return nil, err
	}
	r.summarise()
	r.report.Result = verdict.Of(r.report.Violations, listSome(r.doubts, "; "))
	return &r.report, nil
}

func (r *run) close() {
	r.store.Close()
	for _, n := range r.nodes {
		if n != nil {
			n.feed.reading.Wait()
		}
	}
}

func (r *run) open(sources []Source) error {
	for _, source := range sources {
		reader, err := traces.NewReader(source.Name, source.Reader)
		if errors.Is(err, traces.ErrNoHeader) {
			r.doubt("%v", err)
			continue
		} else if err != nil {
			return err
		}
		h := &reader.Header
		if r.nodes == nil {
			r.header, r.nodes = *h, make([]*node, h.Members)
			r.monitor = invariant.NewMonitor(h.Rules, h.Members)
			if r.Begin != nil {
				r.Begin(*h)
			}
		} else if err := r.header.SameCluster(h); err != nil {
			return textfile.Errorf(source.Name, 1, "this trace is not from the same cluster as %s: %w", r.ready[0].File, err)
		}
		if later := int(h.Node) + 1 - len(r.nodes); later > 0 {
			r.nodes = append(r.nodes, make([]*node, later)...)
		}
		if twin := r.nodes[h.Node]; twin != nil {
			return textfile.Errorf(source.Name, 1, "this is a second trace of node %d, after %s; name the files of one run only", h.Node, twin.File)
		}
		r.nodes[h.Node] = newNode(r, source.Name, reader)
		r.ready = append(r.ready, r.nodes[h.Node])
	}
	// The order of the nodes' turns must not depend on the order of the files.
	r.ready = r.ready[:0]
	var missing []string
	for id, n := range r.nodes {
		if n != nil {
			r.ready = append(r.ready, n)
		} else if id < r.header.Members { // one that was added later may never have run
			missing = append(missing, fmt.Sprint(id))
			r.monitor.Leave(traces.NodeID(id))
		}
	}
	if len(sources) == 0 {
		r.doubt("there are no trace files")
	} else if missing != nil {
		r.doubt("there is no trace of node %s", listSome(missing, ", "))
	}
	return nil
}

// nodeOf returns nil if there is no trace of a node.
func (r *run) nodeOf(id traces.NodeID) *node {
	if int(id) >= len(r.nodes) {
		return nil
	}
	return r.nodes[id]
}

// replay gives the nodes turns. One whose next event is a receipt waits until the sender has got to the send.
func (r *run) replay(ctx context.Context) error {
	for turns := 0; len(r.ready) > 0 || r.excuseOne(); turns++ {
		select {
		case <-ctx.Done():
			r.doubts = append([]string{"interrupted"}, r.doubts...)
			return nil
		default:
		}
		if turns%progressEvery == 0 && r.Progress != nil {
			r.Progress(r.report.Events)
		}
		n := r.ready[0]
		r.ready = r.ready[1:]
		if err := n.takeTurn(); err != nil {
			return err
		}
		r.wake(n)
		if !n.ended && n.awaited == nil {
			r.ready = append(r.ready, n)
		}
	}
	return r.blameCycle()
}

func (r *run) wake(sender *node) {
	still := sender.waiters[:0]
	for _, w := range sender.waiters {
		if _, id := w.cause(); sender.hasSettled(id) {
			w.awaited, r.ready = nil, append(r.ready, w)
		} else {
			still = append(still, w)
		}
	}
	sender.waiters = still
}

// blameCycle reports nodes that wait for each other, which no real run can do.
func (r *run) blameCycle() error {
	var n *node
	for _, candidate := range r.nodes {
		if candidate != nil && !candidate.ended {
			n = candidate
		}
	}
	if n == nil {
		return nil
	}
	for range r.nodes { // ends inside the cycle
		n = n.awaited
	}
	// The receipt that lies furthest ahead of its sender is the likeliest to be wrong.
	lead := func(w *node) traces.MessageID { _, id := w.cause(); return id - w.awaited.settledID }
	blamed := n
	for w := n.awaited; w != n; w = w.awaited {
		if lead(w) > lead(blamed) {
			blamed = w
		}
	}
	_, id := blamed.cause()
	sender := blamed.awaited
	return blamed.refuse("cause", "message %d cannot have been released yet: node %d first has to get past %s:%d, which depends on this line or a later one",
		id, sender.Node, sender.File, sender.event.Line)
}

// observe judges a step that can no longer be rolled back.
func (r *run) observe(n *node, m *Moment) {
	if !n.joinRestore(m) {
		return
	}
	if m.IsStep() {
		for _, b := range r.judge(n, &m.Transition) {
			r.noteBreak(n, m, b)
		}
	}
	if r.Watch != nil {
		r.Watch(m)
	}
}

// judges reports whether an invariant is checked.
func (r *run) judges(name traces.Invariant) bool {
	switch {
	case name == traces.Progress, r.trusting && needsEveryStep(name):
		return false
	case r.ClaimedOnly && !r.header.Rules.Claimed(name):
		return false
	}
	return invariant.Applies(&r.header.Rules, name)
}

func (r *run) doubt(format string, args ...any) {
	r.doubts = append(r.doubts, fmt.Sprintf(format, args...))
}
