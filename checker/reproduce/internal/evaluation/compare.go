package evaluation

import (
	"fmt"
	"math"
)

// Comparison is one published figure beside ours.
type Comparison struct {
	Point
	Measure    string  `json:"measure"`
	Published  float64 `json:"published"`
	Ours       float64 `json:"ours"`
	Seeds      int     `json:"seeds"`
	Difference float64 `json:"difference"` // as a fraction of Published
	Tolerance  float64 `json:"tolerance"`
	Within     bool    `json:"within"`
	Cause      string  `json:"cause,omitempty"` // of a known difference

	measure *measure
}

func tolerance(subject Subject, m *measure) float64 {
	if !subject.isBECP() {
		return 0.10
	}
	return map[*measure]float64{blocks: 0, latency: 0.02, messages: 0.001, forkCalls: 0.05}[m]
}

const (
	raftCause = "The published count is exactly n² + 939n. In the authors' simulator every node asks every other for its vote, once, " +
		"and a table that all nodes share names the winner. Ours needs a real majority, and takes several ever smaller elections to find one."
	snowmanCause = "The authors' simulator times a Snowman block from the creation of its parent, one block interval too soon. " +
		"Timed that way, ours matches. Timed like the others, Snowman is about as fast as BECP under the paper's rules."
)

// knownCause explains a miss only if it has the size that the cause gives. Any other is a fault of its own.
func (c *Comparison) knownCause(results results) string {
	switch n := float64(c.Nodes); {
	case c.Subject == raft && c.measure == messages:
		if elections := c.Ours - 939*n; elections >= n*n/4 && elections <= n*n {
			return raftCause
		}
	case c.Subject == snowman && c.measure == latency:
		if timed, known := results.value(c.Point, latencyFromParent); known && math.Abs(timed/c.Published-1) <= c.Tolerance {
			return snowmanCause
		}
	}
	return ""
}

// Compare sets the headline points that have been run beside the paper's figures.
func Compare(runs []Run) []Comparison {
	results, comparisons := resultsOf(runs), []Comparison{}
	for _, p := range headline() {
		for _, m := range []*measure{blocks, latency, latencyFromParent, messages, forkCalls} {
			theirs, isPublished := published[figure{p, m}]
			ours, known := results.value(p, m)
			if !isPublished || !known {
				continue
			}
			c := Comparison{
				Point: p, Measure: m.label, Published: theirs, Ours: ours, Seeds: len(results[p]),
				Difference: ours/theirs - 1, Tolerance: tolerance(p.Subject, m), measure: m,
			}
			if c.Within = math.Abs(c.Difference) <= c.Tolerance; !c.Within {
				c.Cause = c.knownCause(results)
			}
			comparisons = append(comparisons, c)
		}
	}
	return comparisons
}

// HeadlineTable is Compare for people, with our two rule sets beside the paper's.
func HeadlineTable(runs []Run) Table {
	results := resultsOf(runs)
	t := Table{Columns: []string{"protocol", "nodes", "measure", "published", "ours", "seeds", "difference (%)", "allowed (%)", "match", "repaired", "quorum"}}
	for _, c := range Compare(runs) {
		name, match := c.Subject.label(), "yes"
		if c.BlockProb != standard(c.Subject, c.Nodes).BlockProb {
			name += fmt.Sprint(", P = ", c.BlockProb)
		}
		if !c.Within {
			match = "no"
		}
		if c.Cause != "" {
			t.Notes = append(t.Notes, fmt.Sprintf("%s, %s: %s", name, c.Measure, c.Cause))
		}
		row := []Cell{
			text(name), number(float64(c.Nodes), 0), text(c.Measure), exact(c.Published), number(c.Ours, c.measure.decimals),
			number(float64(c.Seeds), 0), number(100*c.Difference, 2), number(100*c.Tolerance, 1), text(match),
		}
		for _, other := range []Subject{repaired, quorum} {
			p := c.Point
			if p.Subject = other; c.Subject.isBECP() {
				row = append(row, results.cell(p, c.measure))
			} else {
				row = append(row, text(""))
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

// quorumTable is what quorum gains over paper, and what it pays.
func quorumTable(results results) Table {
	t := Table{Columns: []string{"nodes", "measure", "paper", "quorum", "quorum / paper", "seeds"}}
	for _, nodes := range []int{1000, 10_000} {
		theirs, ours := standard(paper, nodes), standard(quorum, nodes)
		for _, m := range []*measure{latency, messages, gigabytes} {
			ratio := missing
			a, knownA := results.value(theirs, m)
			if b, knownB := results.value(ours, m); knownA && knownB {
				ratio = number(b/a, 3)
			}
			t.Rows = append(t.Rows, []Cell{
				number(float64(nodes), 0), text(m.label), results.cell(theirs, m), results.cell(ours, m), ratio, text(results.seeds(theirs, ours)),
			})
		}
	}
	return t
}
