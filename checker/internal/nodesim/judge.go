package nodesim

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/becp/becp/checker/internal/conform"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// What a whole node promises beyond the invariants of the protocol.
const (
	ExactlyOnce traces.Invariant = "exactly-once" // a promised transaction is in the chain, and none is there twice
	BodyFirst   traces.Invariant = "body-first"   // no message vouches for a block before its body is on disk
	Recovery    traces.Invariant = "recovery"     // a node stops only for a fault, and its store verifies and starts again
	Idle        traces.Invariant = "idle"         // a cluster with no work writes nothing
)

// Report is the outcome of a run.
type Report struct {
	verdict.Result
	Settled bool   // every node ended at one height, with no work left
	Height  uint64 // the highest that a node serves
	Events  int    // in the traces
	Commits int    // before the cluster healed
	// Seen counts faults and rare paths by name, so that a test can tell that its runs were not vacuous.
	Seen    map[string]int
	Traces  [][]byte
	History linear.History
}

// Save writes the traces and the history to a folder, for becp conform and becp linearize.
func (r *Report) Save(dir string) error {
	err := r.History.Save(filepath.Join(dir, "clients.history.json"))
	for i, trace := range r.Traces {
		if trace != nil {
			err = errors.Join(err, os.WriteFile(filepath.Join(dir, traces.TraceFileName(traces.NodeID(i))), trace, 0o644))
		}
	}
	return err
}

func (w *world) judge(ctx context.Context) (*Report, error) {
	r := &w.report
	agreed := w.checkChains(ctx)
	var sources []conform.Source
	for _, m := range w.everyone {
		m.process.kill()
		if r.Traces = append(r.Traces, m.trace); m.trace != nil { // A newcomer may be removed before it ever runs.
			sources = append(sources, conform.Source{Name: traces.TraceFileName(m.Self), Reader: bytes.NewReader(m.trace)})
		}
	}
	for _, n := range w.ended {
		r.count(n.Status().Counters)
	}
	replayed, err := conform.Check(ctx, sources, conform.Options{ClaimedOnly: true})
	if err != nil {
		return nil, err
	}
	r.Events, r.History = replayed.Events, w.history.History()
	for _, n := range replayed.Nodes {
		r.Seen["step rolled back"] += n.RolledBack
	}
	violations, reason := slices.Concat(w.failures, replayed.Violations), gap.From(replayed.Reason)
	// Rules that may fork the chain promise a log only for as long as they have not.
	if w.Rules.Claimed(traces.AgreementOnChain) || agreed && w.Rules.Claimed(traces.LedgerChain) {
		seen, err := linear.Check(ctx, r.History, linear.Options{})
		if err != nil {
			return nil, err
		}
		violations, reason = append(violations, seen.Violations...), cmp.Or(reason, gap.From(seen.Reason))
	}
	if ctx.Err() != nil {
		reason = gap.New(gap.Interrupted, "the run was interrupted")
	}
	r.Result = reason.Result(violations)
	return r, nil
}

func (r *Report) count(c node.Counters) {
	for name, times := range map[string]uint64{
		"fork lost": c.ForksLost, "block caught up": c.CaughtUp, "body fetched": c.BodiesFetched,
		"transaction offered": c.TxsOffered, "message dropped": c.Dropped, "frame refused": c.Malformed,
		"rejoined": c.Rejoins, "regrouped": c.Regroups,
	} {
		r.Seen[name] += int(times)
	}
}

// checkChains judges each node's store and the chain that it serves. It reports whether all serve one chain.
func (w *world) checkChains(ctx context.Context) (agreed bool) {
	chains := map[*member][]node.Block{}
	var longest []node.Block
	for _, m := range w.everyone {
		if _, err := node.Verify(ctx, m.disk); err != nil && ctx.Err() == nil {
			w.violate(Recovery, "the store of node %d: %v", m.Self, err)
		}
		if chains[m] = w.chainOf(m); len(chains[m]) > len(longest) {
			longest = chains[m]
		}
	}
	w.checkChanges(longest)
	w.report.Height, agreed = uint64(len(longest)), true
	for _, m := range w.members {
		for i, b := range chains[m] {
			if b.Hash != longest[i].Hash {
				if agreed = false; w.Rules.Claimed(traces.AgreementOnChain) {
					w.violate(traces.AgreementOnChain, "node %d serves %v, and another serves %v", m.Self, &b.Block, &longest[i].Block)
				}
			}
		}
	}
	if agreed && w.Rules.Claimed(traces.LedgerChain) {
		for _, m := range w.members {
			w.checkExactlyOnce(m, chains[m])
		}
	}
	return agreed
}

func (w *world) chainOf(m *member) (chain []node.Block) {
	for !m.process.dead {
		blocks, err := m.process.node.Blocks(uint64(len(chain))+1, node.MaxReadBlocks)
		if err != nil {
			w.violate(Recovery, "node %d cannot serve its chain: %v", m.Self, err)
		}
		if len(blocks) == 0 {
			break
		}
		chain = append(chain, blocks...)
	}
	return chain
}

func (w *world) checkExactlyOnce(m *member, chain []node.Block) {
	places := map[string]node.Receipt{}
	for _, b := range chain {
		for i, t := range b.Txs {
			value, here := string(t.Data), node.Receipt{ID: t.ID, Height: b.Height, Index: i}
			if first, twice := places[value]; twice {
				w.violate(ExactlyOnce, "node %d serves %s in blocks %d and %d", m.Self, valueOf(t.Data), first.Height, b.Height)
			}
			places[value] = here
			if found, err := m.process.node.Lookup(t.ID); found != here {
				w.violate(ExactlyOnce, "node %d serves %s in block %d, and looks it up in block %d (error: %v)", m.Self, valueOf(t.Data), b.Height, found.Height, err)
			}
		}
	}
	for _, t := range w.txs {
		place, served := places[string(t.data)]
		delete(places, string(t.data))
		switch {
		case !served && t.promised && w.report.Settled:
			w.violate(ExactlyOnce, "%s was promised to a client, and node %d does not serve it", t.value, m.Self)
		case served && t.receipt.Height > 0 && t.receipt != place:
			w.violate(ExactlyOnce, "%s was acknowledged in block %d, and node %d serves it in block %d", t.value, t.receipt.Height, m.Self, place.Height)
		}
	}
	if len(places) > 0 {
		w.violate(ExactlyOnce, "node %d serves %d transactions that no client sent", m.Self, len(places))
	}
}
