package linear

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/becp/becp/checker/verdict"
)

func submit(start, end time.Duration, value string, height uint64) Call {
	return Call{Kind: Submit, Start: start, End: end, Outcome: OK, Value: value, At: Position{Height: height}}
}

func timedOut(start time.Duration, value string) Call {
	return Call{Kind: Submit, Start: start, Outcome: Unknown, Value: value}
}

// read saw one value at each height from 1, or none where the value is empty.
func read(start, end time.Duration, values ...string) Call {
	c := Call{Client: 1, Kind: Read, Start: start, End: end, Outcome: OK, From: 1}
	for i, value := range values {
		if value != "" {
			c.Saw = append(c.Saw, Entry{Position{Height: uint64(i + 1)}, value})
		}
	}
	return c
}

func TestVerdicts(t *testing.T) {
	limited, refused := read(5, 6, "a"), timedOut(1, "a")
	limited.Through, refused.Outcome = 1, Refused
	for name, c := range map[string]struct {
		history History
		want    verdict.Verdict
		detail  string
	}{
		"read after submit":    {History{submit(1, 2, "a", 1), read(3, 4, "a")}, verdict.Holds, ""},
		"concurrent read":      {History{submit(1, 4, "a", 1), read(2, 3)}, verdict.Holds, ""},
		"late effect":          {History{timedOut(1, "a"), submit(2, 3, "b", 1), read(4, 5, "b"), read(6, 7, "b", "a")}, verdict.Holds, ""},
		"retry":                {History{timedOut(1, "a"), read(2, 3, "a"), submit(4, 5, "a", 1)}, verdict.Holds, ""},
		"limited read":         {History{submit(1, 2, "a", 1), submit(3, 4, "b", 2), limited}, verdict.Holds, ""},
		"stale read":           {History{submit(1, 2, "a", 1), read(3, 4)}, verdict.Violated, "stale"},
		"log shrinks":          {History{timedOut(1, "a"), read(2, 3, "a"), read(4, 5)}, verdict.Violated, "stale"},
		"lost transaction":     {History{submit(1, 2, "a", 1), submit(3, 4, "b", 2), read(5, 6, "", "b")}, verdict.Violated, `but not "a"`},
		"duplicate":            {History{timedOut(1, "a"), read(3, 4, "a", "a")}, verdict.Violated, "also at 1.0"},
		"retry applied twice":  {History{submit(1, 2, "a", 1), submit(3, 4, "a", 2)}, verdict.Violated, "at both"},
		"fork":                 {History{submit(1, 4, "a", 1), submit(2, 3, "b", 1)}, verdict.Violated, "both put at"},
		"submits out of order": {History{submit(1, 2, "a", 2), submit(3, 4, "b", 1)}, verdict.Violated, "inside the log"},
		"read from the future": {History{read(1, 2, "a"), timedOut(3, "a")}, verdict.Violated, "inside the log"},
		"refused but applied":  {History{refused, read(3, 4, "a")}, verdict.Violated, "no client submitted"},
		"empty":                {nil, verdict.Inconclusive, ""},
		"nothing confirmed":    {History{timedOut(1, "a"), read(2, 3)}, verdict.Inconclusive, ""},
	} {
		t.Run(name, func(t *testing.T) {
			report, err := Check(t.Context(), c.history, Options{})
			require.NoError(t, err)
			require.Equal(t, c.want, report.Verdict)
			if c.want == verdict.Violated {
				require.Contains(t, report.Violations[0].Detail, c.detail)
			}
		})
	}
}

// linearizable tries every order of the calls on a real list.
func linearizable(calls History, log []Entry) bool {
	if !slices.ContainsFunc(calls, func(c Call) bool { return c.Outcome == OK }) {
		return true
	}
	for i, c := range calls {
		if slices.ContainsFunc(calls, func(d Call) bool { return d.Outcome == OK && d.End < c.Start }) {
			continue
		}
		rest := slices.Delete(slices.Clone(calls), i, i+1)
		if c.Kind == Read {
			hidden := func(e Entry) bool { return e.Height < c.From || c.Through != 0 && e.Height > c.Through }
			if slices.Equal(c.Saw, slices.DeleteFunc(slices.Clone(log), hidden)) && linearizable(rest, log) {
				return true
			}
			continue
		}
		for height := uint64(1); height <= 5; height++ {
			fits := (len(log) == 0 || log[len(log)-1].Height < height) && (c.Outcome != OK || c.At.Height == height)
			if fits && linearizable(rest, append(slices.Clip(log), Entry{Position{Height: height}, c.Value})) {
				return true
			}
		}
	}
	return false
}

