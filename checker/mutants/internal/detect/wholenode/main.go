// Wholenode is the detector for faults in the node and its ledger.
// It runs seeded whole-node simulations, and stops at the first violation.
package main

import (
	"context"
	"fmt"

	"github.com/becp/becp/checker/internal/nodesim"
	"github.com/becp/becp/checker/mutants/internal/detect"
	"github.com/becp/becp/checker/verdict"
)

const seeds = 120 // as many as "make test" runs

func main() { detect.Main(map[string]func() (detect.Finding, error){"nodesim": simulate}) }

func simulate() (detect.Finding, error) {
	held := 0
	for seed := uint64(1); seed <= seeds; seed++ {
		report, err := nodesim.Run(context.Background(), nodesim.Draw(seed))
		switch {
		case err != nil:
			return detect.Finding{}, fmt.Errorf("seed %d: %w", seed, err)
		case report.Verdict == verdict.Violated:
			v := report.Violations[0]
			return detect.Broken(v.Invariant, v.Detail, "run %d", seed), nil
		case report.Verdict == verdict.Holds:
			held++
		}
	}
	// A run is inconclusive if its faults let no client be answered, which is rare.
	if held <= seeds*3/4 {
		return detect.Finding{}, fmt.Errorf("only %d of %d runs were conclusive", held, seeds)
	}
	return detect.Held("%d runs, %d of them conclusive", seeds, held), nil
}
