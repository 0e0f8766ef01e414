package tla

// This file runs tla-checker, a TLA+ checker in WebAssembly, under Node.js.

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
)

//go:embed driver.mjs
var driver string

// Session is a running tla-checker. It serves one goroutine.
type Session struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *json.Decoder
	errors   bytes.Buffer
}

// Start runs the checker until Close, or until the context ends.
func (w *Wasm) Start(ctx context.Context) (*Session, error) {
	s := &Session{cmd: exec.CommandContext(ctx, w.node, "--input-type=module", "--eval", driver, w.folder)}
	s.cmd.Stderr = &s.errors
	var err error
	if s.requests, err = s.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	answers, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	s.answers = json.NewDecoder(answers)
	return s, s.cmd.Start()
}

// Close ends the checker.
func (s *Session) Close() {
	_ = s.requests.Close()
	_ = s.cmd.Wait() // every answer has been judged already
}

type request struct {
	Call   string `json:"call"`
	Source string `json:"source"`
	Config string `json:"config"`
	Limit  int    `json:"limit,omitempty"`
	State  *Value `json:"state,omitempty"`
}

// shownState has each variable's value in TLA+.
type shownState struct{ Display map[string]string }

// answer has the fields of every call.
type answer struct {
	Error        string
	ErrorType    string `json:"error_type"`
	ErrorMessage string `json:"error_message"`
	Warnings     []string

	Success        bool
	StatesExplored int `json:"states_explored"`
	Trace          []string
	Dot            string

	States      []shownState
	Transitions []struct {
		Action string
		State  shownState
	}
	Invariants []struct {
		Name, Error string
		Holds       bool
	}
}

func (s *Session) call(job *Prepared, r request) (*answer, error) {
	r.Source, r.Config = job.source, job.config
	var a answer
	if err := cmp.Or(json.NewEncoder(s.requests).Encode(r), s.answers.Decode(&a)); err != nil {
		s.Close()
		return nil, fmt.Errorf("tla-checker stopped: %w: %.400s", err, oneLine(s.errors.String()))
	}
	if a.Error != "" || len(a.Warnings) > 0 {
		return nil, fmt.Errorf("tla-checker says: %s%s", a.Error, strings.Join(a.Warnings, "; "))
	}
	return &a, nil
}

// Prepared is a job in the form that tla-checker needs.
type Prepared struct {
	source, config string
	invariants     []Word
}

var (
	definitionHead = regexp.MustCompile(`(?m)^(\w+)\((\w+(?:, *\w+)+)\) *==`)
	parameter      = regexp.MustCompile(`\w+`)
)

// Prepare declares every operator of several parameters RECURSIVE, which changes no meaning.
// Version 0.9.0 binds the parameters of other operators one by one, so that with
// F(a, b) == <<a, b>> and G(a, b) == F(b, a) it takes G(1, 2) to be <<1, 1>>.
// Where the configuration gives a value to a definition, as TLC allows, Prepare rewrites the definition.
func Prepare(job Job) *Prepared {
	source := definitionHead.ReplaceAllStringFunc(job.Source, func(head string) string {
		parts := definitionHead.FindStringSubmatch(head)
		declaration := "RECURSIVE " + parts[1] + "("
		if strings.Contains(job.Source, declaration) {
			return head
		}
		return declaration + parameter.ReplaceAllString(parts[2], "_") + ")\n" + head
	})
	var constants []Constant
	for _, c := range job.Config.Constants {
		if line := defaultOf(c.Name.Text); line.MatchString(source) {
			source = line.ReplaceAllLiteralString(source, fmt.Sprintf("%s == %v", c.Name.Text, c.Value))
		} else {
			constants = append(constants, c)
		}
	}
	return &Prepared{source, job.Config.safetyOnly(constants), job.Config.Invariants}
}

var (
	wasmViolated  = regexp.MustCompile(`^Invariant (\d+) violated`)
	wasmStateHead = regexp.MustCompile(`(?m)^State \d+.*$`)
)

// Check searches the whole state graph. Meeting the limit on its states is an error.
func (s *Session) Check(job *Prepared, limit int) (*Outcome, error) {
	a, err := s.call(job, request{Call: "check", Limit: limit})
	if err != nil {
		return nil, err
	}
	o := &Outcome{States: a.StatesExplored}
	if a.Success {
		o.Graph, err = readGraph(strings.NewReader(a.Dot))
		return o, err
	}
	violated := wasmViolated.FindStringSubmatch(a.ErrorMessage)
	if violated == nil || len(a.Trace) != 1 {
		return nil, fmt.Errorf("tla-checker says: %s: %s", a.ErrorType, a.ErrorMessage)
	}
	if i, _ := strconv.Atoi(violated[1]); i < len(job.invariants) {
		o.Broken = job.invariants[i].Text
	} else {
		return nil, fmt.Errorf("tla-checker broke an invariant that the configuration does not list: %s", a.ErrorMessage)
	}
	for _, text := range wasmStateHead.Split(a.Trace[0], -1)[1:] {
		state, err := ParseState(text)
		if err != nil {
			return nil, err
		}
		o.Trace = append(o.Trace, state)
	}
	return o, nil
}

func (s shownState) value() (Value, error) {
	var text strings.Builder
	for name, value := range s.Display {
		fmt.Fprintln(&text, name, "=", value)
	}
	return ParseState(text.String())
}

// Initial returns the one initial state.
func (s *Session) Initial(job *Prepared) (Value, error) {
	a, err := s.call(job, request{Call: "init"})
	if err != nil {
		return Value{}, err
	}
	if len(a.States) != 1 {
		return Value{}, fmt.Errorf("the spec has %d initial states, not one", len(a.States))
	}
	return a.States[0].value()
}

// Successors returns every transition out of a state.
func (s *Session) Successors(job *Prepared, state Value) ([]Arc, error) {
	a, err := s.call(job, request{Call: "next", State: &state})
	if err != nil {
		return nil, err
	}
	arcs := make([]Arc, len(a.Transitions))
	for i, t := range a.Transitions {
		arcs[i].Action = t.Action
		if arcs[i].To, err = t.State.value(); err != nil {
			return nil, err
		}
	}
	return arcs, nil
}

// Broken returns the configuration's invariants that are false in a state.
// It is an error if the checker passed over one of them.
func (s *Session) Broken(job *Prepared, state Value) ([]string, error) {
	a, err := s.call(job, request{Call: "invariants", State: &state})
	if err != nil {
		return nil, err
	}
	var broken []string
	for i, name := range job.invariants {
		switch {
		case i >= len(a.Invariants) || a.Invariants[i].Name != name.Text:
			return nil, fmt.Errorf("tla-checker did not evaluate the invariant %s", name.Text)
		case a.Invariants[i].Error != "":
			return nil, fmt.Errorf("tla-checker says of %s: %s", name.Text, a.Invariants[i].Error)
		case !a.Invariants[i].Holds:
			broken = append(broken, name.Text)
		}
	}
	return broken, nil
}
