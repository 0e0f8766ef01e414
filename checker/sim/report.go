package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/sim/internal/becpsim"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// Report is what one run measured and checked. Any broken invariant, claimed or
// not, makes the verdict Violated.
type Report struct {
	verdict.Result
	Protocol    Protocol `json:"protocol"`
	Rules       string   `json:"rules,omitempty"`
	Nodes       int      `json:"nodes"`
	Seed        uint64   `json:"seed"`
	Simulated   float64  `json:"simulated_s"`
	Interrupted bool     `json:"interrupted"`

	Blocks        int     `json:"blocks"`           // heights confirmed by the live node that has fewest
	MostBlocks    int     `json:"most_blocks"`      // by the node that has most
	Throughput    float64 `json:"throughput"`       // Blocks for each second
	Latency       float64 `json:"latency_s"`        // mean, from a block's creation to each node's confirmation; 0 with none
	LastConfirmed float64 `json:"last_confirmed_s"` // when any node last confirmed
	Messages      int64   `json:"messages"`         // delivered
	Bytes         int64   `json:"bytes"`            // of those messages, on the wire
	Lost          int64   `json:"lost"`             // messages, to chance, a partition or a crash
	ForkCalls     float64 `json:"fork_calls"`       // discarded blocks for each (node, height) that had any; BECP only
	Live          int     `json:"live_nodes"`       // at the end

	Checks []Check `json:"checks"`
}

// Check says how far one invariant was judged. One that was not judged at all is Inconclusive.
type Check struct {
	Invariant traces.Invariant `json:"invariant"`
	Claimed   bool             `json:"claimed"`
	Verdict   verdict.Verdict  `json:"verdict"`
	Scope     string           `json:"scope"`
}

func newReport(o *Options, r *simnet.Result, stopped error) *Report {
	var violations []verdict.Violation
	for _, b := range r.Breaks {
		violations = append(violations, verdict.Violation{
			Invariant: b.Invariant, Steps: int(b.Events), File: o.TraceDir, Detail: b.Detail,
		})
	}
	var reason gap.Gap
	var limit memoryError
	switch {
	case r.Interrupted && errors.As(stopped, &limit):
		reason = gap.New(gap.Limit, "%v after %v of simulated time", limit, r.Elapsed)
	case r.Interrupted:
		reason = gap.New(gap.Interrupted, "interrupted after %v of simulated time", r.Elapsed)
	case r.Confirmations == 0:
		reason = gap.New(gap.Untested, "no node confirmed a block, so there were no ledgers to compare")
	}
	return &Report{
		Result:   reason.Result(violations),
		Protocol: o.Protocol, Nodes: o.Nodes, Seed: o.Seed, Simulated: r.Elapsed.Seconds(), Interrupted: r.Interrupted,
		Blocks: r.Blocks, MostBlocks: r.MostBlocks, Throughput: r.Throughput,
		Latency: r.Latency, LastConfirmed: r.LastConfirmed.Seconds(),
		Messages: r.Messages, Bytes: r.Bytes, Lost: r.Lost, Live: r.Live,
	}
}

func (r *Report) addCheck(name traces.Invariant, claimed, judged bool, scope string) {
	check := Check{name, claimed, verdict.Holds, scope}
	if slices.ContainsFunc(r.Violations, func(v verdict.Violation) bool { return v.Invariant == name }) {
		check.Verdict = verdict.Violated
	} else if !judged || r.Interrupted {
		check.Verdict = verdict.Inconclusive
	}
	r.Checks = append(r.Checks, check)
}

func everyConfirmation(r *simnet.Result) string {
	return fmt.Sprintf("all %d confirmations", r.Confirmations)
}

func rivalReport(o *Options, result *simnet.Result, stopped error) *Report {
	r := newReport(o, result, stopped)
	for _, name := range []traces.Invariant{traces.LedgerChain, traces.Immutable, traces.AgreementOnChain, traces.Validity} {
		r.addCheck(name, true, result.Confirmations > 0, everyConfirmation(result))
	}
	return r
}

func becpReport(o *Options, result *becpsim.Result, stopped error) *Report {
	r := newReport(o, &result.Result, stopped)
	r.Rules, r.ForkCalls = o.Rules.String(), result.ForkCalls
	for i := range r.Violations {
		r.Violations[i].Story = result.Stories[r.Violations[i].Invariant]
	}
	for _, name := range traces.Invariants() {
		if invariant.Applies(&o.Rules, name) {
			judged, scope := scopeOf(name, result)
			r.addCheck(name, o.Rules.Claimed(name), judged, scope)
		}
	}
	return r
}

func scopeOf(name traces.Invariant, r *becpsim.Result) (judged bool, scope string) {
	switch {
	case name == traces.Progress && r.Progress.Skipped != "":
		return false, "not demanded: " + r.Progress.Skipped
	case name == traces.Progress:
		return true, fmt.Sprintf("%d more cycles on a healed network, of %d allowed", r.Progress.Cycles, invariant.ProgressCycles)
	case name == traces.LedgerChain, name == traces.AgreementOnChain:
		return r.Confirmations > 0, everyConfirmation(&r.Result)
	case name == traces.Refinement && r.WatchedSteps == r.Steps:
		return r.Steps > 0, fmt.Sprintf("all %d steps, but for the order of rival blocks", r.Steps)
	case name == traces.Refinement:
		return true, fmt.Sprintf("a sample: all %d steps of %d nodes, and elsewhere the guards that count no votes; not the order of rival blocks", r.WatchedSteps, r.WatchedNodes)
	case r.WatchedSteps == r.Steps:
		return r.Steps > 0, fmt.Sprintf("all %d steps", r.Steps)
	case name == traces.MassConserved:
		return true, fmt.Sprintf("a sample: all %d steps of %d nodes, and the cluster's SSEP total at the end", r.WatchedSteps, r.WatchedNodes)
	case name == traces.Votes:
		return true, fmt.Sprintf("a sample: %d of %d steps, with all that changed a block, round or phase", r.JudgedSteps, r.Steps)
	}
	return true, fmt.Sprintf("%d of %d steps, with all that can break it", r.JudgedSteps, r.Steps)
}