func TestVerdictAgreesWithTryingEveryOrder(t *testing.T) {
	values := []string{"a", "b", "c"}
	seen := map[bool]int{}
	generate := rapid.Custom(func(t *rapid.T) History {
		span := func(around int) (start, end time.Duration) {
			start = time.Duration(3*around + rapid.IntRange(-3, 3).Draw(t, "start"))
			return start, start + time.Duration(rapid.IntRange(0, 6).Draw(t, "length"))
		}
		var h History
		for i, value := range values {
			start, end := span(i)
			h = append(h, rapid.SampledFrom([]Call{submit(start, end, value, uint64(i+1)), timedOut(start, value)}).Draw(t, "submit"))
		}
		for range rapid.IntRange(1, 4).Draw(t, "reads") {
			n := rapid.IntRange(0, 3).Draw(t, "seen")
			start, end := span(n)
			c := read(start, end, values[:n]...)
			c.From, c.Through = rapid.Uint64Range(1, 3).Draw(t, "from"), rapid.Uint64Range(0, uint64(n)).Draw(t, "through")
			c.Saw = slices.DeleteFunc(c.Saw, func(e Entry) bool { return e.Height < c.From || c.Through != 0 && e.Height > c.Through })
			h = append(h, c)
		}
		return h
	})
	for seed := range 1000 {
		h := generate.Example(seed)
		want := linearizable(h, nil)
		seen[want]++
		report, err := Check(t.Context(), h, Options{})
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict != verdict.Violated, "%+v", h)
	}
	require.Greater(t, min(seen[true], seen[false]), 100)
}

// overlapping is a history in which about as many calls overlap as there are clients. Each takes
// effect within its time, but for one in every stale, whose times are moved.
func overlapping(random *rand.Rand, clients, calls, stale int) History {
	var h History
	var log []Entry
	for i := range time.Duration(calls) {
		start, end := i-time.Duration(random.IntN(clients)), i+time.Duration(random.IntN(clients))
		if stale > 0 && random.IntN(stale) == 0 {
			by := time.Duration(random.IntN(6*clients) - 3*clients)
			start, end = start+by, end+by
		}
		c := submit(start, end, fmt.Sprint(i), uint64(len(log)+1))
		if recent := log[max(len(log)-3, 0):]; len(log) > 0 && random.IntN(2) == 0 {
			c = Call{Kind: Read, Start: start, End: end, Outcome: OK, From: recent[0].Height, Saw: recent[:1+random.IntN(len(recent))]}
			if len(c.Saw) < len(recent) {
				c.Through = c.Saw[len(c.Saw)-1].Height
			}
		} else {
			log = append(log, Entry{c.At, c.Value})
		}
		c.Client = int(i) % clients
		h = append(h, c)
	}
	return h
}

func TestVerdictAgreesWithPorcupine(t *testing.T) {
	random, seen := rand.New(rand.NewPCG(1, 2)), map[bool]int{}
	for range 1000 {
		h := overlapping(random, 1+random.IntN(4), 30, 15)
		operations, log := operationsOf(h)
		unordered := make([]placed, len(operations))
		for i, o := range operations {
			unordered[i].operation = o
		}
		want := porcupine.CheckOperations(logModel(log, 0), forPorcupine(unordered))
		seen[want]++
		report, err := Check(t.Context(), h, Options{})
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict == verdict.Holds, "%+v", h)
	}
	require.Greater(t, min(seen[true], seen[false]), 200)
}

// hard has many concurrent reads, of which Porcupine tries every subset before it blames the last.
func hard() History {
	h := History{submit(1, 2, "a", 1)}
	for range 60 {
		h = append(h, read(3, 6, "a"))
	}
	return append(h, read(4, 5))
}

func TestAStaleReadAmongManyIsFoundAndDrawn(t *testing.T) {
	report, err := Check(t.Context(), hard(), Options{HTML: filepath.Join(t.TempDir(), "view.html"), Memory: 1 << 20})
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Contains(t, report.Violations[0].Detail, "the read is stale")
	page, err := os.ReadFile(report.HTML)
	require.NoError(t, err)
	require.Contains(t, string(page), "read from height 1: nothing")
}

