package proof

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/traces"
)

// Obligation is one query: the goal must follow from the premises.
// With no goal, the premises must be satisfiable, or the proof would say nothing about that step.
type Obligation struct {
	Name string // such as "move keeps slots-sound"
	Part string // the kind of name that it comes from

	premises []*symbol
	goal     *symbol
	later    bool               // the goal is about the state after the step
	step     *symbol            // nil if no step is taken
	updates  map[string]*symbol // the definitions of the state that changes
}

// Obligations lists all that must be shown, in groups that share their premises.
// It leaves out an invariant for a step that changes none of its state.
func (p *Proof) Obligations() [][]Obligation {
	assumed, invariants := p.under("assume"), p.under("invariant")
	known := slices.Concat(assumed, invariants)
	start := Obligation{Name: "the start has ", Part: "invariant", premises: assumed, later: true, updates: byLastPart(p.under("init"))}
	groups := slices.Collect(slices.Chunk(Obligation{Part: "fact"}.each(p.under("fact")), 1))
	groups = append(groups, start.each(invariants),
		Obligation{Name: "the invariants give ", Part: "theorem", premises: known}.each(p.under("theorem")))
	for _, step := range p.under("step") {
		groups = append(groups, p.obligationsOf(step, known)...)
	}
	return slices.DeleteFunc(groups, func(group []Obligation) bool { return len(group) == 0 })
}

func (p *Proof) obligationsOf(step *symbol, known []*symbol) [][]Obligation {
	name := step.lastPart()
	if given := p.named["given/"+name]; given != nil {
		known = slices.Concat(known, []*symbol{given})
	}
	guards := p.under("guard", name)
	always := Obligation{
		Name: name + " keeps ", Part: "theorem",
		premises: slices.Concat(known, guards), step: step, updates: byLastPart(p.under("next", name)),
	}
	keeps := always
	keeps.Part, keeps.later = "invariant", true
	touched := slices.DeleteFunc(p.under("invariant"), func(s *symbol) bool { return !keeps.changes(s) })
	// These are the hard ones, which a solver answers far faster one by one.
	groups := slices.Collect(slices.Chunk(keeps.each(touched), 1))
	groups = append(groups, always.each(p.under("always")),
		[]Obligation{{Name: name + " can be taken", Part: "step", premises: always.premises, step: step}})
	for _, rule := range p.under("concrete", name) {
		meets := Obligation{Name: rule.lastPart() + " meets " + name + "/", Part: "concrete", premises: slices.Concat(known, []*symbol{rule}), step: step}
		groups = append(groups, meets.each(guards),
			[]Obligation{{Name: rule.lastPart() + " can " + name, Part: "step", premises: meets.premises, step: step}})
	}
	return groups
}

// each returns a copy of o for each goal, with the goal's name after its own.
func (o Obligation) each(goals []*symbol) []Obligation {
	group := make([]Obligation, len(goals))
	for i, goal := range goals {
		group[i] = o
		group[i].Name, group[i].goal = o.Name+goal.lastPart(), goal
	}
	return group
}

func byLastPart(symbols []*symbol) map[string]*symbol {
	named := map[string]*symbol{}
	for _, s := range symbols {
		named[s.lastPart()] = s
	}
	return named
}

// Claim returns the name of what must follow, or "" if the obligation is that a step can be taken.
func (o Obligation) Claim() string {
	if o.goal == nil {
		return ""
	}
	return o.goal.lastPart()
}

// changes reports whether the step may change the value of s.
func (o Obligation) changes(s *symbol) bool {
	for name := range o.updates {
		if s.reach[name] {
			return true
		}
	}
	return false
}

// needs returns the names that the goals of a group use, and those that its whole query does.
func needs(group []Obligation) (goals, all map[string]bool) {
	goals = map[string]bool{}
	for _, o := range group {
		if o.goal != nil {
			maps.Copy(goals, o.goal.reach)
		}
	}
	all = maps.Clone(goals)
	for _, s := range group[0].premises {
		maps.Copy(all, s.reach)
	}
	for name, update := range group[0].updates {
		if goals[name] {
			maps.Copy(all, update.reach)
		}
	}
	return goals, all
}

// afterwards rewrites a term to speak of the state after the step.
func (p *Proof) afterwards(o Obligation, t smt.Term, bound []string) smt.Term {
	return t.Rename(bound, func(name string) string {
		switch s := p.named[name]; {
		case o.updates[name] != nil:
			return o.updates[name].name
		case s != nil && o.changes(s):
			return name + "@after"
		}
		return name
	})
}

// claim returns the body of the goal, with each (after F) in it rewritten.
func (p *Proof) claim(o Obligation) smt.Term {
	if o.later {
		return p.afterwards(o, *o.goal.body, nil)
	}
	var expand func(t smt.Term, bound []string) smt.Term
	expand = func(t smt.Term, bound []string) smt.Term {
		switch head := t.Head(); {
		case head == "after" && len(t.List) == 2:
			return p.afterwards(o, t.List[1], bound)
		case len(t.List) == 3 && (head == "forall" || head == "exists" || head == "let"):
			bound = slices.Concat(bound, t.List[1].Bound())
		}
		t.List = slices.Clone(t.List)
		for i, part := range t.List {
			t.List[i] = expand(part, bound)
		}
		return t
	}
	return expand(*o.goal.body, nil)
}

