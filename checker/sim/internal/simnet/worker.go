package simnet

import (
	"time"

	"github.com/becp/becp/traces"
)

// worker runs a fixed range of groups, so that their state stays in one core's cache.
type worker[M any] struct {
	Node[M]
	firstGroup, endGroup int
	sorter               sorter[M]
	arriving             []*lane[M]
	due                  []traces.NodeID
	timersFired          int      // in the last window
	messagesBefore       int64    // the last window
	_                    [64]byte // keeps the next worker off this one's cache lines
}

func (w *worker[M]) enter(id int) {
	w.id, w.state = traces.NodeID(id), &w.net.nodes[id]
}

func (w *worker[M]) start(p Protocol[M]) {
	for group := w.firstGroup; group < w.endGroup; group++ {
		for id, end := w.net.nodesOf(group); id < end; id++ {
			if w.net.links.stopsAt[id] > 0 {
				w.enter(id)
				p.Start(&w.Node)
			}
		}
	}
}

func (w *worker[M]) runWindow(p Protocol[M]) {
	net := w.net
	begin := time.Duration(net.window) * MinDelay
	end := min(begin+MinDelay, net.cfg.Duration)
	w.timersFired, w.messagesBefore = 0, w.counts.Messages
	prefetcher, _ := p.(Prefetcher[M])
	for group := w.firstGroup; group < w.endGroup; group++ {
		events := w.eventsOf(group)
		first, last := net.nodesOf(group)
		for len(events) > 0 {
			place := keyPlace(events[0].key)
			w.enter(first + place)
			for ; len(events) > 0 && keyPlace(events[0].key) == place; events = events[1:] {
				if prefetcher != nil {
					prefetcher.Prefetch(stepOf(events, 1, first), stepOf(events, 2, first))
				}
				e := &events[0]
				if at := begin + keyOffset(e.key); at < end && at >= net.now {
					if w.state.timer <= at {
						w.fireTimers(p, at+1)
					}
					w.now = at
					w.counts.Messages++
					w.counts.Bytes += int64(p.Size(e.msg))
					p.Receive(&w.Node, keySender(e.key), e.msg)
				}
			}
			if w.state.timer < end {
				w.fireTimers(p, end)
			}
		}
		w.fireIdle(p, prefetcher, first, last, end)
	}
}

// stepOf returns event i, or the last one if there are not that many.
func stepOf[M any](events []event[M], i, firstNode int) Step[M] {
	e := &events[min(i, len(events)-1)]
	return Step[M]{traces.NodeID(firstNode + keyPlace(e.key)), e.msg}
}

// fireIdle fires the timers of the nodes that got no message in this window.
func (w *worker[M]) fireIdle(p Protocol[M], prefetcher Prefetcher[M], first, last int, end time.Duration) {
	due := w.due[:0]
	for i, nodes := 0, w.net.nodes[first:last]; i < len(nodes); i++ {
		if nodes[i].timer < end {
			due = append(due, traces.NodeID(first+i))
		}
	}
	for i, id := range due {
		if prefetcher != nil && i+2 < len(due) {
			prefetcher.Prefetch(Step[M]{Node: due[i+1]}, Step[M]{Node: due[i+2]})
		}
		w.enter(int(id))
		w.fireTimers(p, end)
	}
	w.due = due
}

// eventsOf returns the messages that reach a group in this window, in order.
func (w *worker[M]) eventsOf(group int) []event[M] {
	slot, total := slotOf(w.net.window), 0
	w.arriving = w.arriving[:0]
	for _, lanes := range w.net.lanes[slot] {
		if l := &lanes[group]; l.count > 0 {
			w.arriving = append(w.arriving, l)
			total += int(l.count)
		}
	}
	if total == 0 {
		return nil
	}
	return w.sorter.sort(w.arriving, total, placeShift+int(w.net.groupBits))
}

func (w *worker[M]) fireTimers(p Protocol[M], before time.Duration) {
	for w.state.timer < before {
		w.now, w.state.timer = w.state.timer, Never
		if w.now < w.net.links.stopsAt[w.id] {
			w.timersFired++
			p.Timer(&w.Node)
		}
	}
}
