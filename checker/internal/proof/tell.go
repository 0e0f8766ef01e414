package proof

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/traces"
)

const (
	largestSort = 6    // the most elements of each sort in a counterexample that is told
	mostTuples  = 5000 // a relation with more is left out of it
	mostLines   = 12   // of one relation
)

// Words returns the comment of the claim, or its name if it has none.
func (o Obligation) Words() string { return cmp.Or(o.goal.Comment, o.goal.name) }

// search is the hunt for a small counterexample to one obligation.
type search struct {
	*Proof
	Obligation
	solver    smt.Solver
	script    string
	witnesses []smt.Term // the bindings of the claim's outer forall, which are now constants
	shown     []*symbol  // the declarations that the counterexample is told with
	sizes     map[string]int
}

// Tell returns a smallest counterexample to an obligation, in lines of plain words, or nil if it finds none.
// Since it bounds every sort, it can also refute an obligation on which the solver gave up.
func (p *Proof) Tell(ctx context.Context, solver smt.Solver, rules *traces.Rules, o Obligation) ([]string, error) {
	s := &search{Proof: p, Obligation: o, solver: solver, script: p.context(rules, o), sizes: map[string]int{}}
	_, needed := needs([]Obligation{o})
	s.chooseShown()
	var sorts []string
	for _, sort := range p.symbols {
		if sort.isSort() && needed[sort.name] {
			sorts = append(sorts, sort.name)
		}
	}
	for size := 2; size <= largestSort; size++ {
		for _, sort := range sorts {
			s.sizes[sort] = size
		}
		for _, part := range conjuncts(p.claim(o)) {
			script := s.script
			s.deny(part)
			switch answer, _, err := s.ask(ctx); answer {
			case smt.Sat:
				return s.shrinkAndTell(ctx, sorts)
			case smt.Unknown:
				return nil, err
			}
			s.script = script
		}
	}
	return nil, nil
}

func conjuncts(claim smt.Term) []smt.Term {
	if claim.Head() == "and" {
		return claim.List[1:]
	}
	return []smt.Term{claim}
}

// deny asserts that a claim is false, for values of its outer variables that can be asked for.
func (s *search) deny(claim smt.Term) {
	s.witnesses = nil
	if claim.Head() == "forall" {
		s.witnesses = claim.List[1].List
		names := claim.List[1].Bound()
		for _, w := range s.witnesses {
			s.script += fmt.Sprintf("(declare-const %s@witness %s)\n", w.Head(), w.List[1])
		}
		claim = claim.List[2].Rename(nil, func(name string) string {
			if slices.Contains(names, name) {
				return name + "@witness"
			}
			return name
		})
	}
	s.script += fmt.Sprintf("(assert (not %s))\n", claim)
}

// chooseShown picks what the claim and the step speak of, and leaves out the rest of the state.
func (s *search) chooseShown() {
	relevant := maps.Clone(s.goal.reach)
	for name, update := range s.updates {
		if s.goal.reach[name] {
			maps.Copy(relevant, update.reach)
		}
	}
	for _, premise := range s.premises {
		if kind := premise.kind(); kind != "assume" && kind != "invariant" {
			maps.Copy(relevant, premise.reach)
		}
	}
	for _, d := range s.symbols {
		worded := strings.Contains(d.Comment, "$") || len(d.params) == 0 && d.sort.Atom == "Bool" && d.Comment != ""
		atStart := s.later && s.step == nil && s.isState(d.name)
		if d.isDeclared() && relevant[d.name] && d.kind() == "" && !atStart && (worded || s.isState(d.name)) {
			s.shown = append(s.shown, d)
		}
	}
}

// elements returns the constants that cover a sort. Two of them may be equal.
func (s *search) elements(sort string) []smt.Term {
	terms := make([]smt.Term, s.sizes[sort])
	for i := range terms {
		terms[i].Atom = fmt.Sprintf("%s@%d", sort, i)
	}
	return terms
}

func (s *search) ask(ctx context.Context, wanted ...smt.Term) (smt.Answer, []string, error) {
	script := s.script
	for _, sort := range slices.Sorted(maps.Keys(s.sizes)) {
		choices := ""
		for _, e := range s.elements(sort) {
			script += fmt.Sprintf("(declare-const %s %s) ", e, sort)
			choices += fmt.Sprintf(" (= x@ %s)", e)
		}
		script += fmt.Sprintf("(assert (forall ((x@ %s)) (or false%s)))\n", sort, choices)
	}
	return s.solver.Find(ctx, script, wanted...)
}

// uses lists a symbol applied to every tuple of elements.
func (s *search) uses(d *symbol) []smt.Term {
	if len(d.params) == 0 {
		return []smt.Term{{Atom: d.name}}
	}
	tuples := []smt.Term{smt.List(smt.Term{Atom: d.name})}
	for _, sort := range d.params {
		var longer []smt.Term
		for _, tuple := range tuples {
			for _, e := range s.elements(sort.Atom) {
				longer = append(longer, smt.List(slices.Concat(tuple.List, []smt.Term{e})...))
			}
		}
		if tuples = longer; len(tuples) > mostTuples {
			return nil
		}
	}
	return tuples
}

