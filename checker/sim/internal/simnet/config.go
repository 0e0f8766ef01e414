// Package simnet is the deterministic discrete-event network on which BECP and its rivals run.
//
// No message takes less than MinDelay, so within a window of that length no
// node can affect another. The engine takes the windows in turn, and within one
// it gives each node all of its events together, in order of time. Workers share
// the nodes. Every node has its own random streams, so the result depends on the
// seed and never on the number of workers.
package simnet

import (
	"errors"
	"fmt"
	"time"

	"github.com/becp/becp/traces"
)

// The paper's network, and the limits of a run.
const (
	MinDelay        = 50 * time.Millisecond
	MaxUniformDelay = 150 * time.Millisecond // exclusive
	MaxNodes        = 1_000_000
	MaxDuration     = 24 * time.Hour
	MaxWorkers      = 64 // more are not used
)

// Config describes the network of one run.
type Config struct {
	Nodes    int
	Duration time.Duration // events at or after this time do not happen
	Seed     uint64
	Workers  int // 0 is one for each CPU

	// Sparse says that a node gets about one message in a window, not hundreds. It changes only the speed.
	Sparse bool

	// ParetoAlpha is the shape of the delay MinDelay/u^(1/α).
	// At 0 the delay is uniform in [MinDelay, MaxUniformDelay).
	ParetoAlpha float64
	Loss        float64 // the chance that each message is lost
	Crashes     []Crash
	Partitions  []Partition

	// AfterWindow, if set, is called between windows with the time reached. No node is running then.
	AfterWindow func(now time.Duration)
}

// Crash stops nodes for good.
type Crash struct {
	At       time.Duration
	Fraction float64         // of all nodes, drawn from those that no other Crash stops
	Nodes    []traces.NodeID // stopped as well
}

// Partition cuts some nodes off from the rest. A message is lost if it would be crossing the cut at any time in [From, Until).
type Partition struct {
	From, Until time.Duration
	Fraction    float64         // of all nodes, drawn at random
	Nodes       []traces.NodeID // cut off with them
}

// Validate reports the first setting that is out of range.
func (c *Config) Validate() error {
	switch {
	case c.Nodes < 1 || c.Nodes > MaxNodes:
		return fmt.Errorf("nodes must be from 1 to the limit of %d, not %d", MaxNodes, c.Nodes)
	case c.Duration <= 0 || c.Duration > MaxDuration:
		return fmt.Errorf("duration must be above 0 and at most the limit of %v, not %v", MaxDuration, c.Duration)
	case c.Workers < 0:
		return fmt.Errorf("workers must be 0 or more, not %d", c.Workers)
	case !(c.ParetoAlpha >= 0):
		return fmt.Errorf("the Pareto shape must be above 0, not %v", c.ParetoAlpha)
	case !isFraction(c.Loss):
		return fmt.Errorf("loss must be from 0 to 1, not %v", c.Loss)
	}
	for _, crash := range c.Crashes {
		if crash.At < 0 {
			return fmt.Errorf("a crash cannot come at %v, before the start", crash.At)
		}
		if err := c.validateNodes("crash", crash.Fraction, crash.Nodes); err != nil {
			return err
		}
	}
	for _, p := range c.Partitions {
		if p.From < 0 || p.Until <= p.From {
			return errors.New("a partition must start at 0 or later, and end after it starts")
		}
		if err := c.validateNodes("partition", p.Fraction, p.Nodes); err != nil {
			return err
		}
	}
	return nil
}

func (c *Config) validateNodes(fault string, fraction float64, nodes []traces.NodeID) error {
	if !isFraction(fraction) {
		return fmt.Errorf("the fraction of nodes in a %s must be from 0 to 1, not %v", fault, fraction)
	}
	for _, id := range nodes {
		if id < 0 || int(id) >= c.Nodes {
			return fmt.Errorf("a %s names node %d, but the nodes are 0 to %d", fault, id, c.Nodes-1)
		}
	}
	return nil
}

// isFraction is false for NaN too.
func isFraction(x float64) bool { return x >= 0 && x <= 1 }
