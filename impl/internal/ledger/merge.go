package ledger

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// fanIn runs of one level are merged into one. A run's level is the logarithm of its length to that base.
// Every node merges every entry and only one searches for it, so fewer merges are worth more runs.
const (
	levelBits = 3
	fanIn     = 1 << levelBits
)

func (r *run) level() int { return (bits.Len(uint(len(r.lasts))) - 1) / levelBits }

// merge moves the entries of some runs to a new one, a segment at a time.
type merge struct {
	level   int
	upTo    uint64 // the highest of the sources
	sources []source
	target  *run    // nil until it has a segment
	merged  segment // scratch space
}

type source struct {
	*run
	rest segment // of its first segment, once that is read
}

// dueMerge returns the lowest merge that can begin, if it is below the given level.
func (r *runs) dueMerge(below int) *merge {
	var m merge
	for _, each := range r.all {
		if each.merging || each.level() >= below {
			continue
		}
		if each.level() != m.level {
			m = merge{level: each.level()}
		}
		if m.sources = append(m.sources, source{run: each}); len(m.sources) == fanIn {
			for _, s := range m.sources {
				s.merging, m.upTo = true, max(m.upTo, s.upTo)
			}
			return &m
		}
	}
	return nil
}

// step stages the next segment of the target, and deletes the segments that it used up.
// The merge is over once it has no sources.
func (m *merge) step(r *runs, segmentTxs int) (err error) {
	m.merged = m.merged[:0]
	for m.merged.count() < segmentTxs && len(m.sources) > 0 {
		// What was taken before a failed read must still be written, since its source may be deleted.
		if err = m.load(r); err != nil {
			break
		}
		m.take(segmentTxs)
		m.sources = slices.DeleteFunc(m.sources, func(s source) bool {
			if len(s.rest) == 0 {
				r.dropFirst(s.run)
			}
			return len(s.lasts) == 0
		})
	}
	if len(m.merged) > 0 {
		if m.target == nil {
			m.target = r.begin(m.upTo)
		}
		r.extend(m.target, m.merged)
		m.target.merging = len(m.sources) > 0
	}
	return err
}

func (m *merge) load(r *runs) (err error) {
	for i := range m.sources {
		if s := &m.sources[i]; len(s.rest) == 0 {
			if s.rest, err = r.segmentOf(s.run, 0); err != nil {
				return err
			}
		}
	}
	return nil
}

// take moves the least entries until there are so many, or a source needs its next segment.
func (m *merge) take(upTo int) {
	var starts [fanIn]uint64 // of each source's next id, which nearly always decide
	for i := range m.sources {
		starts[i] = binary.BigEndian.Uint64(m.sources[i].rest)
	}
	for usedUp := false; !usedUp && m.merged.count() < upTo; {
		start := slices.Min(starts[:len(m.sources)])
		var least segment
		for i := range m.sources {
			if starts[i] == start && (least == nil || m.sources[i].rest.id(0).Compare(least.id(0)) < 0) {
				least = m.sources[i].rest[:entryBytes]
			}
		}
		m.merged = append(m.merged, least...)
		// Several sources have one id after a merge was cut short.
		for i := range m.sources {
			if s := &m.sources[i]; starts[i] == start && s.rest.id(0) == least.id(0) {
				if s.rest = s.rest[entryBytes:]; len(s.rest) == 0 {
					usedUp = true
				} else {
					starts[i] = binary.BigEndian.Uint64(s.rest)
				}
			}
		}
	}
}
