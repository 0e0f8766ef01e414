package refinement

import (
	"slices"

	"github.com/becp/becp/traces"
)

// Order is a Ranking that is learned from the steps themselves. It allows whatever some
// strict total order explains, so another tie-break passes, and one that differs between
// nodes or goes in a circle does not. The zero value has seen nothing.
type Order struct {
	below map[traces.Hash][]traces.Hash
}

// Ranks implements Ranking. It remembers what it allows.
func (o *Order) Ranks(high, low *traces.Block) bool {
	if slices.Contains(o.below[high.Hash], low.Hash) {
		return true
	}
	if o.Path(low.Hash, high.Hash) != nil {
		return false
	}
	if o.below == nil {
		o.below = map[traces.Hash][]traces.Hash{}
	}
	o.below[high.Hash] = append(o.below[high.Hash], low.Hash)
	return true
}

// Path returns the fewest blocks from high down to low of which each was ranked above the next, or nil.
func (o *Order) Path(high, low traces.Hash) []traces.Hash {
	if len(o.below[high]) == 0 {
		return nil
	}
	above := map[traces.Hash]traces.Hash{high: high}
	for queue := []traces.Hash{high}; len(queue) > 0; queue = queue[1:] {
		for _, next := range o.below[queue[0]] {
			if _, seen := above[next]; !seen {
				above[next], queue = queue[0], append(queue, next)
			}
		}
	}
	if _, reached := above[low]; !reached {
		return nil
	}
	path := []traces.Hash{low}
	for ; low != high; low = above[low] {
		path = append(path, above[low])
	}
	slices.Reverse(path)
	return path
}
