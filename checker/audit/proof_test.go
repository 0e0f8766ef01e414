package audit

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// scripted is a build that finds nothing but what it is told to, and otherwise describes itself truly.
func scripted(finds map[probe.Op]probe.Find) probe.Build {
	return func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		response := &probe.Response{Behaviours: make([]probe.Behaviour, len(request.Schedules))}
		if find, told := finds[request.Op]; told {
			response.Finds = []probe.Find{find}
		} else if request.Op == probe.Describe {
			return probe.Answer(ctx, request)
		}
		return response, nil
	}
}

var (
	departure = probe.Find{Invariant: traces.Refinement, Nodes: 20, Detail: "a lock fell", Arguments: "check --seed 1"}
	fork      = probe.Find{Invariant: traces.AgreementOnChain, Steps: 30, File: "steps"}
)

func TestAHeadThatLeavesTheProofIsARegressionAndIsHunted(t *testing.T) {
	var sizes []int
	departs := scripted(map[probe.Op]probe.Find{probe.Induct: departure})
	r := auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{scripted(nil), func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		sizes = append(sizes, request.Sizes...)
		return departs(ctx, request)
	}})
	require.Equal(t, []traces.Invariant{traces.Refinement}, r.Broken)
	require.Equal(t, []int{20}, sizes)
	require.Contains(t, outcomeOf(r, traces.Refinement).Note, "No fork was found")
	require.Equal(t, "becp check --seed 1", r.Violations[0].Replay)
	require.FileExists(t, r.Violations[0].File)

	forks := scripted(map[probe.Op]probe.Find{probe.Induct: departure, probe.Hunt: fork})
	r = auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{scripted(nil), forks})
	require.ElementsMatch(t, []traces.Invariant{traces.AgreementOnChain, traces.Refinement}, r.Broken)

	r = auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{departs, forks})
	require.Equal(t, []traces.Invariant{traces.AgreementOnChain}, r.Broken, "an earlier departure hides no fork")

	r = auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{departs, departs})
	require.Equal(t, verdict.Inconclusive, r.Verdict)
	require.Contains(t, r.Reason, "both sides have left the proof")
}

func TestAnEditedProofIsCheckedAgain(t *testing.T) {
	fails := scripted(map[probe.Op]probe.Find{probe.Prove: {Invariant: checker.ProofBroken, Arguments: "prove"}})
	noSolver := func(context.Context, probe.Request) (*probe.Response, error) {
		return &probe.Response{Incomplete: "z3 is not installed"}, nil
	}
	for _, c := range []struct {
		changed string
		head    probe.Build
		want    verdict.Verdict
	}{
		{"model/quorum.go", fails, verdict.Holds},
		{"spec/proof/steps.smt2", scripted(nil), verdict.Holds},
		{"spec/proof/steps.smt2", fails, verdict.Violated},
		{"spec/proof/steps.smt2", noSolver, verdict.Inconclusive},
		{"spec/proof/statement.smt2", scripted(nil), verdict.Inconclusive},
		{"spec/proof/counting.smt2", scripted(nil), verdict.Inconclusive},
	} {
		a := audit{Options: Options{Out: t.TempDir()}, report: &Report{}, changed: changes{c.changed}}
		require.NoError(t, a.prove(t.Context(), &code{Side: Side{Code: runningBinary}, ask: c.head}))
		a.noteJudges()
		a.conclude()
		require.Equal(t, c.want, a.report.Verdict, c.changed)
	}
}

// released is a build from before the proof and changes of members. It fails on what it could not have read.
func released(t *testing.T) probe.Build {
	return func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		require.NotContains(t, []probe.Op{probe.Induct, probe.Hunt, probe.Prove}, request.Op)
		require.Len(t, withFixedMembers(request.Schedules), len(request.Schedules))
		request.Members = false
		response, err := quick(ctx, request)
		require.NoError(t, err)
		require.Len(t, withFixedMembers(response.Schedules), len(response.Schedules))
		if d := response.Description; d != nil {
			d.Ops, d.Members = nil, false
			d.Judged = slices.DeleteFunc(d.Judged, func(name traces.Invariant) bool { return name == traces.Refinement })
		}
		return response, nil
	}
}

func TestAReleasedBuildIsAskedOnlyWhatItKnows(t *testing.T) {
	r := auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{released(t), quick})
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, r.Result)

	r = auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{quick, released(t)})
	require.Equal(t, verdict.Inconclusive, r.Verdict)
	require.Contains(t, r.Reason, "the head does not judge refinement")
}
