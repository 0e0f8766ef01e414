package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/tools/go/packages"
)

// target is a package, by its folder from the top of the module, and the parts of it to mutate if not all.
type target struct {
	folder string
	parts  []string // each is "FILE" or "FILE FUNCTION"
}

func (t *target) pick(mutants []mutant) ([]mutant, error) {
	if len(mutants) == 0 {
		return nil, errors.New("there is nothing to mutate")
	} else if t.parts == nil {
		return mutants, nil
	}
	var picked []mutant
	for _, part := range t.parts {
		before, place := len(picked), path.Join(t.folder, part)
		for _, m := range mutants {
			if strings.HasPrefix(m.name, place+" ") || strings.HasPrefix(m.name, place+":") {
				picked = append(picked, m)
			}
		}
		if len(picked) == before {
			return nil, fmt.Errorf("there is nothing to mutate in %s", part)
		}
	}
	return picked, nil
}

// suite is the test program of one package, with all its mutants built in.
type suite struct {
	dir, scratch string
	timeout      time.Duration // of one test
	mutants      []mutant
	tests        []test // the cheapest first
}

// test is what one test does when no mutant is on.
type test struct {
	name    string
	reaches map[int]bool
	loops   int
	cpu     time.Duration
}

// build only reads the tree: the rewritten files reach the compiler through an overlay.
func (s *suite) build(ctx context.Context, t target) error {
	const mode = packages.NeedName | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo
	loaded, err := packages.Load(&packages.Config{Context: ctx, Dir: s.dir, Mode: mode}, ".")
	if err != nil {
		return err
	}
	pkg := loaded[0]
	if len(pkg.Errors) > 0 {
		return pkg.Errors[0]
	}
	r, texts := rewriter{fset: pkg.Fset, info: pkg.TypesInfo, named: map[string]int{}}, map[string]string{}
	for _, file := range pkg.Syntax {
		name := filepath.Base(pkg.Fset.File(file.Pos()).Name())
		source, err := os.ReadFile(filepath.Join(s.dir, name))
		if err != nil {
			return err
		}
		texts[name] = r.rewrite(file, path.Join(t.folder, name), string(source))
	}
	if s.mutants, err = t.pick(r.mutants); err != nil {
		return err
	}
	texts["mutant_switch.go"] = switchFile(pkg.Name, len(r.mutants))
	return s.compile(ctx, texts)
}

func (s *suite) compile(ctx context.Context, texts map[string]string) error {
	replace := map[string]string{}
	for name, text := range texts {
		changed := filepath.Join(s.scratch, name)
		if err := os.WriteFile(changed, []byte(text), 0o600); err != nil {
			return err
		}
		replace[filepath.Join(s.dir, name)] = changed
	}
	text, err := json.Marshal(struct{ Replace map[string]string }{replace})
	overlay := filepath.Join(s.scratch, "overlay.json")
	if err = errors.Join(err, os.WriteFile(overlay, text, 0o600)); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", s.program())
	cmd.Dir = s.dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("the mutants do not compile (%w):\n%s", err, output)
	}
	return nil
}

func (s *suite) program() string { return filepath.Join(s.scratch, "tests.exe") }

var (
	testName = regexp.MustCompile(`(?m)^(Test|Fuzz|Example)\w*$`)
	counted  = regexp.MustCompile(`(?m)^mutant-(reached|loops) (\d+)$`)
)

// control runs each test with no mutant on. One that fails there can prove nothing.
func (s *suite) control(ctx context.Context) error {
	list, _, err := s.run(ctx, "-test.list=.")
	if err != nil {
		return fmt.Errorf("listing the tests: %w", err)
	}
	for _, name := range testName.FindAllString(list, -1) {
		output, cpu, err := s.run(ctx, only(name))
		if err != nil {
			return fmt.Errorf("with no mutant, %s fails (%w):\n%s", name, err, strings.TrimSpace(counted.ReplaceAllString(output, "")))
		}
		t := test{name: name, reaches: map[int]bool{}, cpu: cpu}
		for _, line := range counted.FindAllStringSubmatch(output, -1) {
			if n, _ := strconv.Atoi(line[2]); line[1] == "loops" {
				t.loops = max(t.loops, n)
			} else {
				t.reaches[n] = true
			}
		}
		s.tests = append(s.tests, t)
	}
	slices.SortStableFunc(s.tests, func(a, b test) int { return cmp.Compare(a.cpu, b.cpu) })
	return nil
}

func only(test string) string { return "-test.run=^" + test + "$" }

// try runs the tests in which a mutant could make a difference, until one fails.
func (s *suite) try(ctx context.Context, m mutant) outcome {
	result := survived
	for _, t := range s.tests {
		if !t.reaches[m.id] {
			continue
		}
		const slack, spare = 8, 1 << 20
		output, _, err := s.run(ctx, only(t.name), fmt.Sprint("MUTANT=", m.id), fmt.Sprint("MUTANT_MAX_LOOPS=", slack*t.loops+spare))
		var exit *exec.ExitError
		switch {
		case err == nil:
		case !errors.As(err, &exit) || !exit.Exited():
			result = undecided // unless a later test fails
		case strings.Contains(output, "\nmutant-endless\n"):
			return endless
		default:
			return killed
		}
	}
	return result
}

func (s *suite) run(ctx context.Context, flag string, settings ...string) (output string, cpu time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, s.program(), "-test.failfast", flag)
	cmd.Dir, cmd.WaitDelay = s.dir, time.Second
	// A failed property test would shrink its case, and then save it in the tree.
	cmd.Env = append(cmd.Environ(), "MUTANT=0", "TMPDIR="+s.scratch, "RAPID_SEED=1", "RAPID_SHRINKTIME=0s", "RAPID_NOFAILFILE=true")
	cmd.Env = append(cmd.Env, settings...)
	text, err := cmd.CombinedOutput()
	if state := cmd.ProcessState; state != nil {
		cpu = state.UserTime() + state.SystemTime()
	}
	return string(text), cpu, cmp.Or(ctx.Err(), err)
}
