package audit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// section is one part of a report for people. Each of its fields may be empty, and all are plain text.
type section struct {
	heading string
	table   [][]string // the first row is the heading
	notes   []string
	listing []string // lines to be shown as they are
}

// sections lays out all of the report but its violations and its verdict.
func (r *Report) sections() []section {
	sections := []section{{notes: r.sides()}}
	for i := range r.Comparisons {
		c := &r.Comparisons[i]
		sections = slices.Concat(sections, c.findings(), []section{c.bounds()})
	}
	return append(append(sections, r.notChecked()...), section{notes: r.summary()})
}

func (r *Report) sides() []string {
	return []string{"base: " + r.Base.String(), "head: " + r.Head.String(), fmt.Sprint("seed: ", r.Seed)}
}

func (r *Report) summary() []string {
	lines := []string{"newly broken: " + list(r.Broken), "newly fixed: " + list(r.Fixed)}
	if r.Proof != nil {
		lines = append(lines, fmt.Sprintf("the edited proof: %s (%s)", r.Proof.Verdict, r.Proof.Bounds))
	}
	return lines
}

func list(names []traces.Invariant) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(names), "[]"), " ", ", ")
}

func (r *Report) notChecked() []section {
	if len(r.NotChecked) == 0 {
		return nil
	}
	return []section{{heading: "Not checked", notes: r.NotChecked}}
}

func (c *Comparison) title() string {
	if c.Rules.Base == c.Rules.Head {
		return "Under " + c.Rules.Base
	}
	return fmt.Sprintf("From %s to %s", c.Rules.Base, c.Rules.Head)
}

func (c *Comparison) findings() []section {
	sections := []section{c.invariants(), c.costs()}
	for _, o := range c.Invariants {
		if o.Change == fixed {
			sections = append(sections, section{notes: []string{fmt.Sprintf("%s is fixed. On the base %s.", o.Invariant, breakInWords(o.Evidence))}, listing: []string{o.Evidence.Replay}})
		}
	}
	for i := range c.Differences {
		sections = append(sections, c.Differences[i].section())
	}
	switch last := len(c.Differences) - 1; {
	case !c.contrasted:
	case last < 0:
		sections = append(sections, section{notes: []string{"No schedule was found on which the sides differ."}})
	case c.Differences[last].In != string(inLedgers):
		sections = append(sections, section{notes: []string{"No schedule was found on which their ledgers differ."}})
	}
	return sections
}

func breakInWords(v *verdict.Violation) string {
	text := fmt.Sprintf("it breaks at step %d", v.Steps)
	if v.Steps == 0 {
		text = "it breaks"
	}
	if len(v.Needs) > 0 {
		text += ", given " + strings.Join(v.Needs, " and ")
	}
	return text + ": " + v.Detail
}

func (c *Comparison) invariants() section {
	s := section{heading: c.title(), table: [][]string{{"invariant", "base", "head", "change"}}}
	cell := func(status Status, claimed bool) string {
		if claimed || status == irrelevant {
			return string(status)
		}
		return string(status) + " (not claimed)"
	}
	for _, o := range c.Invariants {
		change := strings.ToUpper(string(o.Change))
		if o.Change == unchanged {
			change = "-"
		}
		s.table = append(s.table, []string{string(o.Invariant), cell(o.Base, o.Claimed.Base), cell(o.Head, o.Claimed.Head), change})
		if o.Note != "" {
			s.notes = append(s.notes, fmt.Sprintf("%s: %s.", o.Invariant, o.Note))
		}
	}
	return s
}

func (c *Comparison) costs() section {
	s := section{table: [][]string{{"mean ± sd over seeds", "base", "head", "change"}}}
	for i, cost := range c.Costs {
		change := "-"
		if p := cost.Percent; p != nil {
			change = fmt.Sprintf("%+.1f%% ± %.1f", p.Mean, p.SD)
		}
		s.table = append(s.table, []string{measures[i].label, cost.Base.text(), cost.Head.text(), change})
	}
	return s
}

func (s *Spread) text() string {
	switch {
	case s == nil:
		return "-"
	case s.Mean >= 1e6:
		return fmt.Sprintf("%.2fM ± %.2fM", s.Mean/1e6, s.SD/1e6)
	case s.Mean >= 1000:
		return fmt.Sprintf("%.0f ± %.0f", s.Mean, s.SD)
	case s.Mean >= 1:
		return fmt.Sprintf("%.2f ± %.2f", s.Mean, s.SD)
	}
	return fmt.Sprintf("%.4f ± %.4f", s.Mean, s.SD)
}

func (d *Difference) section() section {
	what := "The ledgers differ"
	if d.In == string(inState) {
		what = "Only the inner state differs"
	}
	s := section{notes: []string{fmt.Sprintf("%s at step %d of this schedule, the shortest found: %s.", what, d.Steps, d.Detail)}}
	base, head := d.Stories.Base, d.Stories.Head
	for len(base) > 0 && len(head) > 0 && base[0] == head[0] {
		s.listing, base, head = append(s.listing, base[0]), base[1:], head[1:]
	}
	for _, side := range []struct {
		name, replay string
		lines        []string
	}{{"base", d.Replay.Base, base}, {"head", d.Replay.Head, head}} {
		for _, line := range side.lines {
			s.listing = append(s.listing, side.name+": "+line)
		}
		s.listing = append(s.listing, side.name+": "+side.replay)
	}
	return s
}

func (c *Comparison) bounds() section {
	s := section{table: [][]string{{"check", "side", "bounds"}}}
	for _, b := range c.Bounds {
		if b.Base == b.Head {
			s.table = append(s.table, []string{b.Check, "both", b.Base})
		} else {
			s.table = append(s.table, []string{b.Check, "base", b.Base}, []string{"", "head", b.Head})
		}
	}
	return s
}
