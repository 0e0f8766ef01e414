// Package linear checks that the clients of a cluster saw one append-only log:
// that their submits and reads are linearizable. docs/guides/linearizability.md says when a call is legal.
//
// Answers fix the order of the log, so the model's state is only its length. An unanswered submit takes the
// position at which a read saw it. If none did, it is left out, because it can always take effect last.
//
// Each call is legal only on a range of lengths. The check gives it the earliest place that its answer allows
// and that is not before any call that ended before it began. The history is linearizable exactly if no call is
// pushed out of its range. That takes a sort and no search, however many calls overlap. Tests compare it with
// Porcupine and with trying every order.
package linear

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/internal/textfile"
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
