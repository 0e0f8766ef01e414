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
	if r.resumed { // the monitor knows only the heights that it has seen grow from genesis
		for _, other := range r.nodes {
			breaks = append(breaks, rivalsIn(other, t)...)
		}
	} else if t.Before.Tip.Height < n.forgottenTo {
		// The longest ledger shows that a confirmed block is agreed. Nothing is left to show who proposed or voted for any.
		// A node that joins or is restored has to begin there, and refinement holds it to the votes that it was sent.
		if int(n.Node) < r.header.Members && n.Restores == 0 {
			n.FarBehind++
		}
		breaks = slices.DeleteFunc(breaks, func(b invariant.Break) bool { return needsEveryStep(b.Invariant) })
		breaks = append(breaks, rivalsIn(r.leader, t)...)
	}
	if r.trusting && slices.ContainsFunc(t.Output.Confirmed, func(b *traces.Block) bool { return r.unsure[b.Height] }) {
		// That node may have lost the block in a kill, and gone on untraced to vote for another.
		breaks = slices.DeleteFunc(breaks, func(b invariant.Break) bool { return b.Invariant == traces.AgreementOnChain })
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

// rivalsIn judges agreement by another node's ledger, in place of facts that the monitor lacks.
func rivalsIn(other *node, t *traces.Transition) (breaks []invariant.Break) {
	if other == nil {
		return nil
	}
	for _, b := range t.Output.Confirmed {
		if rival := other.ledger.settledAt(b.Height); rival != nil && rival.Hash != b.Hash {
			detail := fmt.Sprintf("node %d confirmed %v, but node %d had confirmed %v", t.Node, b, other.Node, rival)
			breaks = append(breaks, invariant.Break{Invariant: traces.AgreementOnChain, Detail: detail})
		}
	}
	return breaks
}

func needsEveryStep(name traces.Invariant) bool {
	return name == traces.Validity || name == traces.Votes
}
