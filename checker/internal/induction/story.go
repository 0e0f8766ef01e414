package induction

import (
	"fmt"
	"math/bits"

	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// ranking is an order of blocks that remembers who showed each tie, for the story of a contradiction.
type ranking struct {
	order   refinement.Order
	shown   map[[2]traces.Hash]tie
	against []tie // those that the last refused one contradicts
}

type tie struct {
	high, low *traces.Block
	node      traces.NodeID
}

func (r *ranking) ranks(high, low *traces.Block, t *traces.Transition) bool {
	key := [2]traces.Hash{high.Hash, low.Hash}
	if _, known := r.shown[key]; known {
		return true
	}
	if !r.order.Ranks(high, low) {
		r.against = nil
		for path := r.order.Path(low.Hash, high.Hash); len(path) > 1; path = path[1:] {
			r.against = append(r.against, r.shown[[2]traces.Hash(path)])
		}
		return false
	}
	if r.shown == nil {
		r.shown = map[[2]traces.Hash]tie{}
	}
	r.shown[key] = tie{high, low, t.Node}
	return true
}

// story tells the last step: the cluster, the state, the input, and the result.
func (b *bench) story() []string {
	t, cluster := &b.t, b.cluster()
	lines := []string{fmt.Sprintf("Under %v with %d founders and %d seats, node %d is put into this state, which no run need reach:",
		b.rules, b.founders, cluster.Seats(t.Before.Roster), t.Node)}
	lines = tellState(lines, &t.Before)
	if t.Input.Backup != nil {
		lines = tellState(append(lines, "Its backup has:"), t.Input.Backup)
	}
	if m := t.Input.Message; m != nil {
		lines = tellMessage(append(lines, fmt.Sprintf("A %v from node %d has:", m.Kind, m.From)), m)
	}
	lines = tellState(append(lines, "Then "+story.Tell(t)+". It is left with:"), &t.After)
	if m := t.Output.Send; m != nil {
		lines = tellMessage(append(lines, fmt.Sprintf("Its %v has:", m.Kind)), m)
	}
	for _, earlier := range b.ranking.against {
		lines = append(lines, fmt.Sprintf("In another step, node %d ranked %v above %v.", earlier.node, earlier.high, earlier.low))
	}
	return lines
}

func tellState(lines []string, s *traces.State) []string {
	lines = append(lines, fmt.Sprintf("  the tip %v", s.Tip))
	if s.Roster != nil {
		lines = append(lines, fmt.Sprintf("  the roster of %v", s.Roster))
	}
	if s.Marker != (traces.Hash{}) {
		lines = append(lines, "  a marker, so it abstains")
	}
	return tellSlots(lines, s.Slots)
}

func tellMessage(lines []string, m *traces.Message) []string {
	switch n := len(m.Confirmed); {
	case n > 1:
		lines = append(lines, fmt.Sprintf("  %d confirmed blocks, from %v to %v", n, m.Confirmed[0], m.Confirmed[n-1]))
	case n == 1:
		lines = append(lines, fmt.Sprintf("  the confirmed %v", m.Confirmed[0]))
	case len(m.Slots) == 0:
		lines = append(lines, "  nothing")
	}
	return tellSlots(lines, m.Slots)
}

func tellSlots(lines []string, slots []traces.Slot) []string {
	const most = 12
	for i, s := range slots {
		if i == most {
			return append(lines, fmt.Sprintf("  and %d more slots", len(slots)-most))
		}
		lines = append(lines, fmt.Sprintf("  a slot for %v on %x: round %d, lock %d, %s", s.Block, s.Block.Parent[:2], s.Round, s.Lock, tellVoters(s.Voters)))
	}
	return lines
}

func tellVoters(voters traces.Voters) string {
	count := 0
	for _, word := range voters {
		count += bits.OnesCount64(word)
	}
	if count > 12 {
		return fmt.Sprintf("%d voters", count)
	}
	return fmt.Sprintf("voters %v", voters.Members())
}
