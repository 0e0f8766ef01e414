package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/becp/becp/checker/verdict"
)

func (a *attempt) explain() string {
	text := fmt.Sprintf("%s: %s %s", a.check, a.Broke, a.Verdict)
	if a.Broke == "" {
		text = fmt.Sprintf("%s: %s", a.check, a.Verdict)
	}
	text += " (" + a.howSoon() + ")"
	if a.Detail != "" {
		const most = 600 // a difference from the spec may quote whole states
		text += fmt.Sprintf(": %.*s", most, a.Detail)
	}
	return text
}

func (a *attempt) howSoon() string {
	seconds := fmt.Sprintf("%.2f s", a.cpu.Seconds())
	if a.Effort == "" {
		return seconds
	}
	return a.Effort + "; " + seconds
}

func (r *result) explain() string {
	text := fmt.Sprintf("%s %s\n", r.outcome, r.Name)
	for _, a := range r.attempts {
		text += "    " + a.explain() + "\n"
	}
	if r.err != nil {
		text += fmt.Sprintf("    %v\n", r.err)
	}
	return text
}

// row has the cells of a result: its first catch, and what the other checks made of it.
func (r *result) row() []string {
	cells := []string{"`" + r.Name + "`", r.Fault, "**" + string(r.outcome) + "**", ""}
	first := slices.IndexFunc(r.attempts, func(a attempt) bool { return a.Verdict == verdict.Violated })
	var others []string
	for i, a := range r.attempts {
		switch {
		case i == first && r.outcome == caught:
			cells[2], cells[3] = fmt.Sprintf("%s: `%s`", a.check, a.Broke), a.howSoon()
		case a.Verdict == verdict.Violated:
			others = append(others, a.check+" catches")
		case a.Verdict == verdict.Holds:
			others = append(others, a.check+" misses")
		default:
			others = append(others, a.check+" inconclusive")
		}
	}
	return append(cells, strings.Join(others, ", "))
}

// report prints a Markdown table, and returns an error unless every mutant was caught.
func report(w io.Writer, results []result) error {
	fmt.Fprint(w, "| Mutant | Fault | Caught by | How soon | Other checks |\n|---|---|---|---|---|\n")
	var left []string
	for _, r := range results {
		fmt.Fprintf(w, "| %s |\n", strings.Join(r.row(), " | "))
		if r.outcome != caught {
			left = append(left, fmt.Sprintf("%s (%s)", r.Name, strings.ToLower(string(r.outcome))))
		}
	}
	fmt.Fprintf(w, "\n%d of %d mutants were caught.\n", len(results)-len(left), len(results))
	if left != nil {
		return fmt.Errorf("not caught: %s", strings.Join(left, ", "))
	}
	return nil
}
