package linear

import (
	"slices"
	"sync"
	"time"
)

// Recorder gathers a History from any number of goroutines.
type Recorder struct {
	mu    sync.Mutex
	now   func() time.Duration
	calls History
}

// NewRecorder times calls by now, or by the process's monotonic clock if that is nil.
// Calls whose times touch count as concurrent, so a simulated clock should rise at every reading.
func NewRecorder(now func() time.Duration) *Recorder {
	if now == nil {
		start := time.Now()
		now = func() time.Duration { return time.Since(start) }
	}
	return &Recorder{now: now}
}

// Pending is a call that has begun. Its outcome stays Unknown unless one of its methods is called.
type Pending struct {
	recorder *Recorder
	index    int
}

// Submit begins a submit. Call it before the request leaves.
func (r *Recorder) Submit(client, node int, value string) Pending {
	return r.begin(Call{Client: client, Node: node, Kind: Submit, Value: value})
}

// Read begins a read from a height. Call it before the request leaves.
func (r *Recorder) Read(client, node int, from uint64) Pending {
	return r.begin(Call{Client: client, Node: node, Kind: Read, From: from})
}

func (r *Recorder) begin(c Call) Pending {
	r.mu.Lock()
	defer r.mu.Unlock()
	c.Start, c.Outcome = r.now(), Unknown
	r.calls = append(r.calls, c)
	return Pending{r, len(r.calls) - 1}
}

// History returns the calls so far.
func (r *Recorder) History() History {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

// Confirmed ends a submit that was acknowledged.
func (p Pending) Confirmed(at Position) { p.end(OK, func(c *Call) { c.At = at }) }

// Saw ends a read. Through is 0 if the answer reached the end of the log, and else its last height.
func (p Pending) Saw(entries []Entry, through uint64) {
	p.end(OK, func(c *Call) { c.Saw, c.Through = entries, through })
}

// Refused ends a call that certainly had no effect. If in doubt, leave the call open.
func (p Pending) Refused() { p.end(Refused, func(*Call) {}) }

func (p Pending) end(outcome Outcome, answer func(*Call)) {
	p.recorder.mu.Lock()
	defer p.recorder.mu.Unlock()
	c := &p.recorder.calls[p.index]
	c.End, c.Outcome = p.recorder.now(), outcome
	answer(c)
}
