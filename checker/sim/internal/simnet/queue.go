package simnet

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// event is a message in flight. Its key packs the receiver's place in its group,
// the time within the window and the sender. A group's events in key order are
// therefore each node's events in turn, in an order that no worker count changes.
type event[M any] struct {
	key uint64
	msg M
}

const (
	senderBits = 20 // MaxNodes fits
	offsetBits = 26 // MinDelay in nanoseconds fits
	placeShift = senderBits + offsetBits
)

func eventKey(place int, offset time.Duration, from traces.NodeID) uint64 {
	return uint64(place)<<placeShift | uint64(offset)<<senderBits | uint64(from)
}

func keyPlace(key uint64) int { return int(key >> placeShift) }
func keyOffset(key uint64) time.Duration {
	return time.Duration(key >> senderBits & (1<<offsetBits - 1))
}
func keySender(key uint64) traces.NodeID { return traces.NodeID(key & (1<<senderBits - 1)) }

// Events are stored in recycled chunks, so a burst costs its own size and no more.
const chunkSize = 256

type chunk[M any] struct {
	next   *chunk[M]
	events [chunkSize]event[M]
}

// lane holds what one worker has sent to one group of nodes for one window, in order of sending.
type lane[M any] struct {
	head, tail *chunk[M]
	count      uint
}

// runs yields the lane's events, a chunk at a time.
func (l *lane[M]) runs(yield func([]event[M]) bool) {
	for c, left := l.head, l.count; left > 0; c = c.next {
		size := min(left, chunkSize)
		if !yield(c.events[:size]) {
			return
		}
		left -= size
	}
}

// ringSize is how many windows ahead have lanes. Only Pareto's tail reaches further.
const ringSize = 8

// outbox holds the messages that one worker has sent. Only that worker writes
// it, and others read only the current window, to which nothing can be sent.
type outbox[M any] struct {
	lanes   [ringSize][]lane[M] // by window, then group
	pending [ringSize]int
	far     map[int64][]farEvent[M] // by window
	free    *chunk[M]
}

type farEvent[M any] struct {
	group int
	event[M]
}

func newOutbox[M any](groups int) outbox[M] {
	o := outbox[M]{far: map[int64][]farEvent[M]{}}
	for i := range o.lanes {
		o.lanes[i] = make([]lane[M], groups)
	}
	return o
}

func slotOf(window int64) uint64 { return uint64(window) % ringSize }

// extend gives a lane a new last chunk.
func (o *outbox[M]) extend(l *lane[M]) {
	c := o.free
	if c == nil {
		c = new(chunk[M])
	}
	o.free, c.next = c.next, nil
	if l.count == 0 {
		l.head = c
	} else {
		l.tail.next = c
	}
	l.tail = c
}

// add returns the place for a new event. The caller fills it in, which spares a copy.
func (o *outbox[M]) add(window int64, group int) *event[M] {
	slot := slotOf(window)
	l := &o.lanes[slot][group]
	place := l.count % chunkSize
	if place == 0 {
		o.extend(l)
	}
	l.count++
	o.pending[slot]++
	return &l.tail.events[place]
}

// advance recycles a finished window's lanes for the window that comes into reach.
func (o *outbox[M]) advance(finished int64) {
	if slot := slotOf(finished); o.pending[slot] > 0 {
		o.pending[slot] = 0
		for i := range o.lanes[slot] {
			if l := &o.lanes[slot][i]; l.count > 0 {
				l.tail.next, o.free, l.count = o.free, l.head, 0
			}
		}
	}
	if len(o.far) > 0 {
		reached := finished + ringSize
		for _, e := range o.far[reached] {
			*o.add(reached, e.group) = e.event
		}
		delete(o.far, reached)
	}
}

// sorter puts a group's events in key order. It is stable, and one sender's
// messages all lie in one lane, so equal keys stay in order of sending.
type sorter[M any] struct {
	events []event[M]
	starts []uint32
}

const (
	fewEvents     = 12  // insertion alone is fastest
	crowdedBucket = 256 // insertion would take quadratic time
)

// sort deals the events into about as many buckets by the top bits of their keys, which leaves little for insertion to do.
func (s *sorter[M]) sort(lanes []*lane[M], total, keyBits int) []event[M] {
	s.events = slices.Grow(s.events[:0], total)
	if total <= fewEvents {
		for _, l := range lanes {
			s.events = append(s.events, l.head.events[:l.count]...)
		}
		insertionSort(s.events)
		return s.events
	}

	bucketBits := bits.Len(uint(total))
	shift := uint(keyBits-bucketBits) % 64
	s.starts = slices.Grow(s.starts[:0], 1<<bucketBits)
	events, starts := s.events[:total], s.starts[:1<<bucketBits]
	clear(starts)
	for _, l := range lanes {
		for run := range l.runs {
			for i := range run {
				starts[run[i].key>>shift]++
			}
		}
	}
	var sum, sizeBits uint32
	for i, size := range starts {
		starts[i] = sum
		sum += size
		sizeBits |= size
	}
	for _, l := range lanes {
		for run := range l.runs {
			for i := range run {
				start := &starts[run[i].key>>shift]
				events[*start] = run[i]
				*start++
			}
		}
	}
	if sizeBits >= crowdedBucket {
		slices.SortStableFunc(events, func(a, b event[M]) int { return cmp.Compare(a.key, b.key) })
	} else {
		insertionSort(events)
	}
	return events
}

func insertionSort[M any](events []event[M]) {
	for i := 1; i < len(events); i++ {
		if events[i-1].key <= events[i].key {
			continue
		}
		e, j := events[i], i
		for ; j > 0 && events[j-1].key > e.key; j-- {
			events[j] = events[j-1]
		}
		events[j] = e
	}
}
