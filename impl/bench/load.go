package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// load is clients that each wait for an answer before they write again.
type load struct {
	clients  int
	node     func(client int) int
	value    []byte
	span     time.Duration
	patience time.Duration // for one write
}

type result struct {
	took      []time.Duration // by each write that succeeded, in rising order
	perSecond float64         // counts only writes that ended within the span
	pause     time.Duration   // the longest in which none was answered
}

func (r result) medianMillis() float64 { return millis(r.took[len(r.took)/2]) }

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

func (l load) run(ctx context.Context, put func(context.Context, int, []byte) error) (r result, err error) {
	var mu sync.Mutex
	var clients sync.WaitGroup
	last, end := time.Now(), time.Now().Add(l.span)
	for i := range l.clients {
		clients.Go(func() {
			for start := time.Now(); start.Before(end) && ctx.Err() == nil; start = time.Now() {
				limited, cancel := context.WithTimeout(ctx, l.patience)
				failure := put(limited, l.node(i), l.value)
				cancel()
				mu.Lock()
				if now := time.Now(); failure != nil {
					err = failure
				} else if r.took, r.pause, last = append(r.took, now.Sub(start)), max(r.pause, now.Sub(last)), now; now.Before(end) {
					r.perSecond += 1 / l.span.Seconds()
				}
				mu.Unlock()
				if failure != nil {
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	clients.Wait()
	if len(r.took) == 0 {
		return r, fmt.Errorf("none of %d clients was answered: %w", l.clients, err)
	}
	slices.Sort(r.took)
	r.pause = max(r.pause, end.Sub(last)) // or a cluster that never came back would show no pause
	return r, ctx.Err()
}
