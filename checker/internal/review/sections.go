package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// Section is one part of a report for people. Each of its fields may be empty, and all are plain text.
type Section struct {
	Heading string
	Table   [][]string // the first row is the heading
	Notes   []string
	Listing []string // lines to be shown as they are
}

// Sections lays out all of the report but its violations and its verdict.
func (r *Report) Sections() []Section {
	sections := []Section{{Notes: r.sides()}}
	for i := range r.Comparisons {
		c := &r.Comparisons[i]
		sections = slices.Concat(sections, c.findings(), []Section{c.bounds()})
	}
	return append(append(sections, r.notChecked()...), Section{Notes: r.summary()})
}

func (r *Report) sides() []string {
	return []string{"base: " + r.Base.String(), "head: " + r.Head.String(), fmt.Sprint("seed: ", r.Seed)}
}

func (r *Report) summary() []string {
	return []string{"newly broken: " + list(r.Broken), "newly fixed: " + list(r.Fixed)}
}

func list(names []traces.Invariant) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(names), "[]"), " ", ", ")
}

func (r *Report) notChecked() []Section {
	if len(r.NotChecked) == 0 {
		return nil
	}
	return []Section{{Heading: "Not checked", Notes: r.NotChecked}}
}

func (c *Comparison) title() string {
	if c.Rules.Base == c.Rules.Head {
		return "Under " + c.Rules.Base
	}
	return fmt.Sprintf("From %s to %s", c.Rules.Base, c.Rules.Head)
}

func (c *Comparison) findings() []Section {
	sections := []Section{c.invariants(), c.costs()}
	for _, o := range c.Invariants {
		if o.Change == fixed {
			sections = append(sections, Section{Notes: []string{fmt.Sprintf("%s is fixed. On the base %s.", o.Invariant, breakInWords(o.Evidence))}, Listing: []string{o.Evidence.Replay}})
		}
	}
	for i := range c.Differences {
		sections = append(sections, c.Differences[i].section())
	}
	switch last := len(c.Differences) - 1; {
	case !c.contrasted:
	case last < 0:
		sections = append(sections, Section{Notes: []string{"No schedule was found on which the sides differ."}})
	case c.Differences[last].In != string(inLedgers):
		sections = append(sections, Section{Notes: []string{"No schedule was found on which their ledgers differ."}})
	}
	return sections
}

func breakInWords(v *verdict.Violation) string {
	text := fmt.Sprintf("it breaks at step %d", v.Steps)
	if len(v.Needs) > 0 {
		text += ", given " + strings.Join(v.Needs, " and ")
	}
	return text + ": " + v.Detail
}

func (c *Comparison) invariants() Section {
	s := Section{Heading: c.title(), Table: [][]string{{"invariant", "base", "head", "change"}}}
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
		s.Table = append(s.Table, []string{string(o.Invariant), cell(o.Base, o.Claimed.Base), cell(o.Head, o.Claimed.Head), change})
		if o.Note != "" {
			s.Notes = append(s.Notes, fmt.Sprintf("%s: %s.", o.Invariant, o.Note))
		}
	}
	return s
}

func (c *Comparison) costs() Section {
	s := Section{Table: [][]string{{"mean ± sd over seeds", "base", "head", "change"}}}
	for i, cost := range c.Costs {
		change := "-"
		if p := cost.Percent; p != nil {
			change = fmt.Sprintf("%+.1f%% ± %.1f", p.Mean, p.SD)
		}
		s.Table = append(s.Table, []string{measures[i].label, cost.Base.text(), cost.Head.text(), change})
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

func (d *Difference) section() Section {
	what := "The ledgers differ"
	if d.In == string(inState) {
		what = "Only the inner state differs"
	}
	s := Section{Notes: []string{fmt.Sprintf("%s at step %d of this schedule, the shortest found: %s.", what, d.Steps, d.Detail)}}
	base, head := d.Stories.Base, d.Stories.Head
	for len(base) > 0 && len(head) > 0 && base[0] == head[0] {
		s.Listing, base, head = append(s.Listing, base[0]), base[1:], head[1:]
	}
	for _, side := range []struct {
		name, replay string
		lines        []string
	}{{"base", d.Replay.Base, base}, {"head", d.Replay.Head, head}} {
		for _, line := range side.lines {
			s.Listing = append(s.Listing, side.name+": "+line)
		}
		s.Listing = append(s.Listing, side.name+": "+side.replay)
	}
	return s
}

func (c *Comparison) bounds() Section {
	s := Section{Table: [][]string{{"check", "side", "bounds"}}}
	for _, b := range c.Bounds {
		if b.Base == b.Head {
			s.Table = append(s.Table, []string{b.Check, "both", b.Base})
		} else {
			s.Table = append(s.Table, []string{b.Check, "base", b.Base}, []string{"", "head", b.Head})
		}
	}
	return s
}
