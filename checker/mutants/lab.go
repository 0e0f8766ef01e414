package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/becp/becp/checker/mutants/internal/detect"
	"github.com/becp/becp/checker/verdict"
)

// lab builds and runs checks. It only reads the tree: edits reach the compiler through an overlay.
type lab struct {
	root    string // of the module
	ladder  []check
	timeout time.Duration // of one check, without its build
}

// attempt is one check of one build.
type attempt struct {
	detect.Finding
	check string
	cpu   time.Duration // which a busy machine distorts less than it does the clock
}

// try runs checks on a mutant until one catches it, or all of them if it is made in the model and the core alike.
// A mutant with no edits is the tree as it is.
func (l *lab) try(ctx context.Context, m *mutant, checks []check) (attempts []attempt, err error) {
	dir, err := os.MkdirTemp("", "becp-mutant-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	overlay, err := l.writeOverlay(m, dir)
	if err != nil {
		return nil, err
	}
	program, built := filepath.Join(dir, "check.exe"), ""
	for _, c := range checks {
		if built != c.folder {
			args := append(c.buildArgs(), "-overlay", overlay, "-buildvcs=false", "-ldflags=-s -w", "-o", program, "./"+c.folder)
			if output, err := command(ctx, l.root, dir, "go", args...).CombinedOutput(); err != nil {
				return nil, fmt.Errorf("it does not build (%w):\n%s", err, firstLines(output))
			}
			built = c.folder
		}
		a := l.run(ctx, &c, program, dir)
		if attempts = append(attempts, a); a.Verdict == verdict.Violated && m.area() != both {
			break
		}
	}
	return attempts, nil
}

func (l *lab) writeOverlay(m *mutant, dir string) (path string, err error) {
	edited, err := m.apply(os.DirFS(l.root))
	if err != nil {
		return "", err
	}
	replace := map[string]string{}
	for file, text := range edited {
		changed := filepath.Join(dir, fmt.Sprint(len(replace), "-", filepath.Base(file)))
		if err := os.WriteFile(changed, []byte(text), 0o600); err != nil {
			return "", err
		}
		replace[filepath.Join(l.root, file)] = changed
	}
	text, err := json.Marshal(struct{ Replace map[string]string }{replace})
	path = filepath.Join(dir, "overlay.json")
	return path, errors.Join(err, os.WriteFile(path, text, 0o600))
}

func (l *lab) run(ctx context.Context, c *check, program, scratch string) attempt {
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	cmd := command(ctx, filepath.Join(l.root, c.folder), scratch, program, c.runArgs()...)
	// A failed property test would shrink its case, and then save it in the tree.
	cmd.Env = append(cmd.Env, "RAPID_SEED=1", "RAPID_SHRINKTIME=0s", "RAPID_NOFAILFILE=true")
	output, err := cmd.CombinedOutput()
	a := attempt{Finding: c.read(output, err), check: c.name}
	if ctx.Err() != nil {
		a.Finding = inconclusive("it was stopped before its end: %v", ctx.Err())
	}
	if state := cmd.ProcessState; state != nil {
		a.cpu = state.UserTime() + state.SystemTime()
	}
	return a
}

// command keeps a program's temporary files in scratch, so that none outlives the mutant.
func command(ctx context.Context, dir, scratch, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = append(cmd.Environ(), "TMPDIR="+scratch)
	return cmd
}
