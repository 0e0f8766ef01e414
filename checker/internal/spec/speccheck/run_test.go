//go:build full

package speccheck

import (
	"cmp"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// The tests share one checker, because it is slow until its WebAssembly has been compiled.
func TestWithTlaChecker(t *testing.T) {
	wasm, err := tla.FindWasm(t.Context())
	require.NoError(t, err, "make test installs it")
	session, err := wasm.Start(t.Context())
	require.NoError(t, err)
	defer session.Close()
	c := &Checker{Session: session, Whole: DefaultWhole, Out: t.TempDir()}

	t.Run("configurations", func(t *testing.T) { everyConfigurationGoesAsExpected(t, c) })
	t.Run("deep states", func(t *testing.T) { specAndModelAgreeInDeepStates(t, c) })
	t.Run("invariants can fail", func(t *testing.T) { everyInvariantCanFail(t, c) })
	t.Run("differences", func(t *testing.T) { aChangeToOneSideIsShown(t, c) })
	t.Run("own invariant", func(t *testing.T) { anInvariantOfTheUsersIsShownAgainByTheSpec(t, c) })
	t.Run("refinement", func(t *testing.T) { bothSidesLeaveTheProofAtOneStep(t, c) })
	t.Run("released module", func(t *testing.T) { theReleasedModuleStillRuns(t, c) })
	t.Run("empty ledgers", func(t *testing.T) { anEmptyLedgerIsNoPass(t, c) })
}

func everyConfigurationGoesAsExpected(t *testing.T, c *Checker) {
	for _, name := range Names() {
		if name == "bench" || name == "quorum-progress" {
			continue // they need TLC
		}
		setup := load(t, name)
		r := c.Check(t.Context(), setup)
		assert.Equal(t, verdict.Result{Verdict: verdict.Holds}, r.Result, name)
		if setup.Expect != "" {
			assert.True(t, r.Finding, name)
		} else {
			assert.GreaterOrEqual(t, r.Cover.Steps, r.Transitions, name)
		}
	}
}

// Some branches lie deeper than any graph that can be searched whole. Seeded walks reach them.
func specAndModelAgreeInDeepStates(t *testing.T, c *Checker) {
	switches := func(on ...string) (changes []string) {
		for _, name := range on {
			changes = append(changes, name+" = FALSE", name+" = TRUE")
		}
		return changes
	}
	estimating := []string{"N = 2", "N = 3", "{0, 1}", "{0, 1, 2}", "MaxBlocks = 4", "MaxBlocks = 7", "MaxHeight = 2", "MaxHeight = 3",
		"MaxTicks = 1", "MaxTicks = 30", "MaxInFlight = 1", "MaxInFlight = 3", "MaxRestarts = 0", "MaxRestarts = 1", "Lossy = FALSE", "Lossy = TRUE"}
	quorum := []string{"{0, 1}", "{0, 1, 2}", "MaxBlocks = 2", "MaxBlocks = 7", "MaxHeight = 1", "MaxHeight = 3", "MaxRound = 1", "MaxRound = 9",
		"MaxInFlight = 1", "MaxInFlight = 2", "MaxRestarts = 0", "MaxRestarts = 1", "Lossy = FALSE", "Lossy = TRUE"}
	for _, walk := range []struct {
		config  string
		changes []string
	}{
		{"paper-forks", estimating},
		{"paper-forks", slices.Concat(estimating, switches("CatchUp"))},
		{"paper-forks", slices.Concat(estimating, switches("InOrder", "OwnPhase"), []string{"Psi = 1", "Psi = 2"})},
		{"paper-forks", slices.Concat(estimating, switches("ParentHash", "InOrder", "OwnPhase", "CatchUp"))},
		{"quorum-rivals", slices.Concat(quorum, []string{"N = 2", "N = 3"})},
		{"quorum-rivals", slices.Concat(quorum, []string{"N = 2", "N = 4"})},
		{"quorum-rivals", slices.Concat(quorum, []string{"N = 2", `N = 3 Spares = 1 MaxChanges = 3 Committee = 2`, "MaxHeight = 3", "MaxHeight = 4"})},
		{"quorum-rivals", slices.Concat(quorum, []string{"N = 2", `N = 3 MaxChanges = 1 MaxBackups = 2 MaxRestores = 2 MaxAbstentions = 1 MaxRegroups = 1`})},
	} {
		setup, err := edited(t, walk.config, walk.changes...)
		require.NoError(t, err)
		p := newProjection(setup)
		states := wander(p)
		assert.NoError(t, p.sameSteps(c.Session, tla.Prepare(setup.Job), states), "%v", setup.Rules)
	}
}

// wander returns the states of random walks that the sampler wants.
func wander(p *projection) (states []int) {
	const length, mostArcs = 90, 40_000
	odds := map[traces.StepKind]float64{traces.StepPropose: 0.3, traces.StepTick: 1, traces.StepDeliver: 4, traces.StepDrop: 0.7, traces.StepRestart: 0.02,
		traces.StepMark: 0.3, traces.StepRegroup: 0.1}
	random, picker := rand.New(rand.NewPCG(1, 2)), newSampler(&p.rules)
	// With restores a state has many more transitions, so there are fewer walks.
	for walks, work := 0, 0; walks < 150 && work < mostArcs; walks++ {
		for at, step := 0, 0; step < length && len(p.Arcs(at)) > 0; step++ {
			arcs := p.Arcs(at)
			if p.States[at].Forgettings != (explore.Forgettings{}) {
				work += len(arcs)
			}
			if picker.wants(arcs) {
				states = append(states, at)
			}
			delays := make([]float64, len(arcs))
			for i, arc := range arcs {
				delays[i] = random.ExpFloat64() / cmp.Or(odds[arc.Kind], 0.02)
			}
			at = arcs[slices.Index(delays, slices.Min(delays))].To
		}
	}
	return states
}

// plantedFaults break the invariants that no configuration expects to break.
var plantedFaults = []struct{ invariant, config, old, new string }{
	{"Validity", "paper-forks", `proposed' = proposed \cup {b}`, `proposed' = proposed`},
	{"Mass", "paper-forks", `Issue(s, e.block, Minus(NoMass, e.mass))`, `s`},
	{"PrefChain", "quorum-pipeline", `[s EXCEPT !.pref = parent]`, `[s EXCEPT !.pref = Append(parent, [t |-> 0, o |-> n, payload |-> <<0>>, change |-> None])]`},
	{"LedgerChain", "quorum-pipeline", `Append(s.ledger, b)`, `<<b>> \o s.ledger`},
	{"Immutable", "quorum-locks", `AfterRestart(n, s) == [s EXCEPT `, `AfterRestart(n, s) == [s EXCEPT !.tip = Genesis, `},
	{"Validity", "quorum-pipeline", `proposed' = proposed \cup {b}`, `proposed' = proposed`},
	{"Votes", "quorum-pipeline", `!.lock = old.round, !.voters = Self(n, s, old.block)`, `!.lock = old.round, !.voters = {0}`},
	{"Refinement", "quorum-rivals", `top == IF Outranks(new.round, new.block, own.round, own.block)`, `top == IF TRUE`},
	{"Refinement", "quorum-locks", `[x EXCEPT !.voters = Self(n, s, x.block)]`, `[x EXCEPT !.lock = 0]`},
	{"Refinement", "quorum-locks", `{x \in s.slots : Height(x.block) > Height(b)}`, `{}`},
	{"Refinement", "quorum-pipeline", `IsQuorum(slot.voters, AgreementQuorum, s.roster)`, `TRUE`},
	{"Refinement", "quorum-regroup", `IF Abstains(s) THEN {} ELSE SeatOf`, `SeatOf`},
	{"Refinement", "quorum-changes", `IF parent = s.tip THEN TRUE ELSE ChangeIn(parent) = None`, `TRUE`},
	// Here the false voter stands beside a true one.
	{"Votes", "quorum-locks", `AfterRestart(n, node[n])`, `[node[n] EXCEPT !.slots = {[x EXCEPT !.voters = Nodes] : x \in node[n].slots}]`},
}

func everyInvariantCanFail(t *testing.T, c *Checker) {
	for _, fault := range plantedFaults {
		setup := load(t, fault.config)
		setup.Source, setup.Config.Invariants = replaced(t, setup.Source, fault.old, fault.new), []tla.Word{{Text: fault.invariant}}
		o, err := c.Session.Check(tla.Prepare(setup.Job), DefaultWhole)
		require.NoError(t, err, fault.new)
		assert.Equal(t, fault.invariant, o.Broken, fault.new)
	}
}

func aChangeToOneSideIsShown(t *testing.T, c *Checker) {
	ignoresPulls := func(n model.Node, before traces.State, in traces.Input, l traces.Ledger) (traces.State, traces.Output) {
		if in.Kind == traces.Receive && in.Message.Kind == traces.Pull {
			return before, traces.Output{}
		}
		return n.Step(before, in, l)
	}
	for _, change := range []struct {
		config, old, new, want string
		model                  explore.StepFunc
	}{
		{config: "quorum-faults", old: "round |-> 1, lock |-> 0", new: "round |-> 1, lock |-> 1", want: `after the step "propose 0 (t=0)", node[0].slots is {[block |-> <<[change |-> <<>>, o |-> 0, payload |-> <<0>>, t |-> 0]>>, lock |-> 0`},
		{old: "    \\/ Drop\n", want: `the model can take the step "drop`},
		{old: "    /\\ peer # n\n", want: `the spec can take a step "tick" that the model cannot`},
		{old: "    /\\ HasRoom\n", want: `the spec can take a step "tick" that the model cannot`},
		{old: "/\\ duplicates = 0", new: "/\\ duplicates = 1", want: "at the start, duplicates is 0 in the model and 1 in the spec"},
		{old: "\nValidity ==\n", new: "\nValidity == proposed = {} /\\\n", want: "Validity is broken here in the spec, but not in the model"},
		{config: "paper-breaks-pref-chain", old: "1..Height(node[n].pref)", new: "{}", want: "PrefChain is broken here in the model, but not in the spec"},
		{model: ignoresPulls, want: `(a pull)", node[`},
	} {
		setup := load(t, cmp.Or(change.config, "quorum-pipeline"))
		setup.Source, setup.Model = replaced(t, setup.Source, change.old, change.new), change.model
		r := c.Check(t.Context(), setup)
		require.Len(t, r.Violations, 1, "%s: %s", change.want, r.Reason)
		v := r.Violations[0]
		assert.Equal(t, traces.Conformance, v.Invariant)
		assert.Contains(t, v.Detail, change.want)
		assert.True(t, strings.HasPrefix(v.Story[len(v.Story)-1], "the state is then ["))
		assert.FileExists(t, v.File)
		assert.Equal(t, "becp spec "+setup.Config.Name, v.Replay)
	}

	setup, err := edited(t, "quorum-pipeline", "expect: holds", "expect: violates Agreement")
	require.NoError(t, err)
	assert.Equal(t, verdict.Violated, c.Check(t.Context(), setup).Verdict, "an expected counterexample is missing")
	setup, err = edited(t, "paper-breaks-pref-chain", "expect: violates PrefChain", "")
	require.NoError(t, err)
	assert.Equal(t, traces.PrefChain, c.Check(t.Context(), setup).Violations[0].Invariant)
}

func anEmptyLedgerIsNoPass(t *testing.T, c *Checker) {
	setup, err := edited(t, "paper-forks", "Validity Mass", "Validity Mass Agreement")
	require.NoError(t, err)
	assert.Equal(t, verdict.Result{Verdict: verdict.Inconclusive, Reason: explore.LedgersUntested.String()}, c.Check(t.Context(), setup).Result)
}

func anInvariantOfTheUsersIsShownAgainByTheSpec(t *testing.T, c *Checker) {
	dir, builtIn := t.TempDir(), load(t, "quorum-pipeline")
	config := filepath.Join(dir, "my.cfg")
	require.NoError(t, os.WriteFile(config, []byte(builtIn.Config.Text+"INVARIANT Idle\n"), 0o600))
	source := replaced(t, builtIn.Source, "\nValidity ==", "\nIdle == Ledger(1) = <<>>\nValidity ==")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "BECPQuorum.tla"), []byte(source), 0o600))
	setup, err := Load(config, dir)
	require.NoError(t, err)
	r := c.Check(t.Context(), setup)
	require.Len(t, r.Violations, 1, r.Reason)
	v := r.Violations[0]
	assert.Equal(t, "becp spec "+config+" --modules "+dir, v.Replay)
	assert.Contains(t, v.Detail, "becp replay can run them, but cannot judge this")
	_, err = traces.LoadSchedule(v.File)
	assert.NoError(t, err)
}

func bothSidesLeaveTheProofAtOneStep(t *testing.T, c *Checker) {
	setup, err := edited(t, "quorum-restore-forks", "violates Agreement", "violates Refinement", "INVARIANT Agreement", "INVARIANT Refinement")
	require.NoError(t, err)
	r := c.Check(t.Context(), setup)
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, r.Result)
	assert.Equal(t, 2, r.Counterexample.Steps)
}

func theReleasedModuleStillRuns(t *testing.T, c *Checker) {
	setup, err := Load("quorum-rivals", "testdata")
	require.NoError(t, err)
	assert.Equal(t, verdict.Result{Verdict: verdict.Holds}, c.Check(t.Context(), setup).Result)
	_, err = Load("quorum-committee", "testdata")
	assert.ErrorContains(t, err, "this copy of BECPQuorum.tla has no Committee")
}
