package checker

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/proof"
	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// ProofBroken is the invariant that a failed obligation of the proof is reported under.
const ProofBroken traces.Invariant = "proof"

// mostTold is how many failed obligations get a counterexample, since each takes a search.
const mostTold = 3

// ProveOptions says which proof to check, and for which rules.
type ProveOptions struct {
	Rules    traces.Rules
	Proof    string        // a folder of .smt2 files, in place of the built-in proof
	Solver   string        // the name or path of z3 or cvc5; "" is z3
	Timeout  time.Duration // of one query; 0 is a minute
	Progress func(done, total int64)
}

// ProveReport is the outcome of checking the proof. Each violation is a failed obligation.
type ProveReport struct {
	verdict.Result
	Rules       string       `json:"rules"`
	Solver      string       `json:"solver"` // its name and version, or "none" if none ran
	Obligations []Obligation `json:"obligations"`
	// StatementChanged says that the theorem or its assumptions differ from the built-in ones. The verdict is then never Holds.
	StatementChanged bool `json:"statement_changed"`
}

// Obligation is the outcome of one part of the proof.
type Obligation struct {
	Name    string          `json:"name"`
	Part    string          `json:"part"` // theorem, invariant, concrete, fact or step
	Verdict verdict.Verdict `json:"verdict"`
}

// ProofFiles returns the built-in proof, for [os.CopyFS] to write out.
func ProofFiles() fs.FS { return proof.BuiltIn() }

// Prove has an SMT solver check that the quorum rules keep agreement, ledger-chain and immutable
// at any size. It is inconclusive for other rules, without the solver, or if the solver gives up.
// It speaks of the abstract protocol; the invariant refinement ties the code to that.
func Prove(ctx context.Context, options ProveOptions) (*ProveReport, error) {
	if err := options.Rules.Validate(); err != nil {
		return nil, err
	}
	if options.Timeout < 0 {
		return nil, fmt.Errorf("the timeout must not be negative, and is %v", options.Timeout)
	}
	text, changed, err := loadProof(options.Proof)
	if err != nil {
		return nil, err
	}
	report := &ProveReport{Rules: options.Rules.String(), Solver: "none", Obligations: []Obligation{}, StatementChanged: changed}
	solver, missing := findSolver(options.Solver, options.Timeout)
	if base := options.Rules.Base; base != traces.Quorum {
		missing = gap.New(gap.Untested, "the proof covers only quorum; %s does not keep agreement, and becp check shows how it forks", base)
	}
	if missing.Open() {
		report.Result = missing.Result(nil)
		return report, nil
	}
	if refused, err := text.Vet(ctx, solver); refused != nil {
		return nil, fmt.Errorf("the proof in %s: %w", cmp.Or(options.Proof, "the binary"), refused)
	} else if err != nil {
		report.Result = gap.New(gap.Failed, "%v", err).Result(nil)
		return report, nil
	}
	report.Solver = solver.Version(ctx)
	run := proving{Proof: text, solver: solver, options: &options}
	report.Result = run.conclude(ctx, report)
	return report, nil
}

func loadProof(dir string) (text *proof.Proof, statementChanged bool, err error) {
	builtIn, err := proof.Load(proof.BuiltIn())
	if err != nil || dir == "" {
		return builtIn, false, err
	}
	if text, err = proof.Load(os.DirFS(dir)); err != nil {
		return nil, false, fmt.Errorf("the proof in %s: %w", dir, err)
	}
	return text, !text.SameStatement(builtIn), nil
}

func findSolver(name string, timeout time.Duration) (smt.Solver, gap.Gap) {
	path, err := exec.LookPath(cmp.Or(name, "z3"))
	if err != nil {
		return smt.Solver{}, gap.New(gap.NeedsTool,
			`the solver %s is not installed; install z3 with "apt-get install z3" or "brew install z3", or name the path of z3 or cvc5`, cmp.Or(name, "z3"))
	}
	return smt.Solver{Path: path, Timeout: cmp.Or(timeout, time.Minute)}, gap.Gap{}
}

// proving is one run of the solver over a proof.
type proving struct {
	*proof.Proof
	solver  smt.Solver
	options *ProveOptions
}

func (p *proving) checkAll(ctx context.Context) ([]proof.Obligation, []proof.Outcome, error) {
	groups := p.Obligations()
	outcomes, errs := make([][]proof.Outcome, len(groups)), make([]error, len(groups))
	var (
		workers errgroup.Group
		done    atomic.Int64
	)
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, group := range groups {
		workers.Go(func() error {
			if outcomes[i], errs[i] = p.Check(ctx, p.solver, &p.options.Rules, group...); p.options.Progress != nil {
				p.options.Progress(done.Add(1), int64(len(groups)))
			}
			return errs[i]
		})
	}
	err := workers.Wait()
	return slices.Concat(groups...), slices.Concat(outcomes...), err
}

func (p *proving) conclude(ctx context.Context, report *ProveReport) verdict.Result {
	obligations, outcomes, err := p.checkAll(ctx)
	var (
		violations []verdict.Violation
		gaps       []gap.Gap
		open       []string
		searches   int
	)
	for i, o := range obligations {
		var story []string
		if outcomes[i] != proof.Proved && o.Claim() != "" && searches < mostTold {
			var failed error
			story, failed = p.Tell(ctx, p.solver, &p.options.Rules, o)
			searches, err = searches+1, cmp.Or(err, failed)
		}
		result := verdict.Inconclusive
		switch {
		case outcomes[i] == proof.Proved:
			result = verdict.Holds
		case outcomes[i] == proof.Failed || story != nil:
			result = verdict.Violated
			violations = append(violations, verdict.Violation{
				Invariant: ProofBroken, Story: story, Detail: fmt.Sprintf("The obligation %q fails. It claims: %s", o.Name, o.Words()),
			})
		case outcomes[i] == proof.Vacuous:
			gaps = append(gaps, gap.New(gap.Untested, "it is false that %s, so the proof says nothing of that step", o.Name))
		default:
			open = append(open, o.Name)
		}
		report.Obligations = append(report.Obligations, Obligation{o.Name, o.Part, result})
	}
	switch {
	case ctx.Err() != nil && open != nil:
		gaps = append(gaps, gap.Interrupt)
	case err != nil:
		gaps = append(gaps, gap.New(gap.Failed, "%v", err))
	case open != nil:
		gaps = append(gaps, gap.New(gap.Limit, "the solver gave up, or met the timeout of %v, on %d obligations, such as: %s",
			p.solver.Timeout, len(open), strings.Join(open[:min(len(open), 3)], ", ")))
	}
	if report.StatementChanged {
		gaps = append(gaps, gap.New(gap.Untested, "statement.smt2 or counting.smt2 differs from the built-in one, so this is a proof of something else"))
	}
	return gap.Join(gaps...).Result(violations)
}
