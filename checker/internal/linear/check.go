package linear

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Linearizability is the name under which a violation is reported.
const Linearizability traces.Invariant = "linearizability"

// The default bounds of the picture of a failure.
const (
	DefaultTime   = time.Minute
	DefaultMemory = 512 << 20
)

// Options names the files of a check, and bounds its picture. The zero value has the default bounds and writes nothing.
type Options struct {
	Time   time.Duration
	Memory int64  // bytes
	File   string // where the history is saved, for the report
	HTML   string // where to write Porcupine's view of a failure
}

// Report is the outcome of a check. Package checker exports it, with every exported field and method.
type Report struct {
	verdict.Result
	Submits    int    `json:"submits"`    // acknowledged
	Reads      int    `json:"reads"`      // answered
	Unanswered int    `json:"unanswered"` // submits that may have taken effect
	HTML       string `json:"html,omitempty"`
}

// SaveAndCheck saves the history to opts.File first, so that it outlives a check that does not end.
func SaveAndCheck(ctx context.Context, h History, opts Options) (*Report, error) {
	if err := h.Save(opts.File); err != nil {
		return nil, err
	}
	return Check(ctx, h, opts)
}

// Check decides whether the history is linearizable, in the time that sorting its calls takes.
func Check(ctx context.Context, h History, opts Options) (*Report, error) {
	report := &Report{}
	for i := range h {
		if err := report.count(&h[i]); err != nil {
			return nil, fmt.Errorf("call %d of the history: %w", i+1, err)
		}
	}
	operations, log := operationsOf(h)
	order := arrange(operations)
	fault := slices.IndexFunc(order, func(o placed) bool { return o.flaw != "" || o.at > o.latest() })
	if fault < 0 {
		var reason gap.Gap
		if len(order) == 0 {
			reason = gap.New(gap.Untested, "no call was answered")
		} else if len(log) == 0 {
			reason = gap.New(gap.Untested, "no transaction was confirmed")
		}
		report.Result = reason.Result(nil)
		return report, nil
	}

	report.Result = verdict.Of([]verdict.Violation{explain(order[fault], fault+1, opts.File)}, "")
	if opts.HTML == "" {
		return report, nil
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(opts.Time, DefaultTime))
	defer cancel()
	page, err := draw(ctx, order, fault, log, cmp.Or(opts.Memory, DefaultMemory))
	if page == nil || err != nil {
		return report, err
	}
	report.HTML = opts.HTML
	return report, writeFile(opts.HTML, page)
}

func (r *Report) count(c *Call) error {
	switch {
	case c.Kind == Submit && c.Outcome == OK:
		r.Submits++
	case c.Kind == Submit && c.Outcome == Unknown:
		r.Unanswered++
	case c.Outcome == OK:
		r.Reads++
	}
	return c.validate()
}

// explain words why an operation has no place in any linearization.
func explain(o placed, number int, file string) verdict.Violation {
	v := verdict.Violation{Invariant: Linearizability, Steps: number, File: file}
	if file != "" {
		v.Replay = "becp linearize " + textfile.ShellWord(file)
	}
	switch {
	case o.flaw != "":
		v.Story, v.Detail = []string{o.tell()}, o.flaw
	case o.Kind == Read:
		v.Story = []string{o.behind.tell(), o.tell()}
		v.Detail = "the read is stale: it began after the first call had ended, and saw a shorter log"
	default:
		v.Story = []string{o.behind.tell(), o.tell()}
		v.Detail = "the submit began after the first call had ended, yet was put inside the log that that call had seen"
	}
	return v
}

func (o *operation) tell() string {
	end := "unanswered"
	if o.End != never {
		end = "to " + o.End.String()
	}
	return fmt.Sprintf("client %d at node %d, from %v %s: %v", o.Client, o.Node, o.Start, end, o)
}
