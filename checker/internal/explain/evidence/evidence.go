// Package evidence turns a schedule that breaks an invariant into a violation that a
// user can follow: a file, a story and the command that replays it.
package evidence

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// DefaultDir is where schedules go when the user names no folder.
const DefaultDir = "becp-out"

// Grace returns a context that outlasts ctx by a moment, so that what was
// found before an interrupt can still be shrunk.
func Grace(ctx context.Context) (context.Context, context.CancelFunc) {
	late, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	return late, func() { stop(); cancel() }
}

// Examine replays a schedule and returns a violation for each invariant that it breaks, in
// the order in which they broke, and the story of the whole run. The violations name s.Name as
// their file. If the context ends, it returns what it has so far beside the context's error.
func Examine(ctx context.Context, s *traces.Schedule, sides lockstep.Sides, watch func(*lockstep.Event)) (*lockstep.World, []verdict.Violation, []string, error) {
	var (
		narrator   story.Narrator
		violations []verdict.Violation
		stories    []func() []string
	)
	world, err := lockstep.Run(ctx, s, sides, func(e *lockstep.Event) {
		narrator.Watch(e)
		for _, b := range e.Breaks {
			violations = append(violations, verdict.Violation{
				Invariant: b.Invariant, Steps: b.Step, File: s.Name, Detail: b.Detail,
				Needs: Faults(s.Steps[:b.Step]), Replay: ReplayCommand(s.Name, sides.ImplCommand),
			})
			stories = append(stories, narrator.SoFar())
		}
		if watch != nil {
			watch(e)
		}
	})
	for i, tell := range stories {
		violations[i].Story = tell()
	}
	return world, violations, narrator.Lines(), err
}

// ReplayCommand returns the command that replays a file, on an implementation unless that is "".
func ReplayCommand(file, impl string) string {
	command := "becp replay " + textfile.ShellWord(file)
	if impl != "" {
		command += " --impl " + textfile.ShellWord(impl)
	}
	return command
}

// ErrNotReproduced is the error of a schedule that no longer breaks what it broke.
var ErrNotReproduced = errors.New("when this build replays it")

// Save writes a schedule that breaks an invariant into a folder, and returns the violation.
func Save(dir string, s *traces.Schedule, name traces.Invariant, sides lockstep.Sides) (verdict.Violation, error) {
	saved := *s
	var err error
	if saved.Name, err = Keep(dir, s, name, JudgeOf(name, sides.Foreign)); err != nil {
		return verdict.Violation{}, err
	}
	_, violations, _, err := Examine(context.Background(), &saved, sides, nil)
	if err != nil {
		return verdict.Violation{}, err
	}
	i := slices.IndexFunc(violations, func(v verdict.Violation) bool { return v.Invariant == name })
	if i < 0 {
		return verdict.Violation{}, fmt.Errorf("%s does not break %s %w", saved.Name, name, ErrNotReproduced)
	}
	return violations[i], nil
}

// Keep saves a schedule with the record of what it breaks, and returns its path.
func Keep(dir string, s *traces.Schedule, name traces.Invariant, judge Judge) (string, error) {
	return Write(dir, Record(s, name, judge), fmt.Sprintf("%s-%s", s.Rules.Base, name))
}

// Write saves a schedule and returns its path.
func Write(dir string, s *traces.Schedule, stem string) (string, error) {
	return WriteText(dir, stem, "schedule", []byte(s.String()))
}

// WriteText saves a finding and returns its path. The name ends in a digest of the content, so no
// finding overwrites another. If the folder cannot be written, a temporary one keeps the finding.
func WriteText(dir, stem, extension string, text []byte) (string, error) {
	digest := sha256.Sum256(text)
	name := filepath.Base(fmt.Sprintf("%s-%x.%s", stem, digest[:4], extension))
	path := filepath.Join(cmp.Or(dir, DefaultDir), name)
	err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, text, 0o644))
	if err == nil {
		return path, nil
	}
	spare, spareErr := os.MkdirTemp("", "becp-")
	if spareErr != nil {
		return "", err
	}
	path = filepath.Join(spare, name)
	return path, os.WriteFile(path, text, 0o644)
}

// Faults lists the faults in a schedule that the paper assumes away.
func Faults(steps []traces.Step) []string {
	var faults []string
	for _, fault := range []struct {
		kind traces.StepKind
		name string
	}{
		{traces.StepDrop, "loss"}, {traces.StepDuplicate, "duplication"}, {traces.StepCrash, "crash"},
		{traces.StepRestore, "a restored disk"}, {traces.StepRollback, "an unnoticed rollback"},
	} {
		if slices.ContainsFunc(steps, func(s traces.Step) bool { return s.Kind == fault.kind }) {
			faults = append(faults, fault.name)
		}
	}
	return faults
}
