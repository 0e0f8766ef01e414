package audit

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/becp/becp/checker/verdict"
)

// Markdown returns the report for a review: the verdict and the regressions first, and the bounds folded away.
func (r *Report) Markdown() string {
	var m markdown
	words := map[verdict.Verdict]string{verdict.Holds: "no regression found", verdict.Violated: "regression", verdict.Inconclusive: "inconclusive"}
	fmt.Fprintf(&m, "## BECP audit: %s\n", words[r.Verdict])
	notes := slices.Concat(r.sides(), r.summary())
	if r.Reason != "" {
		notes = append(notes, "incomplete: "+r.Reason)
	}
	m.section(section{notes: notes})
	for _, v := range r.Violations {
		m.section(section{
			heading: fmt.Sprintf("Regression in %s", v.Invariant),
			notes:   []string{fmt.Sprintf("Under %s, %s.", v.Rules, breakInWords(&v))},
			listing: append(slices.Clone(v.Story), v.Replay),
		})
	}
	m.section(r.notChecked()...)
	for i := range r.Comparisons {
		c := &r.Comparisons[i]
		m.section(c.findings()...)
		m.WriteString("\n<details><summary>Bounds of what was checked</summary>\n")
		m.section(c.bounds())
		m.WriteString("\n</details>\n")
	}
	return m.String()
}

type markdown struct{ strings.Builder }

func (m *markdown) section(sections ...section) {
	for _, s := range sections {
		if s.heading != "" {
			fmt.Fprintf(m, "\n### %s\n", escape(s.heading))
		}
		m.table(s.table)
		if s.notes != nil {
			m.WriteString("\n")
		}
		for _, note := range s.notes {
			fmt.Fprintf(m, "- %s\n", escape(note))
		}
		m.listing(s.listing)
	}
}

func (m *markdown) table(rows [][]string) {
	for i, row := range rows {
		if i == 0 {
			m.WriteString("\n")
		}
		for _, cell := range row {
			fmt.Fprintf(m, "| %s ", strings.ReplaceAll(escape(cell), "|", `\|`))
		}
		if m.WriteString("|\n"); i == 0 {
			fmt.Fprintf(m, "%s|\n", strings.Repeat("|---", len(row)))
		}
	}
}

func (m *markdown) listing(lines []string) {
	if lines == nil {
		return
	}
	text, fence := strings.Join(lines, "\n"), "```"
	for strings.Contains(text, fence) {
		fence += "`"
	}
	fmt.Fprintf(m, "\n%stext\n%s\n%s\n", fence, text, fence)
}

// meaningful matches a word that Markdown, or a review site's mentions, links and emoji, would not leave as it is.
var meaningful = regexp.MustCompile("[\\\\`*\\[\\]<>&|~$#@!]|:[^ ]|www\\.|\\b_|_\\b")

// escape keeps text as text, on one line. A code span does that everywhere, which backslashes do not.
func escape(text string) string {
	words := strings.FieldsFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.IsControl(c) })
	for i, word := range words {
		if !meaningful.MatchString(word) {
			continue
		}
		fence := "`"
		for strings.Contains(word, fence) {
			fence += "`"
		}
		if len(fence) > 1 {
			word = " " + word + " "
		}
		words[i] = fence + word + fence
	}
	return strings.Join(words, " ")
}
