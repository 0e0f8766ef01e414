package simnet

import "sync/atomic"

// crew runs the shares of one job at once, again and again. Each goroutine has
// its own share, so that its nodes stay in one core's cache. The caller takes
// share 0, and then any that nobody has begun: on a busy machine a goroutine
// can be away for far longer than a window lasts.
type crew struct {
	job     func(share int)
	round   int64
	helpers []*helper
}

type helper struct {
	offered, finished signal
	begun             atomic.Int64 // the last round in which anyone began this share
}

const dismissed = 1 << 62

func startCrew(size int, job func(share int)) *crew {
	c := &crew{job: job}
	for share := 1; share < size; share++ {
		h := &helper{offered: signal{wake: make(chan struct{}, 1)}, finished: signal{wake: make(chan struct{}, 1)}}
		c.helpers = append(c.helpers, h)
		go func() {
			for round := h.offered.await(1); round != dismissed; round = h.offered.await(round + 1) {
				if h.begun.CompareAndSwap(round-1, round) {
					job(share)
					h.finished.raise(round)
				}
			}
		}()
	}
	return c
}

func (c *crew) run() {
	c.round++
	for _, h := range c.helpers {
		h.offered.raise(c.round)
	}
	c.job(0)
	for i, h := range c.helpers {
		if h.begun.CompareAndSwap(c.round-1, c.round) {
			c.job(i + 1)
		} else {
			h.finished.await(c.round)
		}
	}
}

func (c *crew) dismiss() {
	for _, h := range c.helpers {
		h.offered.raise(dismissed)
	}
}

// signal is a rising number that one goroutine waits for.
type signal struct {
	value atomic.Int64
	wake  chan struct{}
	_     [64]byte // polling one signal must not slow the writer of another
}

func (s *signal) raise(value int64) {
	s.value.Store(value)
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// polls lasts about half a millisecond. Waking a thread often takes longer than a window.
const polls = 1 << 20

func (s *signal) await(atLeast int64) int64 {
	for range polls {
		if value := s.value.Load(); value >= atLeast {
			return value
		}
	}
	for s.value.Load() < atLeast {
		<-s.wake
	}
	return s.value.Load()
}
