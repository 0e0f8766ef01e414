package main

import (
	"errors"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/mutants/internal/detect"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestOnlyAViolationIsACatch(t *testing.T) {
	held, unfinished := attempt{Finding: detect.Held("all")}, attempt{Finding: inconclusive("out of time")}
	differs := attempt{Finding: detect.Broken(traces.Conformance, "", "soon")}
	forks := attempt{Finding: detect.Broken(traces.AgreementOnChain, "", "soon")}
	for _, c := range []struct {
		name     string
		attempts []attempt
		want     outcome
	}{
		{"core/differs", []attempt{held, unfinished, differs}, caught},
		{"core/passes", []attempt{held, held}, survived},
		{"core/runs-out", []attempt{held, unfinished}, undecided},
		{"core/unwatched", nil, invalid},
		{"both/forks", []attempt{held, forks}, caught},
		{"both/differs", []attempt{forks, differs}, invalid},
	} {
		r := judge(&mutant{Name: c.name}, c.attempts, nil)
		assert.Equal(t, c.want, r.outcome, c.name)
		assert.Equal(t, c.want == caught, report(io.Discard, []result{r}) == nil, c.name)
	}
}

func TestACrashOrSilenceIsInconclusive(t *testing.T) {
	tests, detector, crash := testsOf("model"), check{}, errors.New("exit status 2")
	for want, findings := range map[verdict.Verdict][]detect.Finding{
		verdict.Holds: {tests.read([]byte("--- PASS: TestA (0.00s)\n"), nil), detector.read([]byte(`{"Verdict":"holds"}`), nil)},
		verdict.Violated: {
			tests.read([]byte("--- PASS: TestA (0.00s)\n--- FAIL: TestB (0.00s)\n"), crash),
			detector.read([]byte(`{"Verdict":"violated"}`), nil),
		},
		verdict.Inconclusive: {
			tests.read([]byte("testing: warning: no tests to run\nPASS\n"), nil),
			tests.read([]byte("--- PASS: TestA (0.00s)\nfatal error: out of memory\n"), crash),
			detector.read([]byte("panic: nil pointer"), crash), detector.read(nil, nil), detector.read([]byte("{}"), nil),
		},
	} {
		for i, finding := range findings {
			assert.Equal(t, want, finding.Verdict, "case %d", i)
		}
	}
}
