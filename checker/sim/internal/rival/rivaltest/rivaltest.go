// Package rivaltest holds what the rivals' tests share.
package rivaltest

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

// Storms is the number of seeds that tests try.
const Storms = 150

// Storm is a small network with heavy-tailed delay, loss, three partitions in turn and a crash, and then half a minute with a connected majority.
func Storm(seed uint64) simnet.Config {
	cfg := simnet.Config{
		Nodes: 5 + int(seed%3), Duration: 90 * time.Second, Seed: seed, Workers: 1, ParetoAlpha: 1.5, Loss: 0.15,
		Crashes: []simnet.Crash{{At: 40 * time.Second, Fraction: 0.2}},
	}
	for from := 5 * time.Second; from < 60*time.Second; from += 20 * time.Second {
		cfg.Partitions = append(cfg.Partitions, simnet.Partition{From: from, Until: from + 15*time.Second, Fraction: 0.4})
	}
	return cfg
}

// Run runs a protocol to the end.
func Run[M any](t testing.TB, cfg simnet.Config, p simnet.Protocol[M]) simnet.Result {
	t.Helper()
	result, err := rival.Run(t.Context(), cfg, p)
	require.NoError(t, err)
	return result
}

// Disagrees reports whether the ledger checks catch two nodes confirming different blocks, in any storm.
func Disagrees[M any](t testing.TB, newProtocol func(nodes int) simnet.Protocol[M]) bool {
	t.Helper()
	for seed := range uint64(Storms) {
		cfg := Storm(seed)
		for _, b := range Run(t, cfg, newProtocol(cfg.Nodes)).Breaks {
			if b.Invariant == traces.AgreementOnChain {
				return true
			}
		}
	}
	return false
}

// Grow returns a chain that continues another with one block at each of the times.
func Grow(c *rival.Chain, times ...uint64) *rival.Chain {
	for _, at := range times {
		c = rival.Propose(new(simnet.Node[int]), c, at)
	}
	return c
}

// Poll gives a voter the same replies to several polls, as the network would.
func Poll(v rival.Voter, polls int, replies ...[]*rival.Chain) {
	for range polls {
		all := slices.Concat(replies...)
		for _, reply := range all {
			v.Learn(reply)
		}
		v.Tally(new(simnet.Node[rival.Preference]), all)
	}
}

// Replies is that many replies that prefer one chain.
func Replies(count int, c *rival.Chain) []*rival.Chain {
	return slices.Repeat([]*rival.Chain{c}, count)
}
