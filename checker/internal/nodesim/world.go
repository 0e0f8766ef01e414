package nodesim

import (
	"container/heap"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// The bounds of healing, in cycles.
const (
	settleCycles     = 1500 // for every transaction to be confirmed everywhere
	unpromisedCycles = 200  // the same, under rules that do not claim progress
	idleCycles       = 30   // in which a settled cluster must write nothing
)

// world is one run. All of it happens on one goroutine, in order of simulated time.
type world struct {
	Plan
	// wrap lets a test put a fault of its own between a node and its surroundings.
	wrap func(*node.Config)

	random  *rand.Rand
	now     time.Duration
	events  eventQueue
	planned int // events so far, to order those of one instant

	members  []*member // all but those that were removed and switched off
	everyone []*member // by id
	ended    []*node.Node
	clients  []*client
	healed   bool // no more faults or new work
	commits  int

	history  *linear.Recorder
	txs      []*transaction
	report   Report
	failures []verdict.Violation
}

type event struct {
	at    time.Duration
	order int
	do    func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].order < q[j].order
}
func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }
func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// Run carries out a plan and judges it. An error is a fault of the plan or of a checker's input.
func Run(ctx context.Context, plan Plan) (*Report, error) { return newWorld(plan).run(ctx) }

func newWorld(plan Plan) *world {
	w := &world{Plan: plan, random: rand.New(rand.NewPCG(plan.Seed, 1)), report: Report{Seen: map[string]int{}}}
	var readings time.Duration
	w.history = linear.NewRecorder(func() time.Duration {
		readings++
		return w.now + readings
	})
	return w
}

func (w *world) run(ctx context.Context) (*Report, error) {
	if err := w.begin(); err != nil {
		return nil, err
	}
	for range w.Cycles {
		if w.chance(w.Upsets) {
			w.upset()
		}
		if w.chance(w.Restores) {
			w.meddle()
		}
		if w.chance(w.Changes) {
			w.askForChange()
		}
		w.pass(1)
	}
	return w.end(ctx)
}

func (w *world) begin() error {
	for i := range w.Members {
		m, err := newMember(w, traces.NodeID(i))
		if err != nil {
			return err
		}
		w.members, w.everyone = append(w.members, m), append(w.everyone, m)
	}
	for _, m := range w.members {
		m.noteMembers()
		m.start()
	}
	for i := range w.Clients {
		c := &client{world: w, id: i}
		w.clients = append(w.clients, c)
		c.rest()
	}
	return nil
}

func (w *world) end(ctx context.Context) (*Report, error) {
	w.report.Commits = w.commits
	w.heal()
	if w.report.Settled = w.settle(ctx); w.report.Settled {
		w.checkIdle()
	}
	if w.report.Settled && w.Rules.Claimed(traces.Progress) {
		w.readEverywhere(ctx)
	}
	return w.judge(ctx)
}

func (w *world) after(delay time.Duration, do func()) {
	w.planned++
	heap.Push(&w.events, event{w.now + delay, w.planned, do})
}

// pass runs the events of so many cycles.
func (w *world) pass(cycles int) {
	end := w.now + time.Duration(cycles)*cycle
	for len(w.events) > 0 && w.events[0].at <= end {
		e := heap.Pop(&w.events).(event)
		w.now = e.at
		e.do()
	}
	w.now = end
}

func (w *world) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

// fault is a chance that ends when the cluster heals.
func (w *world) fault(p float64, name string) bool {
	if w.healed || !w.chance(p) {
		return false
	}
	w.saw(name)
	return true
}

func (w *world) saw(name string) { w.report.Seen[name]++ }

func (w *world) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(most) + 1))
}

func (w *world) anyMember() *member { return oneOf(w.random, w.members...) }

// violate records the first break of each invariant.
func (w *world) violate(name traces.Invariant, format string, args ...any) {
	for _, v := range w.failures {
		if v.Invariant == name {
			return
		}
	}
	w.failures = append(w.failures, verdict.Violation{
		Invariant: name, Steps: w.planned, Detail: fmt.Sprintf("at %v: ", w.now) + fmt.Sprintf(format, args...),
	})
}

// upset injects one fault that does not hang on a message or a write.
func (w *world) upset() {
	m := w.anyMember()
	switch p, kind := m.process, w.random.IntN(8); {
	case kind == 0:
		w.saw("partition")
		for _, m := range w.members {
			m.side = w.random.IntN(2)
		}
		w.after(w.upTo(100*cycle), w.rejoin)
	case kind == 1:
		w.saw("power cut")
		for _, m := range w.members {
			m.process.kill()
		}
	case kind == 2:
		w.saw("clock jump")
		m.clockError = w.upTo(2*time.Hour) - time.Hour
	case p.dead:
	case kind == 3:
		w.saw("pause")
		p.pausedUntil = w.now + w.upTo(50*cycle)
	case kind == 4:
		w.saw("orderly stop")
		p.after(0, p.node.Stop)
	case kind == 5:
		p.failNextRead = true
	default:
		w.saw("kill")
		p.kill()
	}
}

func (w *world) rejoin() {
	for _, m := range w.members {
		m.side = 0
	}
}

// heal ends the faults. Wrong clocks stay wrong, since progress must not depend on them.
func (w *world) heal() {
	w.healed = true
	w.rejoin()
	for _, m := range w.members {
		m.process.failNextRead, m.absent = false, false
		m.start()
	}
}

// settle waits until every client has finished and all nodes serve one height with no work left.
func (w *world) settle(ctx context.Context) bool {
	limit := unpromisedCycles
	if w.Rules.Claimed(traces.Progress) {
		limit = settleCycles
	}
	for range limit {
		if w.pass(1); ctx.Err() != nil {
			return false
		}
		if w.isSettled() {
			return true
		}
		if len(w.failures) > 0 { // The run is red already.
			return false
		}
	}
	if w.Rules.Claimed(traces.Progress) {
		w.violate(traces.Progress, "%d cycles after the last fault: %s", limit, w.describeNodes())
	}
	return false
}

func (w *world) isSettled() bool {
	for _, c := range w.clients {
		if !c.finished {
			return false
		}
	}
	var height uint64
	for i, m := range w.members {
		if m.process.dead || m.process.writing {
			return false
		}
		s := m.process.node.Status()
		if s.PoolTxs > 0 || s.Role != node.Voter || s.Abstaining || s.Pref.Height > s.Height || i > 0 && s.Height != height {
			return false
		}
		height = s.Height
	}
	return true
}

func (w *world) describeNodes() (text string) {
	for _, m := range w.members {
		if m.process.dead {
			text += fmt.Sprintf("node %d is down; ", m.Self)
			continue
		}
		s := m.process.node.Status()
		text += fmt.Sprintf("node %d is a %v at height %d with %d pending blocks, %d in its pool and %d messages held; ",
			m.Self, s.Role, s.Height, len(s.Pending), s.PoolTxs, s.Held)
	}
	return text[:len(text)-len("; ")]
}

func (w *world) checkIdle() {
	before := w.commits
	if w.pass(idleCycles); w.commits > before {
		w.violate(Idle, "the cluster has no work, and made %d commits in %d cycles", w.commits-before, idleCycles)
	}
}

// readEverywhere ends the history with a linearizable read of each node's whole chain.
func (w *world) readEverywhere(ctx context.Context) {
	for _, m := range w.members {
		c := &client{world: w, id: len(w.clients)}
		w.clients = append(w.clients, c)
		c.read(m.process, 1, settleCycles*cycle)
	}
	w.report.Settled = w.settle(ctx)
}
