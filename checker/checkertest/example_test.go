package checkertest_test

import (
	"fmt"
	"testing"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/checkertest"
	"github.com/becp/becp/traces"
)

func lockWithinRound(s *checker.Step) error {
	for _, slot := range s.After.Slots {
		if slot.Lock > slot.Round {
			return fmt.Errorf("node %d has lock %d in round %d", s.Node, slot.Lock, slot.Round)
		}
	}
	return nil
}

var options = checker.FuzzOptions{
	Rules:      traces.Preset(traces.Quorum),
	Nodes:      3,
	Properties: &checker.Properties{Invariants: []checker.Invariant{{Name: "lock-within-round", Check: lockWithinRound}}},
}

func FuzzLocks(f *testing.F) { checkertest.Fuzz(f, options) }

// This is a whole test file. Run it with "go test -fuzz FuzzLocks".
func Example() {
	fmt.Println(options.Properties.Invariants[0].Name)
	// Output: lock-within-round
}
