package audit

// This file decides what the two names that the user gave stand for.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/audit/internal/revision"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

const (
	runningBinary = "this binary"
	workingTree   = "the working tree"
)

// code is one side's build.
type code struct {
	Side
	ask     probe.Build // nil until it is built
	process probe.Process
	// patience bounds each request to a process. One that has hung is asked no more.
	patience func(*probe.Request) time.Duration
	hung     error

	checkout   revision.Checkout
	invocation string // the start of a command that runs it, once one was needed
}

// plan is the two builds, and the rules under which they are compared.
type plan struct {
	base, head *code
	pairs      []Pair[probe.Rules]
	checkout   revision.Checkout
	scratch    string
}

func newPlan(ctx context.Context, o *Options) (*plan, error) {
	if o.Base == "" {
		return nil, errors.New("the base needs a name: a rule set, a rules file or a git revision")
	}
	baseRules, baseErr := readRules(o.Base)
	headRules, headErr := readRules(o.Head)
	if err := cmp.Or(baseErr, headErr); err != nil {
		return nil, err
	}
	p := &plan{base: &code{Side: Side{Name: o.Base}}, head: &code{Side: Side{Name: cmp.Or(o.Head, workingTree)}}}
	if baseRules != nil && headRules != nil {
		p.base.Code, p.base.ask, p.head.Code, p.head.ask = runningBinary, probe.Answer, runningBinary, probe.Answer
	} else if err := p.findCode(ctx, o, baseRules != nil, headRules != nil); err != nil {
		return nil, err
	}
	return p, p.pairRules(o.Rules, baseRules, headRules)
}

// findCode runs rules that stand beside a revision on the last commit if they are the base, and else on the working tree.
func (p *plan) findCode(ctx context.Context, o *Options, baseIsRules, headIsRules bool) error {
	checkout, outside := revision.Find(ctx, o.Dir)
	resolve := func(c *code, name string) error {
		if outside != nil {
			return fmt.Errorf("%w or a rules file; a revision needs a git checkout of BECP: %w", unknownRules(name), outside)
		}
		commit, found := checkout.Resolve(ctx, name)
		if !found {
			return fmt.Errorf("%w, a rules file or a git revision of %s", unknownRules(name), checkout)
		}
		c.Commit, c.Code = commit, fmt.Sprintf("commit %.12s", commit)
		return nil
	}
	p.checkout, p.head.checkout, p.head.Code = checkout, checkout, workingTree
	if o.Head != "" && !headIsRules {
		if err := resolve(p.head, o.Head); err != nil {
			return err
		}
	}
	if !baseIsRules {
		return resolve(p.base, o.Base)
	}
	if outside != nil {
		return fmt.Errorf("give a rule set or a rules file as the head, since the working tree needs a git checkout of BECP: %w", outside)
	}
	return resolve(p.base, "HEAD")
}

func unknownRules(name string) error {
	return textfile.Unknown("rule set", traces.Base(name), traces.Bases())
}

// readRules returns nil if the name is neither a rule set nor a file.
func readRules(name string) (*probe.Rules, error) {
	const mostBytes = 1 << 20
	if base := traces.Base(strings.ToLower(name)); slices.Contains(traces.Bases(), base) {
		return new(probe.Preset(base)), nil
	}
	if info, err := os.Stat(name); err != nil || info.IsDir() {
		return nil, nil // it may be a revision
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := textfile.ReadAll(name, file, mostBytes)
	return &probe.Rules{Name: name, Text: string(text)}, err
}

func (p *plan) pairRules(names []string, base, head *probe.Rules) error {
	var chosen []probe.Rules
	for _, name := range names {
		rules, err := readRules(name)
		if err != nil {
			return err
		} else if rules == nil {
			return fmt.Errorf("%w, or the path of a rules file", unknownRules(name))
		}
		chosen = append(chosen, *rules)
	}
	switch {
	case base != nil && head != nil && chosen != nil:
		return errors.New("both sides name their rules, so there is no revision for --rules to apply to")
	case chosen != nil:
	case base != nil:
		chosen = append(chosen, *base)
	case head != nil:
		chosen = append(chosen, startingPoint(head))
	default:
		for _, base := range traces.Bases() {
			chosen = append(chosen, probe.Preset(base))
		}
	}
	for _, rules := range chosen {
		p.pairs = append(p.pairs, Pair[probe.Rules]{*cmp.Or(base, &rules), *cmp.Or(head, &rules)})
	}
	return nil
}

var baseKey = regexp.MustCompile(`(?im)^\s*["']?base["']?\s*=.*`)

// startingPoint returns the rule set that a rules file changes. It does not
// read the whole file, which may have keys that only the head's build knows.
func startingPoint(file *probe.Rules) probe.Rules {
	rules, err := traces.ReadRules(file.Name, strings.NewReader(baseKey.FindString(file.Text)))
	if err != nil {
		return *file // the build will refuse it, with the right line
	}
	return probe.Preset(rules.Base)
}

// String gives the name, and the code where that says more.
func (s Side) String() string {
	if s.Name == s.Code || s.Code == runningBinary {
		return s.Name
	}
	return fmt.Sprintf("%s (%s)", s.Name, s.Code)
}
