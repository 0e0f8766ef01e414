package node

import (
	"time"

	"github.com/becp/becp/traces"
)

// watch notices a stall, and keeps the log from flooding.
type watch struct {
	since, limit uint64 // the last cycle with progress or no work, and the cycles allowed after it
	stalled      bool
	quietUntil   uint64 // the cycle of the next complaint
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
	txs, _ := n.pool.Size()
	if txs == 0 && n.core.Pref().Height <= n.ledger.Head().Height {
		w.since = n.cycle
	}
	stalled := n.cycle-w.since > w.limit
	switch {
	case stalled && !w.stalled:
		n.log.Warn("stalled: there is work, and nothing is being confirmed",
			"height", n.disk.head.Height, "cycles", w.limit, "pool", txs, "likely", n.stallCause())
	case w.stalled && !stalled:
		n.log.Info("no longer stalled", "height", n.ledger.Head().Height)
	}
	w.stalled = stalled
}

func (n *Node) stallCause() string {
	switch {
	case !n.cfg.Rules.CatchUp && n.core.Pref().Height >= maxHeightWithoutCatchUp:
		return "without catch-up every message carries the whole chain, which has reached its limit"
	case n.cfg.Rules.Base == traces.Quorum:
		return "too few members are up and connected to form a quorum"
	}
	return "a member is down, or mass was lost in a restart or a dropped message; these rules cannot make up lost mass"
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
