package audit

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// evidence shrinks and saves the best that was found against an invariant.
func (a *audit) evidence(ctx context.Context, s *subject, name traces.Invariant) (*verdict.Violation, error) {
	find := s.finds[name][0]
	if witnesses := s.witnesses(name); witnesses != nil {
		response, err := s.ask(ctx, probe.Request{Op: probe.Shrink, Schedules: witnesses[:1], Invariants: []traces.Invariant{name}})
		if err == nil && len(response.Finds) > 0 {
			find = response.Finds[0]
			s.record(response.Finds) // the search for differences starts from it too
		} else {
			find = s.unshrunk(witnesses[0], err)
		}
	}
	v := &verdict.Violation{
		Invariant: name, Steps: find.Steps, Rules: s.label(), Detail: find.Detail, Needs: find.Needs, Story: find.Story,
	}
	if find.Arguments != "" {
		v.Replay = s.code.command(a.Out, find.Arguments)
	}
	var err error
	if find.File != "" {
		v.File, v.Replay, err = a.save(s, string(name), find.File)
	}
	if find.Arguments != "" { // no schedule shows it
		v.File, err = a.write(s, string(name), "txt", strings.Join(slices.Concat(v.Story, []string{"=> " + v.Detail, v.Replay, ""}), "\n"))
	}
	if find.Config != "" && err == nil {
		var config string
		config, err = a.write(s, "spec", "cfg", find.Config)
		v.Detail, v.Replay = "in the state graph of the spec, "+v.Detail, s.code.command(a.Out, "spec "+textfile.ShellWord(config))
	}
	return v, err
}

// unshrunk keeps a finding that its side was too broken, or too late, to shrink.
func (s *subject) unshrunk(witness probe.Schedule, cause error) probe.Find {
	file := witness.Under(traces.Preset(s.Base))
	if rules, err := s.rules.Read(); err == nil {
		file.Rules = rules
	}
	return probe.Find{Steps: len(witness.Steps), File: file.String(), Detail: fmt.Sprintf("this schedule could not be shrunk: %v", cause)}
}

// save writes a schedule file, and returns the command that replays it.
func (a *audit) save(s *subject, what, text string) (path, replay string, err error) {
	path, err = a.write(s, what, "schedule", text)
	return path, s.code.command(a.Out, "replay "+textfile.ShellWord(path)), err
}

// write saves a side's own text, which may have keys that this build cannot read.
func (a *audit) write(s *subject, what, extension, text string) (path string, err error) {
	return evidence.WriteText(a.Out, fmt.Sprintf("audit-%s-%s-%s", s.role, s.Base, what), extension, []byte(text))
}
