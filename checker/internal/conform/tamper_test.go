package conform

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// scalar matches a number or a string that is a value and not a key.
var scalar = regexp.MustCompile(`(-?\d+|"[^"]*")[,\]}]`)

// others returns wrong values that could pass for the given one.
func others(value string) []string {
	if n, err := strconv.Atoi(value); err == nil {
		return []string{strconv.Itoa(n + 1), strconv.Itoa(n - 1)}
	}
	if len(value) == 66 {
		return []string{value[:9] + map[bool]string{true: "1", false: "0"}[value[9] == '0'] + value[10:]}
	}
	for _, names := range [][]string{
		{`"push"`, `"pull"`}, {`"propagation"`, `"agreement"`, `"confirmed"`},
		// A commit that changes nothing is as good as a stop, so those two are not neighbours.
		{`"propose"`, `"tick"`, `"receive"`, `"commit"`, `"restart"`, `"stop"`, `"drop"`},
	} {
		if i := slices.Index(names, value); i >= 0 {
			return []string{names[(i+1)%len(names)], names[(i+len(names)-1)%len(names)]}
		}
	}
	return []string{`"other"`}
}

// stopped returns a run that ends in good order. Then no last line is a matter of choice.
func stopped(tb testing.TB, base traces.Base, seed uint64, moves int) files {
	return record(tb, brisk(base), seed, 0, func(c *cluster) {
		for range moves {
			c.move()
		}
		for _, m := range c.members {
			c.step(m, traces.Input{Kind: traces.Tick, Peer: traces.NoNode}, 0)
			m.recorder.Stop()
		}
	})
}

// isFree reports whether a value is the node's own to choose, so that another may be as good:
// the id of a send that nobody received, or how far a write in the background had got.
func isFree(f files, line []byte, at int, value string) bool {
	before := line[:at]
	sentOnly := bytes.HasSuffix(before, []byte(`"send":{"id":`)) && bytes.Count(bytes.Join(f, nil), []byte(`"id":`+value+`,`)) == 1
	return sentOnly || bytes.HasSuffix(before, []byte(`"through":`))
}

func TestChangingAnyOneFieldIsCaught(t *testing.T) {
	for _, base := range traces.Bases() {
		f := stopped(t, base, 4, 170)
		require.Equal(t, verdict.Holds, f.check(t).Verdict)
		require.Positive(t, f.check(t).Height)
		const node = 1
		for i, line := range f.lines(node)[1:] {
			for _, match := range scalar.FindAllSubmatchIndex(line, -1) {
				start, end := match[2], match[3]
				value := string(line[start:end])
				if isFree(f, line, start, value) {
					continue
				}
				wrong, lines := others(value), f.lines(node)
				lines[i+1] = slices.Concat(line[:start], []byte(wrong[i%len(wrong)]), line[end:])
				require.NotEqual(t, verdict.Holds, f.with(node, lines...).check(t).Verdict, "%s, at column %d:\n%s", base, start+1, lines[i+1])
			}
		}
	}
}

var seqField = regexp.MustCompile(`^{"seq":\d+`)

// renumbered hides a change from the check of seq, which would catch every one.
func renumbered(lines [][]byte) [][]byte {
	lines = slices.Clone(lines)
	for i := range lines {
		lines[i] = seqField.ReplaceAll(lines[i], fmt.Appendf(nil, `{"seq":%d`, i))
	}
	return lines
}

var stateField = regexp.MustCompile(`"state":.*?}(,"blocks"|}\n)`)

// matters reports whether a line is a step that reaches a new state, which the step after it shows.
func matters(lines [][]byte, i int) bool {
	state := func(i int) []byte {
		return bytes.TrimSuffix(bytes.TrimSuffix(stateField.Find(lines[i]), []byte(`,"blocks"`)), []byte("}\n"))
	}
	isTick := func(i int) bool { return bytes.Contains(lines[i], []byte(`"step":"tick"`)) }
	return len(state(i-1)) > 0 && len(state(i)) > 0 && !bytes.Equal(state(i-1), state(i)) && isTick(i+1)
}

func TestRemovingOrSwappingEventsIsCaught(t *testing.T) {
	type change struct {
		base       traces.Base
		seed       uint64
		node, line int
	}
	generate := rapid.Custom(func(t *rapid.T) change {
		return change{rapid.SampledFrom(traces.Bases()).Draw(t, "rules"), rapid.Uint64().Draw(t, "seed"),
			rapid.IntRange(0, 2).Draw(t, "node"), rapid.IntRange(0, 1000).Draw(t, "line")}
	})
	hidden := 0
	for example := range 200 {
		c := generate.Example(example)
		f := stopped(t, c.base, c.seed, 150)
		lines := f.lines(c.node)
		i := 1 + c.line%(len(lines)-2)
		removed, repeated, swapped := slices.Delete(slices.Clone(lines), i, i+1), slices.Insert(slices.Clone(lines), i, lines[i]), slices.Clone(lines)
		swapped[i], swapped[i+1] = lines[i+1], lines[i]
		for _, changed := range [][][]byte{removed, repeated, swapped} {
			require.NotEqual(t, verdict.Holds, f.with(c.node, changed...).check(t).Verdict, "%+v", c)
		}
		if matters(lines, i) {
			hidden++
			for _, changed := range [][][]byte{removed, swapped} {
				require.Equal(t, verdict.Violated, f.with(c.node, renumbered(changed)...).check(t).Verdict, "%+v renumbered", c)
			}
		}
	}
	require.Greater(t, hidden, 20)
}

// A node whose file is missing could have sent anything, and the model must bear it.
func TestMessagesTakenOnTrustNeverPass(t *testing.T) {
	for _, base := range traces.Bases() {
		f := stopped(t, base, 4, 100)
		for i, line := range f.lines(1) {
			for _, match := range scalar.FindAllSubmatchIndex(line, -1) {
				if lines := f.lines(1); bytes.Contains(line, []byte(`"message"`)) {
					lines[i] = slices.Concat(line[:match[2]], []byte("0"), line[match[3]:])
					if report, err := (files{nil, bytes.Join(lines, nil)}).try(t, Options{}); err == nil {
						require.NotEqual(t, verdict.Holds, report.Verdict)
					}
				}
			}
		}
	}
}
