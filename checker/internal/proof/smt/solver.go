package smt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// Answer is what a solver says of a set of assertions.
type Answer string

// The answers.
const (
	Sat     Answer = "sat"
	Unsat   Answer = "unsat"
	Unknown Answer = "unknown" // it gave up, or ran out of time
)

// Solver is an installed z3 or cvc5.
type Solver struct {
	Path    string
	Timeout time.Duration // of one query
}

// Refusal is a solver's complaint about its input.
type Refusal struct{ Text string }

func (r *Refusal) Error() string { return r.Text }

// Version returns the first line that the solver says about itself.
func (s Solver) Version(ctx context.Context) string {
	out, _ := s.run(ctx, "", "--version") // a solver that does not run fails its first query
	first, _, _ := strings.Cut(out, "\n")
	return cmp.Or(strings.TrimSpace(strings.TrimPrefix(first, "This is ")), s.Path)
}

// Refute checks assertions that are expected to be unsatisfiable.
func (s Solver) Refute(ctx context.Context, script string) (Answer, error) {
	// No one strategy of cvc5 answers every obligation, so two race.
	strategies := []string{"--enum-inst", "--enum-inst --no-e-matching"}
	if !s.isCVC5() {
		strategies = strategies[:1]
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers, errs := make([]Answer, len(strategies)), make([]error, len(strategies))
	var racers sync.WaitGroup
	for i, strategy := range strategies {
		racers.Go(func() {
			if answers[i], _, errs[i] = s.ask(ctx, strategy, script, nil); answers[i] != Unknown {
				cancel()
			}
		})
	}
	racers.Wait()
	if i := slices.IndexFunc(answers, func(a Answer) bool { return a != Unknown }); i >= 0 {
		return answers[i], nil
	}
	return Unknown, cmp.Or(errs...)
}

func (s Solver) isCVC5() bool { return strings.Contains(filepath.Base(s.Path), "cvc5") }

// Find checks assertions that are expected to be satisfiable. If they are, it also returns the value of each wanted term.
func (s Solver) Find(ctx context.Context, script string, wanted ...Term) (Answer, []string, error) {
	return s.ask(ctx, "--finite-model-find", script, wanted)
}

// ask starts a process. z3 needs no strategy, but cvc5 needs one for each kind of question.
func (s Solver) ask(ctx context.Context, strategy, script string, wanted []Term) (Answer, []string, error) {
	// With a limit of its own the solver ends even if this process is killed, or a script stands between the two.
	seconds := min(s.Timeout, 24*time.Hour)/time.Second + 2
	args := []string{"-in", fmt.Sprintf("-T:%d", seconds)}
	if s.isCVC5() {
		args = append(strings.Fields(strategy), "--lang=smt2", fmt.Sprintf("--tlimit=%d000", seconds))
	}
	script = "(set-option :produce-models true) (set-logic ALL) " + script + "(check-sat)\n"
	if len(wanted) > 0 {
		script += "(get-value " + List(wanted...).String() + ")\n"
	}
	out, err := s.run(ctx, script, args...)
	// z3 goes on after an error, so an answer counts only if nothing comes before it.
	first, rest, _ := strings.Cut(out, "\n")
	switch answer := Answer(strings.TrimSpace(first)); {
	case errors.Is(err, context.DeadlineExceeded), ctx.Err() != nil, answer == "timeout":
		return Unknown, nil, nil //nolint:nilerr // running out of time is an answer, and never a pass
	case answer == Sat && len(wanted) > 0:
		values, err := parseValues(rest, len(wanted))
		return Sat, values, err
	case answer == Sat, answer == Unsat, answer == Unknown:
		return answer, nil, nil
	case strings.HasPrefix(first, "(error"):
		return Unknown, nil, &Refusal{strings.Trim(strings.TrimPrefix(first, "(error"), ` ")`)}
	}
	return Unknown, nil, fmt.Errorf("%s gave no answer: %w", s.Path, cmp.Or(err, fmt.Errorf("it printed %.80q", first)))
}

func (s Solver) run(ctx context.Context, input string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, s.Path, args...)
	cmd.Stdin, cmd.WaitDelay = strings.NewReader(input), time.Second
	out, err := cmd.Output()
	if err != nil {
		err = cmp.Or(ctx.Err(), err)
	}
	return string(out), err
}

func parseValues(text string, count int) ([]string, error) {
	commands, err := Parse(text)
	if err != nil || len(commands) != 1 || len(commands[0].List) != count {
		return nil, fmt.Errorf("the solver's values cannot be read: %.80q", text)
	}
	values := make([]string, count)
	for i, pair := range commands[0].List {
		if len(pair.List) == 2 {
			values[i] = pair.List[1].String()
		}
	}
	return values, nil
}
