package tla

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// TLC runs the reference checker of TLA+.
type TLC struct {
	program string
	jar     string // "" if the program is a script that starts TLC
}

// FindTLC looks at TLA2TOOLS_JAR, and then for tlc on the PATH. It returns nil if neither is
// there, and an error if the variable is set but cannot be used.
func FindTLC() (*TLC, error) {
	jar := os.Getenv("TLA2TOOLS_JAR")
	if jar == "" {
		if script, err := exec.LookPath("tlc"); err == nil {
			return &TLC{program: script}, nil
		}
		return nil, nil
	}
	if info, err := os.Stat(jar); err != nil || info.IsDir() {
		return nil, fmt.Errorf("TLA2TOOLS_JAR is %q, which is not a file; point it at tla2tools.jar, or unset it", jar)
	}
	java, err := exec.LookPath("java")
	if err != nil {
		return nil, errors.New("TLA2TOOLS_JAR is set, but there is no java on the PATH; install Java 11 or later")
	}
	jar, err = filepath.Abs(jar)
	return &TLC{java, jar}, err
}

// Check runs a job, and also returns TLC's version. With one worker a counterexample is a shortest one.
func (t *TLC) Check(ctx context.Context, job Job, workers int, withGraph bool) (_ *Outcome, version string, _ error) {
	dir, err := os.MkdirTemp("", "becp-tlc-")
	if err != nil {
		return nil, "", err
	}
	defer os.RemoveAll(dir)
	if err := errors.Join(
		os.WriteFile(filepath.Join(dir, job.Module+".tla"), []byte(job.Source), 0o600),
		os.WriteFile(filepath.Join(dir, job.Module+".cfg"), []byte(job.Config.Text), 0o600),
	); err != nil {
		return nil, "", err
	}
	var args []string
	if t.jar != "" {
		args = []string{"-XX:+UseParallelGC", "-Djava.io.tmpdir=" + dir, "-cp", t.jar, "tlc2.TLC"}
	}
	args = append(args, "-tool", "-deadlock", "-workers", strconv.Itoa(workers))
	if withGraph {
		args = append(args, "-dump", "dot,actionlabels", "graph.dot")
	}
	cmd := exec.CommandContext(ctx, t.program, append(args, job.Module)...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	output, exit := cmd.CombinedOutput()
	outcome, version, err := readTLC(string(output), exit)
	if err = cmp.Or(ctx.Err(), err); err != nil || !withGraph || outcome.Broken != "" {
		return outcome, version, err
	}
	dump, err := os.Open(filepath.Join(dir, "graph.dot"))
	if err != nil {
		return nil, version, err
	}
	defer dump.Close()
	outcome.Graph, err = readGraph(dump)
	return outcome, version, err
}

// The codes of TLC's messages, from its class tlc2.output.EC.
const (
	codeInitialViolation  = "2107"
	codeInvariantViolated = "2110"
	codeActionViolated    = "2112"
	codeTemporalViolated  = "2116"
	codeTraceFollows      = "2121"
	codeBackToState       = "2122"
	codeSuccess           = "2193"
	codeCounts            = "2199"
	codeTraceState        = "2217"
	codeStuttering        = "2218"
	codeVersion           = "2262"
	codeLassoFollows      = "2264"
	codeSlowCollector     = "2401"

	severityError, severityBug, severityWarning = "1", "2", "3"
)

// Temporal stands for the name of a broken property where TLC does not give it.
const Temporal = "a temporal property"

var (
	tlcMessage  = regexp.MustCompile(`(?s)@!@!@STARTMSG (\d+):(\d) @!@!@\r?\n(.*?)\r?\n@!@!@ENDMSG`)
	tlcCounts   = regexp.MustCompile(`(\d+) states generated, (\d+) distinct states found`)
	tlcBack     = regexp.MustCompile(`^(\d+): Back to state`)
	tlcViolated = regexp.MustCompile(`(?:Invariant|[pP]roperty) (\w+) (?:is|was) violated`)
)

// readTLC takes any error or warning that it does not know for a failure of the run.
func readTLC(output string, exit error) (_ *Outcome, version string, _ error) {
	var (
		o         Outcome
		succeeded bool
	)
	for _, m := range tlcMessage.FindAllStringSubmatch(output, -1) {
		code, severity, text := m[1], m[2], m[3]
		switch code {
		case codeVersion:
			version = strings.TrimPrefix(text, "TLC2 Version ")
		case codeSuccess:
			succeeded = true
		case codeCounts:
			if counts := tlcCounts.FindStringSubmatch(text); counts != nil {
				generated, _ := strconv.Atoi(counts[1])
				o.States, _ = strconv.Atoi(counts[2])
				o.Transitions = generated - 1 // the initial state is generated too
			}
		case codeInitialViolation, codeInvariantViolated, codeActionViolated, codeTemporalViolated:
			o.Broken = Temporal
			if name := tlcViolated.FindStringSubmatch(text); name != nil {
				o.Broken = name[1]
			}
		case codeTraceState:
			_, variables, _ := strings.Cut(text, "\n")
			state, err := ParseState(variables)
			if err != nil {
				return nil, version, err
			}
			o.Trace = append(o.Trace, state)
		case codeStuttering:
			o.Ending = "no step is ever taken again"
		case codeBackToState:
			if back := tlcBack.FindStringSubmatch(text); back != nil {
				state, _ := strconv.Atoi(back[1])
				o.Ending = fmt.Sprintf("one more step leads back to the state of %d steps ago, and that loop repeats for ever", len(o.Trace)-state)
			}
		case codeTraceFollows, codeLassoFollows, codeSlowCollector:
		default:
			// A warning after a counterexample only comments on it.
			if severity == severityError || severity == severityBug || severity == severityWarning && o.Broken == "" {
				return nil, version, fmt.Errorf("TLC says: %s%s", oneLine(text), parseErrors(output))
			}
		}
	}
	if o.Broken == "" && (!succeeded || exit != nil || o.States == 0) {
		exit = cmp.Or(exit, errors.New("no result"))
		return nil, version, fmt.Errorf("TLC did not finish (%w): %s", exit, oneLine(output[max(0, len(output)-400):]))
	}
	return &o, version, nil
}

// parseErrors returns what TLC's parser printed outside any message.
func parseErrors(output string) string {
	_, errs, found := strings.Cut(output, "***")
	if !found {
		return ""
	}
	errs, _, _ = strings.Cut(errs, "@!@!@")
	return " " + oneLine(errs)
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
