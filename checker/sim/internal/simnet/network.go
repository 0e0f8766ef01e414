package simnet

import (
	"context"
	"maps"
	"math/bits"
	"runtime"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// Network is one run. Nodes are dealt into groups of consecutive ids, small
// enough that a group's events of one window can be sorted in the cache.
type Network[M any] struct {
	cfg       Config
	links     links
	nodes     []nodeState
	groupBits uint
	placeMask int
	workers   []*worker[M]
	lanes     [ringSize][][]lane[M] // every worker's, by window, then worker
	window    int64
	now       time.Duration // every event before this has happened
	ledgers   ledgers
}

// Traffic counts messages.
type Traffic struct {
	Messages int64 // delivered
	Bytes    int64 // of those delivered
	Sent     int64
	Lost     int64 // to chance, a partition or a crash; the rest were in flight at the end
}

// Result is what one run measured.
type Result struct {
	Traffic
	Ledgers
	Elapsed     time.Duration // simulated; less than Config.Duration only if Interrupted
	Interrupted bool
}

// New prepares a run.
func New[M any](cfg Config) (*Network[M], error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	workers := cfg.Workers
	if workers == 0 {
		workers = runtime.GOMAXPROCS(0)
	}
	workers = min(workers, MaxWorkers)
	net := &Network[M]{
		cfg: cfg, links: newLinks(&cfg), nodes: make([]nodeState, cfg.Nodes),
		groupBits: groupBitsFor(cfg.Nodes), ledgers: newLedgers(cfg.Nodes),
	}
	if cfg.Sparse {
		workers = min(workers, max(cfg.Nodes/sparseNodesPerWorker, 1))
		net.groupBits = sparseGroupBitsFor(cfg.Nodes, workers)
	}
	net.placeMask = 1<<net.groupBits - 1
	for id := range net.nodes {
		net.nodes[id] = nodeState{Never, NewRand(cfg.Seed, uint64(2*id)), NewRand(cfg.Seed, uint64(2*id+1))}
	}
	groups := (cfg.Nodes-1)>>net.groupBits + 1
	workers = min(workers, groups)
	for i := range workers {
		w := &worker[M]{
			Node:       Node[M]{net: net, worker: i, outbox: newOutbox[M](groups)},
			firstGroup: groups * i / workers, endGroup: groups * (i + 1) / workers,
		}
		net.workers = append(net.workers, w)
		for slot := range net.lanes {
			net.lanes[slot] = append(net.lanes[slot], w.outbox.lanes[slot])
		}
	}
	return net, nil
}

// groupBitsFor aims at groups of 32 nodes, but at no fewer than about 16 groups and no more than 512.
func groupBitsFor(nodes int) uint {
	last := uint(nodes - 1)
	return uint(max(min(5, bits.Len(last/32)), bits.Len(last/512)))
}

// sparseNodesPerWorker is the fewest that repay a worker's waiting between windows.
const sparseNodesPerWorker = 32

// sparseGroupBitsFor returns the largest groups, up to 4,096 nodes, that still share out evenly.
func sparseGroupBitsFor(nodes, workers int) uint {
	for groupBits := uint(12); ; groupBits-- {
		groups := (nodes-1)>>groupBits + 1
		busiest := min((groups+workers-1)/workers<<groupBits, nodes)
		if groupBits == 0 || busiest*workers <= nodes+nodes/20 {
			return groupBits
		}
	}
}

func (net *Network[M]) nodesOf(group int) (first, end int) {
	return group << net.groupBits, min((group+1)<<net.groupBits, len(net.nodes))
}

// Workers is the number of workers that will run.
func (net *Network[M]) Workers() int { return len(net.workers) }

// StopsAt is the time at which a node crashes, or Never.
func (net *Network[M]) StopsAt(id traces.NodeID) time.Duration { return net.links.stopsAt[id] }

// worthSharing is the number of events in a window that repays waking the other workers.
const worthSharing = 64

// Run runs the protocol to the end, or to the end of the window in which ctx is cancelled. Call it once.
func (net *Network[M]) Run(ctx context.Context, p Protocol[M]) Result {
	for _, w := range net.workers {
		w.start(p)
	}
	net.runWindows(ctx, p)

	result := Result{Ledgers: net.ledgers.summary(net.links.stopsAt, net.now), Elapsed: net.now, Interrupted: net.now < net.cfg.Duration}
	for _, w := range net.workers {
		result.Messages += w.counts.Messages
		result.Bytes += w.counts.Bytes
		result.Sent += w.counts.Sent
		result.Lost += w.counts.Lost
	}
	return result
}

func (net *Network[M]) runWindows(ctx context.Context, p Protocol[M]) {
	runWindow := func(i int) { net.workers[i].runWindow(p) }
	crew := startCrew(len(net.workers), runWindow)
	defer crew.dismiss()
	for net.now < net.cfg.Duration && ctx.Err() == nil {
		if net.expectedEvents() >= worthSharing {
			crew.run()
		} else {
			for i := range net.workers {
				runWindow(i)
			}
		}
		net.finishWindow()
	}
}

// Continue runs on after Run, and reports whether it got to the new end before ctx was cancelled.
func (net *Network[M]) Continue(ctx context.Context, p Protocol[M], more time.Duration) bool {
	net.cfg.Duration += more
	net.runWindows(ctx, p)
	return net.now == net.cfg.Duration
}

// Heal ends loss, partitions and unbounded delay, and calls off the crashes that have not come yet. Call it after Run.
func (net *Network[M]) Heal() {
	net.links.loss, net.links.cuts, net.links.pareto = 0, nil, nil
	for id, at := range net.links.stopsAt {
		if at >= net.now {
			net.links.stopsAt[id] = Never
		}
	}
}

// Now is the time reached. Like Breaks and Broke, it is for use while no node is running.
func (net *Network[M]) Now() time.Duration { return net.now }

// Breaks lists the first break of each invariant so far, in order of time.
func (net *Network[M]) Breaks() []Break { return net.ledgers.totals.Breaks }

// Broke reports a break that was found between windows.
func (net *Network[M]) Broke(node traces.NodeID, invariant traces.Invariant, detail string) {
	net.ledgers.addBreak(Break{Invariant: invariant, At: net.now, Node: node, Other: traces.NoNode, Detail: detail})
}

func (net *Network[M]) expectedEvents() int {
	events := 0
	for _, w := range net.workers {
		events += w.outbox.pending[slotOf(net.window)] + w.timersFired
	}
	return events
}

func (net *Network[M]) finishWindow() {
	end := time.Duration(net.window+1) * MinDelay
	net.now = min(end, net.cfg.Duration)
	for _, w := range net.workers {
		net.ledgers.unread = append(net.ledgers.unread, w.notes...)
		w.notes = w.notes[:0]
		net.ledgers.events += int64(w.timersFired) + w.counts.Messages - w.messagesBefore
	}
	net.ledgers.read()
	if net.now == end { // a last window that was cut short still holds messages in flight
		for _, w := range net.workers {
			w.outbox.advance(net.window)
		}
		net.window++
	}
	if net.cfg.AfterWindow != nil {
		net.cfg.AfterWindow(net.now)
	}
}

// InFlight yields each message that is on its way, with its receiver, in an order
// that depends on the worker count. Call it from AfterWindow, or after Run.
func (net *Network[M]) InFlight(yield func(to traces.NodeID, m M) bool) {
	more := true
	visit := func(window int64, group int, e event[M]) {
		if more && time.Duration(window)*MinDelay+keyOffset(e.key) >= net.now {
			more = yield(traces.NodeID(group<<net.groupBits+keyPlace(e.key)), e.msg)
		}
	}
	for _, w := range net.workers {
		for window := net.window; window < net.window+ringSize; window++ {
			for group, l := range w.outbox.lanes[slotOf(window)] {
				for run := range l.runs {
					for _, e := range run {
						visit(window, group, e)
					}
				}
			}
		}
		for _, window := range slices.Sorted(maps.Keys(w.outbox.far)) {
			for _, e := range w.outbox.far[window] {
				visit(window, e.group, e.event)
			}
		}
	}
}
