package evaluation

import (
	"bytes"
	"encoding/csv"
	"math"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	textnumber "golang.org/x/text/number"
)

// Table is rows of cells under a heading.
type Table struct {
	Columns []string
	Rows    [][]Cell
	Notes   []string
}

// Cell is a number or a text.
type Cell struct {
	Text    string // for people
	Numeric bool
	plain   string // for CSV
}

// missing stands for a point that was not run, or a measure that it lacks.
var missing = Cell{Text: "–", Numeric: true}

var english = message.NewPrinter(language.English)

// text keeps a spreadsheet from reading the text as a formula.
func text(s string) Cell {
	if strings.IndexAny(s, "=+-@\t\r") == 0 {
		return Cell{Text: s, plain: "'" + s}
	}
	return Cell{Text: s, plain: s}
}

// number rounds to at most that many decimals.
func number(value float64, decimals int) Cell {
	scale := math.Pow10(decimals)
	return exact(math.Round(value*scale) / scale)
}

func exact(value float64) Cell {
	if value == 0 {
		value = 0 // not -0
	}
	return Cell{english.Sprint(textnumber.Decimal(value, textnumber.MaxFractionDigits(6))), true, strconv.FormatFloat(value, 'f', -1, 64)}
}

func (r results) cell(p Point, m *measure) Cell {
	if value, known := r.value(p, m); known {
		return number(value, m.decimals)
	}
	return missing
}

// Text returns the heading and the rows, for people.
func (t Table) Text() [][]string { return t.strings(func(c Cell) string { return c.Text }) }

func (t Table) strings(show func(Cell) string) [][]string {
	rows := [][]string{t.Columns}
	for _, cells := range t.Rows {
		row := make([]string, len(cells))
		for i, cell := range cells {
			row[i] = show(cell)
		}
		rows = append(rows, row)
	}
	return rows
}

func (t Table) csv() ([]byte, error) {
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(t.strings(func(c Cell) string { return c.plain }))
	return out.Bytes(), err
}

// sweepTable has a column for each value of the setting, and the published row under each of ours.
func sweepTable(results results, s *sweep, measures []*measure) Table {
	t := Table{Columns: []string{"measure", "protocol", "source", "seeds"}}
	for _, x := range s.xs {
		t.Columns = append(t.Columns, strconv.FormatFloat(x, 'f', -1, 64))
	}
	for _, m := range measures {
		for _, subject := range s.subjects {
			var points []Point
			var ours, theirs []Cell
			isPublished := false
			for _, x := range s.xs {
				points = append(points, s.at(subject, x))
				ours, theirs = append(ours, results.cell(s.at(subject, x), m)), append(theirs, missing)
				if value, known := s.published(subject, x, m); known {
					theirs[len(theirs)-1], isPublished = exact(value), true
				}
			}
			name := []Cell{text(m.label), text(subject.label())}
			t.Rows = append(t.Rows, append(append(name, text("ours"), text(results.seeds(points...))), ours...))
			if isPublished {
				t.Rows = append(t.Rows, append(append(name, text(s.publishedLabel()), text(strconv.Itoa(PaperSeeds))), theirs...))
			}
		}
	}
	return t
}

func runsTable(runs []Run) Table {
	t := Table{Columns: strings.Fields("subject nodes duration_s block_prob block_interval pareto_alpha loss crashed seed " +
		"blocks most_blocks latency_s last_confirmed_s messages bytes fork_calls broken")}
	whole := func(n int64) Cell { return exact(float64(n)) }
	for _, r := range runs {
		var broken []string
		for _, b := range r.Breaks {
			broken = append(broken, string(b.Invariant))
		}
		t.Rows = append(t.Rows, []Cell{
			text(string(r.Subject)), whole(int64(r.Nodes)), whole(int64(r.Seconds)), exact(r.BlockProb), whole(int64(r.BlockInterval)),
			exact(r.ParetoAlpha), exact(r.Loss), exact(r.Crashed), text(strconv.FormatUint(r.Seed, 10)),
			whole(int64(r.Blocks)), whole(int64(r.MostBlocks)), number(r.Latency, 4), number(r.LastConfirmed, 3),
			whole(r.Messages), whole(r.Bytes), number(r.ForkCalls, 4), text(strings.Join(broken, " ")),
		})
	}
	return t
}

func breaksTable(runs []Run) Table {
	t := Table{Columns: []string{"run", "invariant", "claimed", "what happened"}}
	for _, r := range runs {
		for _, b := range r.Breaks {
			claimed := "no"
			if b.Claimed {
				claimed = "yes"
			}
			t.Rows = append(t.Rows, []Cell{text(r.Command()), text(string(b.Invariant)), text(claimed), text(b.Detail)})
		}
	}
	return t
}

func settingsTable() Table {
	t := Table{Columns: []string{"protocol", "setting", "published", "ours"}}
	for _, row := range [][4]string{
		{"all", "message delay (s)", "uniform in [0.05, 0.15)", "the same"},
		{"all", "cycle (s)", "0.35 in the table, 0.351 in the text", "0.351"},
		{"all", "start offset D1 (s)", "0.05", "the same"},
		{"BECP, Snowman, Avalanche", "block interval, probability", "10 s, 5%", "29 cycles (10.179 s), 5%; every node proposes in its first cycle"},
		{"Paxos, Raft, PBFT", "block interval", "10 s", "10 s after the last decision"},
		{"BECP", "ε, Ψ, peer cache", "0.05, 5, 100", "the same"},
		{"BECP", "timeout range", "ψ = 1, τ = 2", "none: no algorithm of the paper uses it"},
		{"Raft", "election timeout (s)", "1.0 to 1.2", "the same at first; the range doubles with each term that finds no leader"},
		{"Snowman", "k, α1, α2, β", "20, 10, 15, 15", "the same"},
		{"Avalanche", "k, α, β1, β2", "20, 0.8, 50, 150", "the same"},
	} {
		t.Rows = append(t.Rows, []Cell{text(row[0]), text(row[1]), text(row[2]), text(row[3])})
	}
	return t
}
