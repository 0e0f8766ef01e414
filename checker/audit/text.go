package audit

import (
	"fmt"
	"strings"
	"text/tabwriter"
)

// Text returns the report for a terminal, without its violations and its verdict. The layout may change.
func (r *Report) Text() string {
	var text strings.Builder
	for i, s := range r.sections() {
		if i > 0 {
			text.WriteString("\n")
		}
		if s.heading != "" {
			fmt.Fprintf(&text, "== %s ==\n\n", s.heading)
		}
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		for _, row := range s.table {
			fmt.Fprintln(table, strings.Join(row, "\t"))
		}
		_ = table.Flush() // a Builder takes all
		for _, note := range s.notes {
			fmt.Fprintln(&text, note)
		}
		for _, line := range s.listing {
			fmt.Fprintln(&text, " ", line)
		}
	}
	return text.String()
}
