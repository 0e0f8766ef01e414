// Package external runs an implementation in another process, as one side of the lockstep.
//
// One process plays every node of one world at a time, and then those of the next. It greets, and
// then answers each request with one line; docs/guides/extending.md has the format. It is never
// trusted to do so: every wait has a time limit and every line a length limit, and a process that
// fails is killed with all that it started. The next world gets a new one.
package external

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Greeting is the first line of a process, in which it says what it implements.
type Greeting struct {
	Version  int           `json:"becp-impl"`
	Rules    []traces.Base `json:"rules"`
	Features []string      `json:"features"`
}

// Program is a command, and the process that now runs it. It is for one goroutine.
type Program struct {
	Command      string
	StartTimeout time.Duration // for the greeting
	StepTimeout  time.Duration // for each answer
	OnHang       func()        // is told of each answer that did not come; it may be nil

	process *process
	failure error // in the present world
}

// Start starts a process, which is killed when the context ends.
func (p *Program) Start(ctx context.Context) (greeting Greeting, err error) {
	if p.process, err = start(ctx, p.Command); err != nil {
		return greeting, fmt.Errorf("the implementation could not be started: %w", err)
	}
	line, err := p.process.exchange(nil, p.StartTimeout)
	if err == nil {
		greeting, err = readGreeting(line)
	}
	if err != nil {
		return greeting, p.fail(ctx, "in place of a greeting", err)
	}
	return greeting, nil
}

func readGreeting(line []byte) (g Greeting, err error) {
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	if json.Unmarshal(line, &g) != nil || g.Version == 0 || len(g.Rules) == 0 {
		return g, fmt.Errorf(`printed %s; its first line must be like {"becp-impl":1,"rules":["quorum"]}`, textfile.Quote(string(line)))
	}
	if g.Version != 1 {
		return g, fmt.Errorf("named version %d; this release speaks version 1", g.Version)
	}
	return g, nil
}

// fail ends the process, and words what it did.
func (p *Program) fail(ctx context.Context, when string, deed error) error {
	said := p.process.kill()
	p.process = nil
	if ctx.Err() != nil {
		return lockstep.ErrAbandoned
	}
	if errors.Is(deed, errSilent) && p.OnHang != nil {
		p.OnHang()
	}
	return fmt.Errorf("%s, the implementation %w%s", when, deed, said)
}

// Close ends the process, if one is running, and all that it started.
func (p *Program) Close() {
	if p.process != nil {
		p.process.stop()
		p.process = nil
	}
}

// Machines returns what makes the nodes of each world. Making node 0 ends the world before.
func (p *Program) Machines(ctx context.Context) func(model.Node) lockstep.Machine {
	return func(node model.Node) lockstep.Machine {
		if node.ID == 0 {
			p.failure = nil
		}
		return &machine{ctx, p, traces.NewDialogue(traces.Header{Node: node.ID, Members: node.Members, Rules: node.Rules})}
	}
}

type machine struct {
	ctx      context.Context
	program  *Program
	dialogue *traces.Dialogue
}

// Step implements lockstep.Machine. After a failure, the world's other nodes are gone too.
func (m *machine) Step(in traces.Input) (state traces.State, out traces.Output, err error) {
	p := m.program
	if p.failure == nil && m.ctx.Err() != nil {
		p.failure = lockstep.ErrAbandoned
	}
	if p.failure == nil && p.process == nil {
		_, p.failure = p.Start(m.ctx)
	}
	if p.failure != nil {
		return state, out, p.failure
	}
	line, err := p.process.exchange(m.dialogue.Ask(&in), p.StepTimeout)
	if err == nil {
		if state, out, err = m.dialogue.Hear(line); err != nil {
			err = fmt.Errorf("printed %s (%w)", textfile.Quote(string(line)), err)
		}
	}
	if err != nil {
		p.failure = p.fail(m.ctx, fmt.Sprintf("in place of an answer to %q", in.Kind), err)
	}
	return state, out, p.failure
}
