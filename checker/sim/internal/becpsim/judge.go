package becpsim

import (
	"context"
	"fmt"
	"time"

	"github.com/becp/becp/checker/internal/experiment"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

// Judging a step whole costs several times as much as taking it. So by default
// only a few watched nodes have every step judged. At the others it is the steps
// that change durable state: no other step can break an invariant but mass and votes.
// Those nodes keep no voter sets from step to step, so refinement takes their counts on trust.

// WatchedNodes is how many nodes have every step judged by default.
const WatchedNodes = 8

// isWatched spreads the watched nodes evenly, from the SSEP seed on.
func isWatched(id traces.NodeID, members int) bool {
	return int(id)*WatchedNodes%members < WatchedNodes
}

// Coverage says what was checked.
type Coverage struct {
	Steps        int64 // proposals, ticks and receipts
	JudgedSteps  int64 // those of watched nodes, and all that changed durable state
	WatchedSteps int64
	WatchedNodes int
	Progress     Progress
}

// Progress is the outcome of healing the network after the measured time.
type Progress struct {
	Skipped string // why it was not demanded, if it was not
	Cycles  int    // from healing until every live node had confirmed all that was pending
}

// judge is one worker's share of the checking.
type judge struct {
	view
	steps, judgedSteps, watchedSteps int64
}

func (c *cluster) judgeStep(l *link, n *node, w *worker, in *traces.Input) {
	j := &w.judge
	j.judgedSteps++
	if n.watched {
		j.watchedSteps++
	}
	for _, b := range c.judge(j, l.ID(), in, &w.out.Output, n.watched) {
		l.Broke(b.Invariant, b.Detail)
	}
}

// judge checks a node's state against the last one judged. Mass balances only
// if no step lies between the two, which is what whole promises.
func (c *cluster) judge(j *judge, id traces.NodeID, in *traces.Input, out *traces.Output, whole bool) []invariant.Break {
	n, t := &c.nodes[id], &j.step
	r := n.record
	t.Node, t.Input, t.Output, t.Before = id, *in, *out, r.judged
	n.core.State(&t.After)
	j.known, j.last = &c.facts, r.last

	var breaks []invariant.Break
	if whole {
		breaks = invariant.Check(&c.cfg.Rules, t, &j.view)
	} else {
		t.Output.Send = nil
		breaks = invariant.CheckChange(&c.cfg.Rules, t, &j.view)
	}
	j.news.add(c.facts.cluster, t) // only now, or a wrong proposal would vouch for itself
	if confirmed := out.Confirmed; len(confirmed) > 0 {
		r.last = confirmed[len(confirmed)-1]
	}
	if c.quorum && !whole {
		// Voter sets are the bulk of a large run's memory, and serve here only to skip a check.
		n.core.Durable(&r.judged)
	} else {
		r.judged, t.After = t.After, r.judged
	}
	return breaks
}

// checkFinalStates would catch a change that a core did not own up to.
func (c *cluster) checkFinalStates() {
	for id := range traces.NodeID(len(c.nodes)) {
		for _, b := range c.judge(&c.workers[0].judge, id, &traces.Input{Kind: traces.Tick}, &traces.Output{}, false) {
			c.net.Broke(id, b.Invariant, b.Detail)
		}
	}
}

// checkSizeMass balances SSEP over the whole cluster and the network.
func (c *cluster) checkSizeMass() {
	if c.quorum {
		return
	}
	var v, w uint64
	for id := range c.nodes {
		held := &c.nodes[id].record.judged
		c.nodes[id].core.State(held)
		v, w = v+held.V, w+held.W
	}
	for _, p := range c.net.InFlight {
		v, w = v+p.message.V, w+p.message.W
	}
	for _, worker := range c.workers {
		v, w = v+worker.lostV, w+worker.lostW
	}
	if one := c.cfg.Rules.Unit; v != uint64(len(c.nodes))*one || w != one {
		c.net.Broke(traces.NoNode, traces.MassConserved, fmt.Sprintf(
			"the size estimate's mass held, in flight and lost is (%d, %d), but (%d, %d) was issued", v, w, uint64(len(c.nodes))*one, one))
	}
}

// checkProgress ends loss, partitions and proposals, and waits for the live nodes to confirm all that is pending.
func (c *cluster) checkProgress(ctx context.Context, protocol simnet.Protocol[*packet], r *Result) Progress {
	rules := &c.cfg.Rules
	switch {
	case !invariant.Applies(rules, traces.Progress):
		return Progress{Skipped: "these rules do not promise it"}
	case 2*r.Live <= len(c.nodes):
		return Progress{Skipped: "no majority is alive"}
	}
	c.settling = true
	c.net.Heal()
	c.lastProposer = traces.NoNode
	if _, detail := c.firstStalled(); detail == "" { // with nothing pending the demand would be empty
		for c.lastProposer = 0; !c.isLive(c.lastProposer, c.net.Now()); {
			c.lastProposer++
		}
	}
	for cycles := 1; !r.Interrupted; cycles++ {
		r.Interrupted = !c.net.Continue(ctx, protocol, experiment.Cycle)
		if r.Interrupted {
			break
		}
		c.lastProposer = traces.NoNode
		stalled, detail := c.firstStalled()
		if detail == "" {
			return Progress{Cycles: cycles}
		}
		if height := c.highest() + 1; height <= c.nodes[stalled].core.Pref().Height && !c.mostSeatsAreAlive(height) {
			return Progress{Skipped: fmt.Sprintf("no majority of the seats of height %d is alive", height)}
		}
		if cycles == invariant.ProgressCycles {
			c.net.Broke(stalled, traces.Progress, fmt.Sprintf("%d cycles after faults and proposals ended, %s", cycles, detail))
			return Progress{Cycles: cycles}
		}
	}
	return Progress{Skipped: "the run was cut short"}
}

func (c *cluster) mostSeatsAreAlive(height uint64) bool {
	alive := 0
	for seat := range c.facts.seats {
		if !c.quorum || c.isLive(c.nodes[0].core.SeatHolder(height, seat), c.net.Now()) {
			alive++
		}
	}
	return 2*alive > c.facts.seats
}

func (c *cluster) highest() (highest uint64) {
	for id := range c.nodes {
		if last := c.nodes[id].record.last; last != nil {
			highest = max(highest, last.Height)
		}
	}
	return highest
}

func (c *cluster) firstStalled() (traces.NodeID, string) {
	highest := c.highest()
	var state traces.State
	for id := range traces.NodeID(len(c.nodes)) {
		if c.isLive(id, c.net.Now()) {
			c.nodes[id].core.Durable(&state)
			if detail := invariant.Stalled(id, &state, highest); detail != "" {
				return id, detail
			}
		}
	}
	return traces.NoNode, ""
}

func (c *cluster) isLive(id traces.NodeID, now time.Duration) bool { return c.net.StopsAt(id) >= now }

func (c *cluster) countCoverage(total *Coverage) {
	for _, w := range c.workers {
		total.Steps += w.judge.steps
		total.JudgedSteps += w.judge.judgedSteps
		total.WatchedSteps += w.judge.watchedSteps
	}
	for id := range c.nodes {
		if c.nodes[id].watched {
			total.WatchedNodes++
		}
	}
}
