package workload

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/traces"
)

// ExactlyOnce is broken by a transaction that was lost or duplicated.
const ExactlyOnce traces.Invariant = "exactly-once"

// Promises is what the clients were told.
type Promises struct {
	History  linear.History
	Accepted []string // values that a node took on without yet confirming them
}

// Tally is the fate of the transactions.
type Tally struct {
	Blocks, Acknowledged, Accepted, Lost, Duplicated int
	Violations                                       []verdict.Violation // the first of each kind
}

// Audit holds the nodes' final ledgers to each other and to the promises. Unless
// the cluster has settled, a node may lag and an accepted transaction may be pending.
func Audit(p Promises, ledgers [][]client.Block, settled bool) Tally {
	longest := slices.MaxFunc(ledgers, func(a, b []client.Block) int { return len(a) - len(b) })
	t := Tally{Blocks: len(longest), Accepted: len(p.Accepted)}
	acknowledged, sent := map[string][]linear.Position{}, map[string]bool{}
	var order []string
	for _, c := range p.History {
		sent[c.Value] = sent[c.Value] || c.Kind == linear.Submit
		if c.Kind != linear.Submit || c.Outcome != linear.OK {
			continue
		}
		if acknowledged[c.Value] = append(acknowledged[c.Value], c.At); len(acknowledged[c.Value]) == 1 {
			order = append(order, c.Value)
		}
	}
	t.Acknowledged = len(order)

	lost, duplicated := map[string]bool{}, map[string]bool{}
	for node, ledger := range ledgers {
		t.checkChain(node, ledger, longest)
		places := t.place(node, ledger, sent, duplicated)
		whole := settled || len(ledger) == len(longest)
		for _, value := range order {
			for _, at := range acknowledged[value] {
				if (whole || at.Height <= uint64(len(ledger))) && !slices.Contains(places[value], at) {
					lost[value] = true
					t.broke(ExactlyOnce, "%q was acknowledged at %v, and node %d does not have it there", value, at, node)
				}
			}
		}
		for _, value := range p.Accepted {
			if settled && len(places[value]) == 0 {
				lost[value] = true
				t.broke(ExactlyOnce, "%q was accepted, and is not in the ledger of node %d", value, node)
			}
		}
	}
	t.Lost, t.Duplicated = len(lost), len(duplicated)
	return t
}

// place finds where each transaction stands in a ledger, and notes those that should not.
func (t *Tally) place(node int, ledger []client.Block, sent, duplicated map[string]bool) map[string][]linear.Position {
	places := map[string][]linear.Position{}
	for _, e := range entriesOf(ledger) {
		if earlier := places[e.Value]; len(earlier) > 0 {
			duplicated[e.Value] = true
			t.broke(ExactlyOnce, "node %d has %v, and at %v too", node, e, earlier[0])
		}
		if !sent[e.Value] {
			t.broke(traces.Validity, "node %d has %v, which no client sent", node, e)
		}
		places[e.Value] = append(places[e.Value], e.Position)
	}
	return places
}

func (t *Tally) checkChain(node int, ledger, longest []client.Block) {
	for i, b := range ledger {
		if b.Height != uint64(i+1) || i > 0 && b.Parent != ledger[i-1].Hash {
			t.broke(traces.LedgerChain, "block %d of node %d is not the child of the one before it", i+1, node)
		}
		if other := longest[i]; b.Header != other.Header || !slices.EqualFunc(b.Txs, other.Txs, bytes.Equal) {
			t.broke(traces.AgreementOnChain, "at height %d node %d serves block %.8v of node %d, and another node serves block %.8v of node %d",
				i+1, node, b.Hash, b.Proposer, other.Hash, other.Proposer)
		}
	}
}

func (t *Tally) broke(name traces.Invariant, format string, args ...any) {
	if !slices.ContainsFunc(t.Violations, func(v verdict.Violation) bool { return v.Invariant == name }) {
		t.Violations = append(t.Violations, verdict.Violation{Invariant: name, Detail: fmt.Sprintf(format, args...)})
	}
}
