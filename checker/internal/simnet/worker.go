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
	for group := w.firstGroup; group < w.endGroup; group++ {
		events := w.eventsOf(group)
		first, last := net.nodesOf(group)
		for len(events) > 0 {
			place := keyPlace(events[0].key)
			w.enter(first + place)
			for ; len(events) > 0 && keyPlace(events[0].key) == place; events = events[1:] {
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
		for i, nodes := 0, net.nodes[first:last]; i < len(nodes); i++ {
			if nodes[i].timer < end {
				w.enter(first + i)
				w.fireTimers(p, end)
			}
		}
	}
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
