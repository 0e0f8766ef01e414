// Package linear checks that the clients of a cluster saw one append-only log:
// that their submits and reads are linearizable. docs/linearizability.md has the method.
package linear

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/becp/becp/traces/textfile"
)

// maxClients bounds the numbers of clients, each of which is a row of the HTML view.
const maxClients = 10_000

// Kind is what a client asked for.
type Kind string

// The kinds of call.
const (
	Submit Kind = "submit"
	Read   Kind = "read"
)

// Outcome is how a call ended.
type Outcome string

// The outcomes.
const (
	OK      Outcome = "ok"
	Unknown Outcome = "unknown" // no answer: it may take effect at any later time, or never
	Refused Outcome = "refused" // it certainly had no effect
)

// Position is where a transaction stands in the ledger.
type Position struct {
	Height uint64 `json:"height"`
	Index  int    `json:"index"`
}

func (p Position) String() string { return fmt.Sprintf("%d.%d", p.Height, p.Index) }

func (p Position) compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Height, q.Height), cmp.Compare(p.Index, q.Index))
}

// Entry is one transaction of the log.
type Entry struct {
	Position
	Value string `json:"value"`
}

func (e Entry) String() string { return fmt.Sprintf("%s at %v", textfile.Quote(e.Value), e.Position) }

// Call is one request of a client, with its answer. Times are on one clock, from the start of the run.
type Call struct {
	Client  int           `json:"client"`
	Node    int           `json:"node"`
	Kind    Kind          `json:"kind"`
	Start   time.Duration `json:"start_ns"`
	End     time.Duration `json:"end_ns,omitempty"`
	Outcome Outcome       `json:"outcome"`

	// Of a submit. Value names the transaction: calls with one value are retries of it.
	Value string   `json:"value,omitempty"`
	At    Position `json:"at,omitzero"`

	// Of a read, which saw every transaction from height From to the end of the
	// log or, if a limit cut its answer short, to height Through.
	From    uint64  `json:"from,omitempty"`
	Through uint64  `json:"through,omitempty"`
	Saw     []Entry `json:"saw,omitempty"`
}

func (c *Call) validate() error {
	switch outcomes := []Outcome{OK, Unknown, Refused}; {
	case c.Kind != Submit && c.Kind != Read:
		return textfile.Unknown("kind", c.Kind, []Kind{Submit, Read})
	case !slices.Contains(outcomes, c.Outcome):
		return textfile.Unknown("outcome", c.Outcome, outcomes)
	case c.Client < 0 || c.Client >= maxClients:
		return fmt.Errorf("client must be from 0 to below the limit of %d, not %d", maxClients, c.Client)
	case c.Outcome == OK && c.End < c.Start:
		return errors.New("the call ends before it starts")
	case c.Kind == Submit && c.Value == "":
		return errors.New("a submit needs a value")
	case c.Kind == Submit && c.Outcome == OK && c.At.Height == 0:
		return errors.New(`a confirmed submit needs "at", with a height above 0`)
	}
	return nil
}

// History is every call that was made on a cluster since its ledger was empty.
type History []Call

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
