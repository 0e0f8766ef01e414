package invariant

import (
	"fmt"

	"github.com/becp/becp/traces"
)

// ProgressCycles is the number of fair cycles within which progress is demanded.
const ProgressCycles = 1000

// Stalled says what a live node still has pending, or returns "" if that is nothing.
// A node must have confirmed its own preferred chain, and the highest height that any node confirmed.
func Stalled(node traces.NodeID, s *traces.State, highest uint64) string {
	confirmed := s.Tip.Height
	for i := range s.Entries {
		if e := &s.Entries[i]; e.Phase == traces.Confirmed && e.Block.Height == confirmed+1 {
			confirmed++
		}
	}
	if pending := max(highest, s.Pref.Height); confirmed < pending {
		return fmt.Sprintf("node %d has confirmed up to height %d, and height %d is still pending", node, confirmed, pending)
	}
	return ""
}