func TestBoundsCostOnlyThePicture(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for ctx, memory := range map[context.Context]int64{t.Context(): 1, interrupted: 0} {
		report, err := Check(ctx, hard(), Options{HTML: filepath.Join(t.TempDir(), "view.html"), Memory: memory})
		require.NoError(t, err)
		require.Equal(t, verdict.Violated, report.Verdict)
		require.Empty(t, report.HTML)
	}
}

func TestFailureIsSavedAndDrawn(t *testing.T) {
	const hostile = "</script><img src=x onerror=alert(1)>"
	recorder := NewRecorder(func() func() time.Duration {
		var now time.Duration
		return func() time.Duration { now++; return now }
	}())
	recorder.Submit(0, 0, hostile).Confirmed(Position{Height: 1})
	recorder.Submit(1, 1, "open")
	recorder.Submit(2, 1, "turned away").Refused()
	recorder.Read(0, 2, 1).Saw(nil, 0)
	dir := t.TempDir()
	opts := Options{File: filepath.Join(dir, "out", "run.history.json"), HTML: filepath.Join(dir, "view.html")}

	report, err := SaveAndCheck(t.Context(), recorder.History(), opts)
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Equal(t, [3]int{1, 1, 1}, [3]int{report.Submits, report.Reads, report.Unanswered})
	saved, err := Load(opts.File)
	require.NoError(t, err)
	require.Equal(t, recorder.History(), saved)
	page, err := os.ReadFile(report.HTML)
	require.NoError(t, err)
	require.Contains(t, string(page), "read from height 1: nothing")
	require.NotContains(t, string(page), "<img")
}

func TestLoadNamesTheLine(t *testing.T) {
	const (
		start = `{"becp-history":1,"calls":[` + "\n" + `{"kind":"Read","outcome":"OK","start_ns":0,"end_ns":0},` + "\n"
		timed = start + `{"start_ns":1,"end_ns":2,`
	)
	for text, want := range map[string]string{
		timed + `"kind":"sumbit","outcome":"ok"}]}`:                           `:3: call 2: unknown kind "sumbit" (did you mean "submit"?)`,
		timed + `"kind":"read","outcome":"ok","client":10000}]}`:              ":3: call 2: client must be",
		timed + `"kind":"read","outcome":"ok","form":2}]}`:                    `:3: call 2: unknown field "form"`,
		timed + `"saw":[{"height":1.5}]}]}`:                                   ":3: call 2: height cannot be a JSON number 1.5",
		timed + "\"value\":\"caf\xe9\"}]}":                                    ":3: call 2: its text is not UTF-8",
		start + `{"kind":"read","outcome":"ok","start_ns":5,"end_ns":4}]}`:    ":3: call 2: the call ends before it starts",
		start + `{"kind":"read","outcome":"ok","start_ns":null,"end_ns":4}]}`: `:3: call 2: it needs "start_ns"`,
		start + `{"kind":"read","outcome":"ok","start_ns":0}]}`:               `:3: call 2: an answered call needs "end_ns"`,

		start + `{"kind":`:             ":3: not valid JSON",
		start + "{\"kind\n\":1}":       ":3: not valid JSON",
		`{"becp-history":2}`:           ":1: history version 2 is not supported",
		`{"becp-history":"1"}`:         `:1: history version "1" is not supported`,
		`{"becp-history":1,"call":[]}`: ":1: not a history",
		`[]`:                           ":1: not a history",
	} {
		path := filepath.Join(t.TempDir(), "h.json")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
		_, err := Load(path)
		require.ErrorContains(t, err, want)
	}
}

func TestAnOversizedHistoryIsRefusedUnread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "h.json")
	require.NoError(t, os.WriteFile(path, nil, 0o644))
	require.NoError(t, os.Truncate(path, maxHistoryBytes+1))
	_, err := Load(path)
	require.ErrorContains(t, err, "has 1073741825 bytes, more than the size limit")
}

// BenchmarkCheck has eight clients, whose every fourth call is a read.
func BenchmarkCheck(b *testing.B) {
	const calls = 1_000_000
	h := overlapping(rand.New(rand.NewPCG(1, 2)), 256, calls, 0)
	for b.Loop() {
		report, err := Check(b.Context(), h, Options{})
		require.NoError(b, err)
		require.Equal(b, verdict.Holds, report.Verdict)
	}
	b.ReportMetric(float64(calls*b.N)/b.Elapsed().Seconds(), "calls/s")
}