// context writes all of a group's query but its goals.
func (p *Proof) context(rules *traces.Rules, group ...Obligation) string {
	var text strings.Builder
	settings := map[string]int{
		"propagation-fraction": int(rules.PropagationQuorum), "agreement-fraction": int(rules.AgreementQuorum), "committee": rules.Committee,
	}
	o := group[0]
	inGoals, needed := needs(group)
	for _, s := range p.symbols {
		switch value, set := settings[s.name]; {
		case !needed[s.name]:
		case set && s.inStatement():
			fmt.Fprintf(&text, "(define-fun %s () Int %d)\n", s.name, value)
		case s.kind() == "step" && o.step != nil:
			fmt.Fprintf(&text, "(define-fun %s () Bool %t)\n", s.name, s == o.step)
		default:
			fmt.Fprintln(&text, s)
		}
	}
	for _, s := range p.symbols {
		if inGoals[s.name] && s.body != nil && o.changes(s) {
			fmt.Fprintf(&text, "(define-fun %s@after %s %s %s)\n", s.name, s.List[2], s.sort, p.afterwards(o, *s.body, s.bound()))
		}
	}
	for _, s := range o.premises {
		fmt.Fprintf(&text, "(assert %s)\n", s.name)
	}
	return text.String()
}

// Outcome is how an obligation ended.
type Outcome uint8

// The outcomes.
const (
	Open    Outcome = iota // the solver gave up, or ran out of time
	Proved                 // for any size
	Failed                 // it has a counterexample
	Vacuous                // the step can never be taken
)

// Check has the solver discharge a group, and returns the outcome of each obligation.
// Starting a solver costs more than most answers, so it first asks for the whole group at once.
func (p *Proof) Check(ctx context.Context, solver smt.Solver, rules *traces.Rules, group ...Obligation) ([]Outcome, error) {
	if hint := p.named[hintFor(group)]; hint != nil && group[0].goal != nil {
		// A hint only leaves premises out, so it cannot prove anything false.
		hinted := slices.Clone(group)
		hinted[0].premises = slices.DeleteFunc(slices.Clone(group[0].premises), func(s *symbol) bool { return !slices.Contains(hint.uses, s) })
		if outcome, err := p.ask(ctx, solver, rules, hinted); outcome == Proved && err == nil {
			return slices.Repeat([]Outcome{Proved}, len(group)), nil
		}
	}
	whole, err := p.ask(ctx, solver, rules, group)
	outcomes := slices.Repeat([]Outcome{whole}, len(group))
	for i := 0; i < len(group) && len(group) > 1 && whole != Proved && err == nil; i++ {
		outcomes[i], err = p.ask(ctx, solver, rules, group[i:i+1])
	}
	return outcomes, err
}

// hintFor returns the name that a hint for a group has, such as hint/move.keeps.slots-sound or hint/propose.meets.move.
func hintFor(group []Obligation) string {
	words := strings.Fields(strings.ReplaceAll(group[0].Name, "/", " "))
	if len(group) > 1 {
		words = words[:len(words)-1]
	}
	return "hint/" + strings.Join(words, ".")
}

func (p *Proof) ask(ctx context.Context, solver smt.Solver, rules *traces.Rules, group []Obligation) (Outcome, error) {
	script := p.context(rules, group...)
	if group[0].goal == nil {
		answer, _, err := solver.Find(ctx, script)
		return map[smt.Answer]Outcome{smt.Sat: Proved, smt.Unsat: Vacuous}[answer], err
	}
	script += "(assert (not (and true"
	for _, o := range group {
		script += " " + p.claim(o).String()
	}
	answer, err := solver.Refute(ctx, script+")))\n")
	return map[smt.Answer]Outcome{smt.Unsat: Proved, smt.Sat: Failed}[answer], err
}

// solverPlace matches where z3 or cvc5 says that an error is.
var solverPlace = regexp.MustCompile(`^(?:line (\d+) column \d+|Parse Error: <stdin>:(\d+)\.\d+): `)

// Vet has the solver read every definition, so that a slip is reported once, and at its place in the files.
func (p *Proof) Vet(ctx context.Context, solver smt.Solver) (refused, err error) {
	var text strings.Builder
	for _, s := range p.symbols {
		if s.kind() == "hint" {
			text.WriteString("; ") // it may name a premise that an edit has removed
		}
		fmt.Fprintln(&text, s)
	}
	_, _, err = solver.Find(ctx, text.String())
	refusal, ok := errors.AsType[*smt.Refusal](err)
	if !ok {
		return nil, err
	}
	if place := solverPlace.FindStringSubmatch(refusal.Text); place != nil {
		if line, _ := strconv.Atoi(place[1] + place[2]); line >= 1 && line <= len(p.symbols) {
			return p.symbols[line-1].errorf("in %s: %s", p.symbols[line-1].name, refusal.Text[len(place[0]):]), nil
		}
	}
	return refusal, nil
}
