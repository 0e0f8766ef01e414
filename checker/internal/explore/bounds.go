// Package explore searches every state that the model can reach within given bounds.
// docs/guides/verification.md describes the search and argues that its reductions are sound.
package explore

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/traces"
)

// Limits of the bounds. A search runs out of memory long before it reaches one.
const (
	MaxNodes = 8
	MaxBound = 60 // below traces.MaxCatchUp, so one pull always holds a whole ledger
)

// Bounds makes the set of states finite. The spec has a constant for each.
type Bounds struct {
	Nodes     int
	Proposers []traces.NodeID // nil is every node
	Blocks    int             // proposals, of all nodes together
	Heights   int
	Restarts  int

	// InFlight bounds the messages in flight, and 0 does not. Under quorum, 0 keeps every
	// message deliverable for ever, which covers any loss and duplication too.
	InFlight   int
	Loss       bool
	Duplicates int

	Ticks  int // of all nodes together; not under quorum, where a tick only sends
	Rounds int // only under quorum
	Time   int // the highest t of a block; only under quorum, where t is not tied to ticks
}

// BoundError is a bound that is out of range.
type BoundError struct {
	Bound              string // as its flag is named
	Value, Least, Most int
}

func (e *BoundError) Error() string {
	return fmt.Sprintf("%s must be from %d to the limit of %d, not %d", e.Bound, e.Least, e.Most, e.Value)
}

// Validate reports the first bound that is out of range, or means nothing under the rules.
func (b *Bounds) Validate(rules *traces.Rules) error {
	ranges := []BoundError{
		{"nodes", b.Nodes, 2, MaxNodes}, {"blocks", b.Blocks, 1, MaxBound}, {"heights", b.Heights, 1, MaxBound},
		{"restarts", b.Restarts, 0, MaxBound}, {"in-flight", b.InFlight, 0, MaxBound}, {"duplicates", b.Duplicates, 0, MaxBound},
	}
	switch quorum := rules.Base == traces.Quorum; {
	case quorum && b.Ticks != 0:
		return errors.New("ticks does not apply to the quorum rules, where a tick only sends; bound the rounds")
	case quorum:
		ranges = append(ranges, BoundError{"rounds", b.Rounds, 1, MaxBound}, BoundError{"max-time", b.Time, 0, MaxBound})
	case b.Rounds != 0 || b.Time != 0:
		return fmt.Errorf("rounds and max-time apply only to the quorum rules; under %s, bound the ticks", rules.Base)
	default:
		ranges = append(ranges, BoundError{"ticks", b.Ticks, 1, MaxBound})
	}
	for _, r := range ranges {
		if r.Value < r.Least || r.Value > r.Most {
			return &r
		}
	}
	if b.Proposers != nil && len(b.Proposers) == 0 {
		return errors.New("proposers is empty, so nothing would be checked")
	}
	for _, id := range b.Proposers {
		if id < 0 || int(id) >= b.Nodes {
			return &BoundError{"proposers", int(id), 0, b.Nodes - 1}
		}
	}
	return nil
}

func (b *Bounds) mayPropose(id traces.NodeID) bool {
	return b.Proposers == nil || slices.Contains(b.Proposers, id)
}

// lasting reports whether messages stay deliverable for ever.
func (b *Bounds) lasting(rules *traces.Rules) bool {
	return rules.Base == traces.Quorum && b.InFlight == 0
}

// seatsMove reports whether the seats can differ from height to height. A
// majority of the nodes may then hold too few, so progress is demanded only of all together.
func (b *Bounds) seatsMove(rules *traces.Rules) bool {
	return rules.Committee > 0 && rules.Committee < b.Nodes
}

// Words states the bounds for people.
func (b *Bounds) Words(rules *traces.Rules) string {
	blocks := count(b.Blocks, "block")
	var proposers []string
	for id := range traces.NodeID(b.Nodes) {
		if b.mayPropose(id) {
			proposers = append(proposers, fmt.Sprint(id))
		}
	}
	if len(proposers) < b.Nodes {
		blocks += " from node " + strings.Join(proposers, " or ")
	}
	parts := []string{count(b.Nodes, "node"), blocks, count(b.Heights, "height")}
	add := func(applies bool, text string) {
		if applies {
			parts = append(parts, text)
		}
	}
	lasting := b.lasting(rules)
	add(b.Rounds > 0, count(b.Rounds, "round"))
	add(b.Time > 0, fmt.Sprintf("t up to %d", b.Time))
	add(b.Ticks > 0, count(b.Ticks, "tick"))
	add(b.Restarts > 0, count(b.Restarts, "restart"))
	add(lasting, "any delay, loss and duplication")
	add(!lasting && b.InFlight == 0, "any delay")
	add(b.InFlight > 0, count(b.InFlight, "message")+" in flight")
	add(!lasting && b.Loss, "any loss")
	add(!lasting && b.Duplicates > 0, count(b.Duplicates, "duplicate"))
	add(b.seatsMove(rules), "progress with all nodes up")
	return strings.Join(parts, ", ")
}

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
