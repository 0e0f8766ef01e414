package rival_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/rival/avalanche"
	"github.com/becp/becp/checker/sim/internal/rival/paxos"
	"github.com/becp/becp/checker/sim/internal/rival/pbft"
	"github.com/becp/becp/checker/sim/internal/rival/raft"
	"github.com/becp/becp/checker/sim/internal/rival/rivaltest"
	"github.com/becp/becp/checker/sim/internal/rival/snowman"
	"github.com/becp/becp/checker/sim/internal/simnet"
)

type contender struct {
	name string
	run  func(context.Context, simnet.Config, rival.Load) (simnet.Result, error)
}

var rivals = []contender{{"paxos", paxos.Run}, {"raft", raft.Run}, {"pbft", pbft.Run}, {"snowman", snowman.Run}, {"avalanche", avalanche.Run}}

func (r contender) mustRun(t testing.TB, cfg simnet.Config, load rival.Load) simnet.Result {
	result, err := r.run(t.Context(), cfg, load)
	require.NoError(t, err)
	return result
}

func TestEveryRivalConfirmsOneChainAtAnySize(t *testing.T) {
	for _, r := range rivals {
		for _, nodes := range []int{1, 2, 3, 4, 30} {
			t.Run(fmt.Sprint(r.name, "/", nodes), func(t *testing.T) {
				cfg := simnet.Config{Nodes: nodes, Duration: 100 * time.Second, Seed: 1, Workers: 1}
				result := r.mustRun(t, cfg, rival.Load{BlockInterval: 29, BlockProb: 1})
				assert.Empty(t, result.Breaks)
				assert.GreaterOrEqual(t, result.Blocks, 4)
				assert.GreaterOrEqual(t, result.Bytes, result.Messages*rival.HeaderBytes)
			})
		}
	}
}

func TestWorkersDoNotChangeARivalsResult(t *testing.T) {
	for _, r := range rivals {
		t.Run(r.name, func(t *testing.T) {
			cfg := simnet.Config{Nodes: 40, Duration: 70 * time.Second, Seed: 2, Workers: 1, ParetoAlpha: 4, Loss: 0.001}
			load := rival.Load{BlockInterval: 10, BlockProb: 0.2}
			alone := r.mustRun(t, cfg, load)
			cfg.Workers = 3
			assert.Equal(t, alone, r.mustRun(t, cfg, load))
			assert.Positive(t, alone.Confirmations)
		})
	}
}

// The three that promise safety keep it under every fault at once. Those that retransmit also recover.
func TestClassicalRivalsStaySafeUnderFaults(t *testing.T) {
	for _, r := range rivals[:3] {
		t.Run(r.name, func(t *testing.T) {
			for seed := range uint64(rivaltest.Storms) {
				result := r.mustRun(t, rivaltest.Storm(seed), rival.Load{BlockInterval: 1})
				require.Empty(t, result.Breaks, "seed %d", seed)
				if r.name != "pbft" {
					require.Greater(t, result.LastConfirmed, 70*time.Second, "seed %d", seed)
				}
			}
		})
	}
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	for _, r := range rivals {
		good := simnet.Config{Nodes: 4, Duration: time.Second}
		_, err := r.run(t.Context(), good, rival.Load{})
		assert.ErrorContains(t, err, "block interval")
		_, err = r.run(t.Context(), good, rival.Load{BlockInterval: 1, BlockProb: 2})
		assert.ErrorContains(t, err, "block probability")
		for _, nodes := range []int{-1, simnet.MaxNodes + 1} {
			_, err = r.run(t.Context(), simnet.Config{Nodes: nodes, Duration: time.Second}, rival.PaperLoad())
			assert.ErrorContains(t, err, "limit")
		}
	}
}

// BenchmarkRivals runs the paper's experiment at 1,000 nodes.
func BenchmarkRivals(b *testing.B) {
	for _, r := range rivals {
		b.Run(r.name, func(b *testing.B) {
			var result simnet.Result
			for b.Loop() {
				result = r.mustRun(b, simnet.Config{Nodes: 1000, Duration: 300 * time.Second, Seed: 1}, rival.PaperLoad())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(result.Messages), "ns/message")
			b.ReportMetric(float64(result.Messages), "messages")
			b.ReportMetric(float64(result.Blocks), "blocks")
			b.ReportMetric(result.Latency, "latency-s")
		})
	}
}
