package linear

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"html"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Linearizability is the name under which a violation is reported.
const Linearizability traces.Invariant = "linearizability"

// The default bounds of a check.
const (
	DefaultTime   = time.Minute
	DefaultMemory = 512 << 20
)

const (
	// pieceSize is how many operations Porcupine gets at once. Its memory is quadratic in
	// that number, and its page is of no use with many more.
	pieceSize = 400
	// bytesPerState is a generous estimate of what Porcupine keeps for each step that succeeds.
	bytesPerState = 256 + pieceSize/8
)

// Options bounds a check and names its files. The zero value has the default bounds and writes nothing.
type Options struct {
	Time   time.Duration
	Memory int64  // bytes for the search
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

// Check asks Porcupine whether the history is linearizable.
func Check(ctx context.Context, h History, opts Options) (*Report, error) {
	return check(ctx, h, opts, pieceSize)
}

func check(ctx context.Context, h History, opts Options, size int) (*Report, error) {
	report := &Report{}
	for i := range h {
		if err := report.count(&h[i]); err != nil {
			return nil, fmt.Errorf("call %d of the history: %w", i+1, err)
		}
	}
	limit := cmp.Or(opts.Time, DefaultTime)
	timed, cancel := context.WithTimeout(ctx, limit)
	defer cancel()

	operations, log := operationsOf(h)
	order, reason := arrange(operations), gap.Gap{}
	if len(order) == 0 {
		reason = gap.New(gap.Untested, "no call was answered")
	}
	for done, length := 0, 0; done < len(order) && !reason.Open(); done += size {
		piece := order[done:min(done+size, len(order))]
		s := search{ctx: timed, states: cmp.Or(opts.Memory, DefaultMemory) / bytesPerState}
		result, info := porcupine.CheckOperationsVerbose(s.bounded(logModel(log, length)), forPorcupine(piece), 0)
		switch {
		case result == porcupine.Ok:
			length += countSubmits(piece)
		case !s.gaveUp:
			report.Result = verdict.Of([]verdict.Violation{explain(order, done+len(piece), opts.File)}, "")
			return report, report.visualize(logModel(log, length), info, opts.HTML)
		case ctx.Err() != nil:
			reason = gap.Interrupt
		case timed.Err() != nil:
			reason = gap.New(gap.Limit, "the time limit of %v ended the search", limit)
		default:
			reason = gap.New(gap.Limit, "the memory limit of %d MiB ended the search", cmp.Or(opts.Memory, DefaultMemory)>>20)
		}
	}
	if !reason.Open() && len(log) == 0 {
		reason = gap.New(gap.Untested, "no transaction was confirmed")
	}
	report.Result = reason.Result(nil)
	return report, nil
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

func countSubmits(piece []placed) (n int) {
	for _, o := range piece {
		if o.Kind == Submit {
			n++
		}
	}
	return n
}

func forPorcupine(piece []placed) []porcupine.Operation {
	operations := make([]porcupine.Operation, len(piece))
	for i, o := range piece {
		operations[i] = porcupine.Operation{ClientId: o.Client, Input: o.operation, Call: int64(o.Start), Return: int64(o.End)}
	}
	return operations
}

// logModel is the log for Porcupine, from the given length on.
func logModel(log []Entry, length int) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return length },
		Step: func(state, input, _ any) (bool, any) { return input.(*operation).step(state.(int)) },
		DescribeOperation: func(input, _ any) string {
			return fmt.Sprintf("node %d: %v", input.(*operation).Node, input)
		},
		// Porcupine's page takes a state as HTML, and an operation as text.
		DescribeState: func(state any) string {
			if n := state.(int); n > 0 {
				return html.EscapeString(fmt.Sprintf("%d in the log, the last %v", n, log[n-1]))
			}
			return "an empty log"
		},
	}
}

// search bounds one run of Porcupine, which has no memory limit and cannot be interrupted.
// Past a bound every step fails, so the search unwinds, and its answer means nothing.
type search struct {
	ctx    context.Context
	states int64 // that may still be stored
	gaveUp bool
}

func (s *search) bounded(model porcupine.Model) porcupine.Model {
	step := model.Step
	model.Step = func(state, input, output any) (bool, any) {
		if s.gaveUp = s.gaveUp || s.states <= 0 || s.ctx.Err() != nil; s.gaveUp {
			return false, state
		}
		legal, after := step(state, input, output)
		if legal {
			s.states--
		}
		return legal, after
	}
	return model
}

// explain words the first reason why the operations have no linearization.
func explain(order []placed, checked int, file string) verdict.Violation {
	v := verdict.Violation{Invariant: Linearizability, Steps: checked, File: file, Detail: "no order of the calls explains their answers"}
	if file != "" {
		v.Replay = "becp linearize " + textfile.ShellWord(file)
	}
	for i, o := range order {
		switch {
		case o.flaw != "":
			v.Story, v.Detail = []string{o.tell()}, o.flaw
		case o.at <= o.latest():
			continue
		case o.Kind == Read:
			v.Story = []string{o.behind.tell(), o.tell()}
			v.Detail = "the read is stale: it began after the first call had ended, and saw a shorter log"
		default:
			v.Story = []string{o.behind.tell(), o.tell()}
			v.Detail = "the submit began after the first call had ended, yet was put inside the log that that call had seen"
		}
		v.Steps = i + 1
		break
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

func (r *Report) visualize(model porcupine.Model, info porcupine.LinearizationInfo, path string) error {
	if path == "" {
		return nil
	}
	var page bytes.Buffer
	if err := porcupine.Visualize(model, info, &page); err != nil {
		return err
	}
	r.HTML = path
	return writeFile(path, page.Bytes())
}