func (s *search) shrinkAndTell(ctx context.Context, sorts []string) ([]string, error) {
	var wanted []smt.Term
	for _, sort := range sorts {
		for s.sizes[sort] > 1 {
			s.sizes[sort]--
			if answer, _, _ := s.ask(ctx); answer != smt.Sat { // a failure shows again below
				s.sizes[sort]++
				break
			}
		}
		wanted = append(wanted, s.elements(sort)...)
	}
	_, needed := needs([]Obligation{s.Obligation})
	for _, d := range s.symbols {
		if needed[d.name] && (slices.Contains(s.shown, d) || slices.Contains([]string{"at-most", "no-later", "genesis"}, d.name)) {
			wanted = append(wanted, s.uses(d)...)
		}
	}
	for _, w := range s.witnesses {
		wanted = append(wanted, smt.Term{Atom: w.Head() + "@witness"})
	}
	answer, values, err := s.ask(ctx, wanted...)
	if answer != smt.Sat || err != nil {
		return nil, err
	}
	example := counterexample{search: s, values: map[string]string{}, names: map[string]string{}}
	for i, term := range wanted {
		example.values[term.String()] = values[i]
	}
	return example.tell(sorts), nil
}

// counterexample is what the solver chose.
type counterexample struct {
	*search
	values map[string]string // of each term, as the solver spells them
	names  map[string]string // of those values, for people
}

func (c *counterexample) holds(relation string, a, b smt.Term) bool {
	return c.values[fmt.Sprintf("(%s %s %s)", relation, a, b)] == "true"
}

func (c *counterexample) name(t smt.Term) string {
	value := c.values[t.String()]
	return cmp.Or(c.names[value], value)
}

// nameElements numbers rounds upward from 0, and letters blocks from the earliest.
func (c *counterexample) nameElements(sort string) {
	elements := c.elements(sort)
	if order := map[string]string{"Round": "at-most", "Block": "no-later"}[sort]; order != "" {
		slices.SortStableFunc(elements, func(a, b smt.Term) int {
			return map[bool]int{true: -1, false: 1}[c.holds(order, a, b)]
		})
	}
	noun := cmp.Or(map[string]string{"PropagationQuorum": "Propagation quorum", "AgreementQuorum": "Agreement quorum"}[sort], strings.ToLower(sort))
	count := 0
	for _, e := range elements {
		value := c.values[e.Atom]
		switch {
		case c.names[value] != "":
			continue
		case value == c.values["genesis"]:
			c.names[value] = "genesis"
			continue
		case sort == "Round":
			c.names[value] = fmt.Sprint(count)
		case sort == "Block":
			c.names[value] = fmt.Sprintf("block %c", 'A'+count)
		default:
			c.names[value] = fmt.Sprintf("%s %d", noun, count)
		}
		count++
	}
}

func (c *counterexample) tell(sorts []string) []string {
	var setting, before, step []string
	for _, sort := range sorts {
		c.nameElements(sort)
	}
	if c.sizes["Block"] > 2 && c.goal.reach["no-later"] {
		setting = append(setting, "Block A is earlier than block B, and so on.")
	}
	for _, d := range c.shown {
		switch lines := c.sentences(d); {
		case c.isState(d.name):
			before = append(before, lines...)
		case c.isParameter(d):
			step = append(step, lines...)
		default:
			setting = append(setting, lines...)
		}
	}
	story := section("Suppose:", setting)
	if c.step == nil {
		story = append(story, section("The state:", slices.Concat(before, step))...)
	} else {
		story = append(story, section("The state, which the invariants allow but which may be out of reach:", before)...)
		story = append(story, section("The step "+c.step.lastPart()+":", slices.Concat([]string{c.step.Comment}, step))...)
	}
	var values []string
	for _, w := range c.witnesses {
		values = append(values, w.Head()+" = "+c.name(smt.Term{Atom: w.Head() + "@witness"}))
	}
	ending := fmt.Sprintf("Then %s (%s:%d) is false", c.goal.name, c.goal.file, c.goal.Line)
	if values != nil {
		ending += " for " + strings.Join(values, ", ")
	}
	return append(story, ending+".")
}

func section(heading string, lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	section := []string{heading}
	for _, line := range lines {
		section = append(section, "  "+line)
	}
	return section
}

// sentences words each true tuple of a relation, or each value of a function, with its comment.
func (c *counterexample) sentences(d *symbol) []string {
	var lines []string
	for _, use := range c.uses(d) {
		if c.values[use.String()] == "false" {
			continue
		}
		line, plain := strings.ReplaceAll(d.Comment, "$0", c.name(use)), d.name
		for i, argument := range use.List[min(1, len(use.List)):] {
			line, plain = strings.ReplaceAll(line, fmt.Sprintf("$%d", i+1), c.name(argument)), plain+", "+c.name(argument)
		}
		if line == "" || line == d.Comment && (len(d.params) > 0 || d.sort.Atom != "Bool") {
			line = plain + ": " + c.name(use)
		} else {
			line = strings.ToUpper(line[:1]) + line[1:]
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	if lines = slices.Compact(lines); len(lines) > mostLines {
		lines = append(lines[:mostLines], fmt.Sprintf("There are %d more of that kind.", len(lines)-mostLines))
	}
	return lines
}
