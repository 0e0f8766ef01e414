package conform

// The monitor remembers every height that some node has yet to pass. This file
// keeps one node that is away for long from making it remember them all.

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

// defaultLag is how many heights behind the cluster a node may fall before the monitor stops waiting for it.
const defaultLag = 1 << 14

// judge returns the invariants that a settled step breaks.
func (r *run) judge(n *node, t *traces.Transition) []invariant.Break {
	if n.lagging {
		n.forgottenTo = r.monitor.Highest()
	}
	breaks := r.monitor.Observe(t)
	if t.Before.Tip.Height < n.forgottenTo {
		n.FarBehind++
		breaks = r.judgeByLedger(t, breaks)
	}
	if r.leader == nil || n.ledger.tip > r.leader.ledger.tip {
		r.leader = n
	}
	if r.leader.ledger.tip >= r.sweepAt {
		r.sweepAt += r.lag
		for _, other := range r.nodes {
			r.leaveBehind(other)
		}
	} else if n.lagging {
		r.leaveBehind(n)
	}
	return breaks
}

func (r *run) leaveBehind(n *node) {
	if n == nil {
		return
	}
	if n.lagging = n.ledger.tip+r.lag < r.leader.ledger.tip; n.lagging {
		r.monitor.Leave(n.Node)
	}
}

// judgeByLedger stands in for the facts that the monitor has forgotten. The longest ledger shows that
// a confirmed block is valid and agreed. Nothing is left to show who proposed or voted for any other.
func (r *run) judgeByLedger(t *traces.Transition, breaks []invariant.Break) []invariant.Break {
	breaks = slices.DeleteFunc(breaks, func(b invariant.Break) bool { return needsEveryStep(b.Invariant) })
	for _, b := range t.Output.Confirmed {
		if rival := r.leader.ledger.At(b.Height); b.Height <= r.leader.ledger.tip && rival != nil && rival.Hash != b.Hash {
			detail := fmt.Sprintf("node %d confirmed %v, but node %d had confirmed %v", t.Node, b, r.leader.Node, rival)
			breaks = append(breaks, invariant.Break{Invariant: traces.AgreementOnChain, Detail: detail})
		}
	}
	return breaks
}

func needsEveryStep(name traces.Invariant) bool {
	return name == traces.Validity || name == traces.Votes
}
