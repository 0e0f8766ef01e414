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

	// The rest is only under quorum, and each is a total. Restores, abstentions and regroups need a bound on InFlight.
	Spares      int // nodes beyond the founders, which a change may add
	Changes     int // the blocks that may carry a change of members
	Backups     int
	Restores    int  // from the node's last backup, or from nothing
	Unnoticed   bool // a restored node does not abstain, which is unsafe
	Abstentions int  // by a node that has forgotten nothing
	Regroups    int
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
		ranges = append(ranges, []BoundError{
			{"rounds", b.Rounds, 1, MaxBound}, {"max-time", b.Time, 0, MaxBound}, {"spares", b.Spares, 0, MaxNodes - b.Nodes},
			{"changes", b.Changes, 0, MaxBound}, {"backups", b.Backups, 0, MaxBound}, {"restores", b.Restores, 0, MaxBound},
			{"abstentions", b.Abstentions, 0, MaxBound}, {"regroups", b.Regroups, 0, MaxBound},
		}...)
	case b.movesMembers() || b.Backups != 0 || b.Unnoticed:
		return fmt.Errorf("only the quorum rules have changes of members, restores and regroups, and %s has none", rules.Base)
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
	switch {
	case b.Proposers != nil && len(b.Proposers) == 0:
		return errors.New("proposers is empty, so nothing would be checked")
	case b.Restores == 0 && (b.Backups > 0 || b.Unnoticed):
		return errors.New("backups and unnoticed mean nothing without restores")
	case b.forgets() && b.InFlight == 0:
		return errors.New("restores, abstentions and regroups need a bound on in-flight, since the reductions assume that no node goes back")
	}
	for _, id := range b.Proposers {
		if id < 0 || int(id) >= b.all() {
			return &BoundError{"proposers", int(id), 0, b.all() - 1}
		}
	}
	return nil
}

// all counts the founders and the spares.
func (b *Bounds) all() int { return b.Nodes + b.Spares }

func (b *Bounds) forgets() bool { return b.Restores != 0 || b.Abstentions != 0 || b.Regroups != 0 }

func (b *Bounds) movesMembers() bool { return b.Spares != 0 || b.Changes != 0 || b.forgets() }

func (b *Bounds) mayPropose(id traces.NodeID) bool {
	return b.Proposers == nil || slices.Contains(b.Proposers, id)
}

// lasting reports whether messages stay deliverable for ever.
func (b *Bounds) lasting(rules *traces.Rules) bool {
	return !b.countsTicks(rules) && b.InFlight == 0
}

// countsTicks reports whether states keep their tick counts, from which blocks take their t, as in a schedule.
// No rule of quorum reads them, so there only a search for a user's properties does, which may read anything.
func (b *Bounds) countsTicks(rules *traces.Rules) bool {
	return rules.Base != traces.Quorum || b.Ticks > 0
}

// seatsMove reports whether the seats can differ from height to height. A
// majority of the nodes may then hold too few, so progress is demanded only of all together.
func (b *Bounds) seatsMove(rules *traces.Rules) bool {
	return b.movesMembers() || rules.Committee > 0 && rules.Committee < b.Nodes
}

// Words states the bounds for people.
func (b *Bounds) Words(rules *traces.Rules) string {
	blocks := count(b.Blocks, "block")
	var proposers []string
	for id := range traces.NodeID(b.all()) {
		if b.mayPropose(id) {
			proposers = append(proposers, fmt.Sprint(id))
		}
	}
	if len(proposers) < b.all() {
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
	add(b.Spares > 0, count(b.Spares, "spare node"))
	add(b.Changes > 0, count(b.Changes, "change")+" of members")
	add(b.Backups > 0, count(b.Backups, "backup"))
	add(b.Restores > 0 && !b.Unnoticed, count(b.Restores, "restore"))
	add(b.Restores > 0 && b.Unnoticed, count(b.Restores, "unnoticed restore"))
	add(b.Abstentions > 0, count(b.Abstentions, "abstention"))
	add(b.Regroups > 0, count(b.Regroups, "regroup"))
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
