//go:build full

package nodesim

import (
	"testing"

	"github.com/becp/becp/traces"
)

func TestMoreSeeds(t *testing.T) { runSeeds(t, 1000, 100) }

func TestEveryWriteBoundaryOfLongerRuns(t *testing.T) {
	for _, plan := range []Plan{Calm(2, traces.Quorum, 1), Calm(3, traces.Quorum, 5), Calm(4, traces.Repaired, 2)} {
		plan.Cycles, plan.Limits.IndexTxs = 8, 1
		strikeEveryCommit(t, plan)
	}
}

func TestCatchUpFromTenThousandBlocksBehind(t *testing.T) { catchUp(t, 10_000) }
