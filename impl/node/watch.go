package node

import (
	"time"

	"github.com/becp/becp/traces"
)

// watch notices a stall, and keeps the log from flooding. Its times are cycles.
type watch struct {
	since, limit uint64 // the last cycle with progress or no work, and the cycles allowed after it
	stalled      bool
	cause        string // as last logged
	quietUntil   uint64 // the cycle of the next complaint

	diskAt, commits uint64 // when the store last ended a commit or had none to make, and how many it had ended

	heardAt       uint64   // of the last push or pull; 0 is never
	highest, goal sighting // goal is an earlier highest, which the node should have reached by now
	behindUntil   uint64
}

func newWatch(cfg *Config) watch {
	cycles := uint64(40)
	if cfg.Rules.Base != traces.Quorum {
		cycles += 10 * uint64(cfg.Rules.Psi)
	}
	return watch{limit: cfg.cycles(2*time.Second, cycles)}
}

func (n *Node) watchProgress() {
	w := &n.watch
	if !n.disk.busy || w.commits != n.counters.Commits {
		w.diskAt, w.commits = n.cycle, n.counters.Commits
	}
	if n.cycle > w.highest.cycle+w.limit { // Whoever had that height is gone.
		w.highest, w.goal = sighting{}, sighting{}
	}
	if n.disk.head.Height >= w.goal.height {
		w.goal = w.highest
	}
	txs, _ := n.pool.Size()
	if txs == 0 && n.core.Pref().Height <= n.ledger.Head().Height && w.diskAt == n.cycle {
		w.since = n.cycle
	}
	stalled := n.cycle-w.since > w.limit
	switch {
	// The cause is looked at again now and then, since at first a dead peer looks merely slow.
	case stalled && (!w.stalled || n.cycle%w.limit == 0):
		if cause := n.stallCause(); cause != w.cause {
			w.cause = cause
			n.log.Warn("stalled: there is work, and nothing is being confirmed", "height", n.disk.head.Height, "pool", txs, "cause", cause)
		}
	case w.stalled && !stalled:
		w.cause = ""
		n.log.Info("no longer stalled", "height", n.ledger.Head().Height)
	}
	w.stalled = stalled
}

// announce says at the start what the rules assume.
func (n *Node) announce() {
	n.log.Info("started", "rules", n.cfg.Rules.String(), "members", n.cfg.Members, "cycle", n.cfg.Cycle.String(), "height", n.disk.head.Height)
	if hazard := Hazard(n.cfg.Rules); hazard != "" {
		n.log.Warn("the rules are unsafe: " + hazard)
	}
	if n.cfg.Rules.Base != traces.Quorum {
		n.log.Warn("these rules estimate, and assume that no message is lost and no node stops. " +
			"A restart or a loss can stall the cluster for good, and misled estimates can fork it. Use quorum for data that matters")
	}
}

// complain logs bytes that no honest peer sends, at most once a second.
func (n *Node) complain(from traces.NodeID, err error) {
	n.counters.Malformed++
	if n.cycle >= n.watch.quietUntil {
		n.watch.quietUntil = n.cycle + n.cfg.cycles(time.Second, 1)
		n.log.Warn("refused a message", "peer", from, "error", err)
	}
}
