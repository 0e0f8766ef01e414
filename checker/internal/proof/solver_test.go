//go:build full

package proof

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/traces"
)

var z3 = smt.Solver{Path: "z3", Timeout: 5 * time.Minute}

// neededBy gives, for each assumption and guard, an obligation that is false without it.
var neededBy = map[string]string{
	"assume/rounds-ordered":          "merge-slot meets move/rank-kept",
	"assume/zero-lowest":             "move keeps ranks-remembered",
	"assume/blocks-form-a-tree":      "the start has ledger-is-a-chain",
	"assume/genesis-lowest":          "the start has ledger-is-a-chain",
	"assume/one-parent":              "confirm keeps ledger-is-a-chain",
	"assume/blocks-ordered":          "merge-slot meets move/rank-kept",
	"assume/quorums-overlap":         "agree keeps passed-over-lost",
	"guard/move/rank-kept":           "move keeps ranks-remembered",
	"guard/move/lock-kept":           "move keeps joined-for-cause",
	"guard/move/lock-within-round":   "move keeps slots-sound",
	"guard/move/lock-passed":         "move keeps slots-sound",
	"guard/move/votes-cast":          "move keeps slots-sound",
	"guard/move/voters-fixed":        "move keeps members-known",
	"guard/move/abstention":          "move keeps joined-for-cause",
	"guard/move/above-tip":           "move keeps joined-for-cause",
	"guard/move/stays-stopped":       "move keeps regroup-unrivalled",
	"guard/agree/propagation-quorum": "agree keeps passed-over-lost",
	"guard/decide/in-agreement":      "decide keeps decided-by-quorum",
	"guard/decide/agreement-quorum":  "decide keeps decided-by-quorum",
	"guard/confirm/child-of-tip":     "confirm keeps ledger-is-a-chain",
	"guard/confirm/decided":          "confirm keeps confirmed-was-decided",
	"guard/confirm/abstention":       "confirm keeps slot-remembered",
	"guard/confirm/slot-kept":        "confirm keeps slot-remembered",
	"guard/retire/slot-kept":         "retire keeps slot-remembered",
	"guard/send/slot-held":           "send keeps messages-sound",
	"guard/announce/sent-confirmed":  "announce keeps confirmed-was-decided",
	"guard/abstain/marker-fresh":     "abstain keeps marker-unused",
	"guard/forget/abstention":        "forget keeps marker-unused",
	"guard/forget/was-confirmed":     "forget keeps confirmed-was-decided",
	"guard/regroup/same-chain":       "regroup keeps regroup-unrivalled",
	"guard/regroup/quorum-remembers": "regroup keeps regroup-unrivalled",
	"guard/regroup/regroup-once":     "regroup keeps regroup-closes",
}

func without(t *testing.T, name string) (*Proof, Obligation) {
	p := builtIn(t)
	p.named[name].List[4] = smt.Term{Atom: "true"}
	all := slices.Concat(p.Obligations()...)
	i := slices.IndexFunc(all, func(o Obligation) bool { return o.Name == neededBy[name] })
	require.GreaterOrEqual(t, i, 0, "name an obligation that needs %s", name)
	return p, all[i]
}

func TestEveryAssumptionAndGuardIsNeeded(t *testing.T) {
	rules, whole := traces.Preset(traces.Quorum), builtIn(t)
	for _, s := range slices.Concat(whole.under("assume"), whole.under("guard")) {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			p, o := without(t, s.name)
			outcomes, err := p.Check(t.Context(), z3, &rules, o)
			require.NoError(t, err)
			require.Equal(t, []Outcome{Failed}, outcomes)
		})
	}
}

func TestACounterexampleIsToldInTheProtocolsWords(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	p, o := without(t, "guard/retire/slot-kept")
	lines, err := p.Tell(t.Context(), z3, &rules, o)
	require.NoError(t, err)
	story := strings.Join(lines, "\n")
	for _, want := range []string{
		"The tip of node 0 is genesis.", "Node 0 has voted on the child of genesis.", "A node drops one slot.",
		"is false for n = node 0, t = genesis, p = genesis.",
	} {
		require.Contains(t, story, want)
	}
}

func TestAFailedGroupIsSplit(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	p, err := Load(edited(t, "mine.smt2", "(define-fun theorem/idle () Bool (forall ((b Block)) (not (decided b))))"))
	require.NoError(t, err)
	groups := p.Obligations()
	group := groups[slices.IndexFunc(groups, func(g []Obligation) bool { return g[0].Part == "theorem" })]
	outcomes, err := p.Check(t.Context(), z3, &rules, group...)
	require.NoError(t, err)
	require.Equal(t, []Outcome{Proved, Proved, Failed}, outcomes)
}

func TestAStepThatCannotBeTakenIsVacuous(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	p, err := Load(edited(t, "mine.smt2", "(define-fun guard/decide/never () Bool (= round zero))"))
	require.NoError(t, err)
	all := slices.Concat(p.Obligations()...)
	outcomes, err := p.Check(t.Context(), z3, &rules, all[slices.IndexFunc(all, func(o Obligation) bool { return o.Name == "decide can be taken" })])
	require.NoError(t, err)
	require.Equal(t, []Outcome{Vacuous}, outcomes)
}

func TestVetNamesThePlaceOfASlip(t *testing.T) {
	p, err := Load(edited(t, "mine.smt2", "\n(define-fun guard/move/mine () Bool\n (passed block round))"))
	require.NoError(t, err)
	refused, err := p.Vet(t.Context(), z3)
	require.NoError(t, err)
	require.ErrorContains(t, refused, "mine.smt2:2: in guard/move/mine: ")
}
