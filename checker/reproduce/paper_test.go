//go:build full

package reproduce

import (
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/reproduce/internal/evaluation"
	"github.com/becp/becp/checker/sim"
)

// One real run of each protocol at 1,000 nodes. Only the two differences whose causes are known may stand.
func TestThePapersFiguresAtAThousandNodes(t *testing.T) {
	jobs := slices.DeleteFunc(Plan{Seed: 1, Seeds: 1}.Jobs()[:9], func(job evaluation.Job) bool { return job.Nodes != 1000 })
	require.Len(t, jobs, 6)
	var runs []Simulation
	require.NoError(t, evaluation.Simulator(sim.Run).RunAll(t.Context(), jobs, runtime.GOMAXPROCS(0), func(run *Simulation) error {
		assert.Empty(t, run.Breaks, run.Command())
		runs = append(runs, *run)
		return nil
	}, nil))

	comparisons := evaluation.Compare(runs)
	assert.Len(t, comparisons, 20)
	var differing []string
	for _, c := range comparisons {
		if !c.Within {
			differing = append(differing, string(c.Subject)+" "+c.Measure)
			assert.NotEmpty(t, c.Cause)
		}
	}
	assert.Equal(t, []string{"raft messages", "snowman latency (s)"}, differing)
}
