// Package baselinetest holds what the rivals' tests share.
package baselinetest

import (
	"time"

	"github.com/becp/becp/checker/internal/simnet"
)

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
