package traces

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func sampleHeader() Header {
	rules := Preset(Repaired)
	rules.Psi, rules.Epsilon, rules.InOrder, rules.Claims = 3, One/50, false, []Invariant{Validity}
	return Header{Node: 1, Members: 70, Rules: rules, Cluster: `a "b" <c>`, Batched: true}
}

// sampleEvents has every kind of event and every field. It is no run of the rules.
func sampleEvents() []Event {
	a := &Block{Height: 1, Proposer: 69, Time: math.MaxUint64, Parent: traceGenesis.Hash, Payload: Hash{1}, Hash: Hash{2}}
	b := &Block{Height: 2, Time: 1 << 53, Parent: a.Hash, Hash: Hash{3}}
	entries := []Entry{{a, NoNode, Agreement, 2, Mass{1, 1<<53 + 1, 0, 4}}, {b, 69, Confirmed, 0, Mass{}}}
	slots := []Slot{{b, 3, 2, Voters{0b101, 0b100000}}}
	empty := State{Tip: traceGenesis, Pref: traceGenesis}
	full := State{Ticks: 5, V: 6, W: 7, Tip: a, Pref: b, Entries: entries, Slots: slots}
	return []Event{
		{Kind: EventTick, Input: Input{Kind: Tick, Peer: NoNode}, State: empty},
		{Kind: EventPropose, Input: Input{Time: 9, Payload: Hash{1}}, State: full},
		{
			Kind: EventReceive, Input: Input{Kind: Receive, Message: &Message{Push, 0, 1, 8, 0, []*Block{a}, entries, slots}}, Received: 140,
			Output: Output{Send: &Message{Kind: Pull, From: 1}, Confirmed: []*Block{a, b}}, Sent: 211, State: full,
		},
		{Kind: EventCommit, Through: 2},
		{Kind: EventCommit, Through: 4},
		{Kind: EventDrop, Drop: Drop{1, 0, 211, DropUnreachable}},
		{Kind: EventStop},
		{Kind: EventRestart, Head: b, State: full},
	}
}

func recordAll(tb testing.TB, r *Recorder, events []Event) {
	for _, e := range events {
		switch e.Kind {
		case EventRestart:
			r.Restart(&e.State, e.Head)
		case EventCommit:
			require.NoError(tb, r.CommitThrough(e.Through))
		case EventDrop:
			r.Drop(e.Drop)
		case EventStop:
			r.Stop()
		default:
			require.Equal(tb, e.Sent, r.Step(&e.Input, e.Received, &e.Output, &e.State))
		}
	}
	require.NoError(tb, r.Flush())
}

func readAll(text []byte) (r *Reader, events []Event, err error) {
	if r, err = NewReader("t.jsonl", bytes.NewReader(text)); err != nil {
		return nil, nil, err
	}
	for {
		var e Event
		if err := r.Read(&e); errors.Is(err, io.EOF) {
			return r, events, nil
		} else if err != nil {
			return r, events, err
		}
		events = append(events, e)
	}
}

func requireSample(t *testing.T, text []byte) {
	t.Helper()
	r, events, err := readAll(text)
	require.NoError(t, err)
	require.Equal(t, sampleHeader(), r.Header)
	require.Zero(t, r.Torn())
	require.Len(t, events, len(sampleEvents()))
	for i, want := range sampleEvents() {
		got := events[i]
		want.Seq, want.Input.Kind = uint64(i+1), InputKind(want.Kind)
		got.Line, got.Blocks, got.received, got.sent = 0, nil, Message{}, Message{}
		require.Equal(t, want, got)
	}
}

func storedSample(tb testing.TB) []byte {
	text, err := os.ReadFile("testdata/v1.trace")
	require.NoError(tb, err)
	return text
}

func gzipped(text []byte) []byte {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = w.Write(text)
	w.Close()
	return b.Bytes()
}

func TestVersionOneIsWrittenAndRead(t *testing.T) {
	var b bytes.Buffer
	recordAll(t, NewRecorder(&b, sampleHeader()), sampleEvents())
	require.Equal(t, string(storedSample(t)), b.String())
	requireSample(t, b.Bytes())
}

func TestTraceIsReadAsOthersWriteIt(t *testing.T) {
	text := string(storedSample(t))
	replace := func(pairs ...string) []byte { return []byte(strings.NewReplacer(pairs...).Replace(text)) }
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(replace("\n", "\r\n"))
	require.NoError(t, err)
	var reordered []byte
	for line := range strings.Lines(text) {
		var fields map[string]json.RawMessage
		require.NoError(t, json.Unmarshal([]byte(line), &fields))
		blocks := fields["blocks"]
		delete(fields, "blocks")
		sorted, err := json.Marshal(fields)
		require.NoError(t, err)
		if blocks != nil {
			sorted = slices.Concat(sorted[:len(sorted)-1], []byte(`,"blocks":`), blocks, []byte("}"))
		}
		reordered = append(append(reordered, sorted...), '\n')
	}
	for name, variant := range map[string][]byte{
		"byte-order mark":  []byte("\ufeff" + text),
		"UTF-16":           utf16,
		"gzipped UTF-16":   gzipped(utf16),
		"gzip in two":      slices.Concat(gzipped([]byte(text[:300])), gzipped([]byte(text[300:]))),
		"CR":               replace("\n", "\r"),
		"blank lines":      replace("\n", " \n\t\n\n"),
		"no final newline": []byte(strings.TrimSpace(text)),
		"spaces":           replace(`":`, "\" :\t", `,`, ` , `, `[`, `[ `, `}`, ` }`),
		"key order":        reordered,
		"letter case":      replace(`"step"`, `"Step"`, `"tick"`, `"TICK"`, `"repaired"`, `"Repaired"`, `"node"`, `"NODE"`),
		"escapes":          replace(`"push"`, `"p\u0075sh"`, `"seq"`, `"s\u0065q"`),
		"other numbers":    replace(`"ticks":5`, `"ticks":"5"`, `"v":6`, `"v":6.0`, `"id":140`, `"id":1.4e2`, `"18446744073709551615"`, `18446744073709551615`),
		"nulls and extras": replace(`"peer":-1`, `"peer":-1,"send":null,"x-clock":{"a":[1,"}"]},"confirmed": null`),
	} {
		t.Run(name, func(t *testing.T) { requireSample(t, variant) })
	}
}

func TestBadTraceNamesLineAndCause(t *testing.T) {
	text := string(storedSample(t))
	for _, c := range []struct {
		old, new, want string
		flaw           bool
	}{
		{`"becp-trace":1`, `"becp-trace":3`, ":1: trace version 3 is not supported", false},
		{`{"becp-trace"`, "{\n\"becp-trace\"", ":1: not a trace", false},
		{`"members":70`, `"members":100001`, `:1: "members" is 100001, which is above the limit of 100000`, false},
		{`"members":70`, `"members":1`, ":1: node 1 is not one of the 1 members", false},
		{`"psi"`, `"pis"`, `:1: rules: unknown key "pis" (did you mean "psi"?)`, false},
		{`"peer"`, `"pere"`, `:2: unknown key "pere" (did you mean "peer"?)`, false},
		{`"peer":-1`, `"peer":-1,"peer":2`, `:2: the key "peer" comes twice`, false},
		{`"peer":-1`, `"peer":[]`, ":2: column 31: expected a number", false},
		{`"pref":0}}`, `"pref":0}`, ":2: column 70: expected a comma or }, found the end of the line", false},
		{`"pref":0}}`, `"pref":0}}}`, ":2: column 71: expected the end of the line", false},
		{`"peer":-1`, `"peer":70`, `:2: "peer" is 70, which is not from -1 to 69`, true},
		{`"peer":-1,`, ``, `:2: a tick needs "peer"`, true},
		{`"peer":-1`, `"peer":-1,"head":0`, `:2: a tick cannot have "head"`, true},
		{`"tip":0`, `"tip":9`, `:2: "tip" names block 9, which no line so far spells out`, true},
		{`"ticks":0,`, ``, `:2: "ticks" is missing`, true},
		{`"ticks":0`, `"ticks":18446744073709551616`, "not exactly a whole number of 64 bits", true},
		{`"9007199254740993"`, `9.007199254740993e15`, "not exactly a whole number of 64 bits", true},
		{`"ref":1`, `"ref":65536`, `:3: "ref" is 65536, which is above the limit of 65535`, true},
		{`"slots":[`, `"slots":[` + strings.Repeat(`{"block":0,"round":1,"lock":0,"voters":[]},`, maxTraceSlots), "limit of 4096 slots", false},
		{`"peer"`, strings.Repeat(" ", maxTraceLineBytes) + `"peer"`, ":2: a line is longer than the line length limit", false},
	} {
		require.Contains(t, text, c.old)
		_, _, err := readAll([]byte(strings.Replace(text, c.old, c.new, 1)))
		require.ErrorContains(t, err, c.want)
		_, flaw := errors.AsType[*FlawError](err)
		require.Equal(t, c.flaw, flaw, c.want)
	}

	blank := gzipped([]byte(strings.Repeat(" ", 1<<22) + "\n"))
	_, _, err := readAll(slices.Concat(gzipped([]byte(text)), bytes.Repeat(blank, 200)))
	require.ErrorContains(t, err, "decompressed size limit")

	damaged := gzipped([]byte(text))
	damaged[len(damaged)-6]++
	_, _, err = readAll(damaged)
	require.ErrorContains(t, err, "checksum")
}

// A kill may leave any prefix of the file.
func TestTraceCutAnywhereReadsAndContinues(t *testing.T) {
	for _, name := range []string{"t.jsonl", "t.jsonl.gz"} {
		path := filepath.Join(t.TempDir(), "new", name)
		r, err := OpenRecorder(path, sampleHeader())
		require.NoError(t, err)
		recordAll(t, r, sampleEvents())
		whole, err := os.ReadFile(path) // as a kill leaves it, without Close
		require.NoError(t, err)
		require.NoError(t, r.Close())
		requireSample(t, whole)

		for size := 0; size < len(whole); size += 1 + size/20 {
			reader, before, err := readAll(whole[:size])
			if !errors.Is(err, ErrNoHeader) {
				require.NoError(t, err, "%s cut at %d", name, size)
				require.Contains(t, []int{0, len(before) + 2}, reader.Torn())
			}
			require.NoError(t, os.WriteFile(path, whole[:size], 0o644))
			r, err = OpenRecorder(path, sampleHeader())
			require.NoError(t, err, "%s cut at %d", name, size)
			recordAll(t, r, sampleEvents()[7:])
			require.NoError(t, r.Close())

			text, err := os.ReadFile(path)
			require.NoError(t, err)
			_, after, err := readAll(text)
			require.NoError(t, err)
			require.GreaterOrEqual(t, len(after), len(before))
			last := after[len(after)-1]
			require.Equal(t, uint64(len(after)), last.Seq)
			require.Equal(t, sampleEvents()[7].State, last.State)
		}
	}
}

func TestRecorderLeavesOtherFilesAlone(t *testing.T) {
	other := sampleHeader()
	other.Node++
	for name, content := range map[string][]byte{
		"other.jsonl": headerLine(&other), "other.jsonl.gz": gzipped(headerLine(&other)), "notes": []byte("x"), "notes.gz": []byte("x"),
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, content, 0o644))
		_, err := OpenRecorder(path, sampleHeader())
		require.ErrorContains(t, err, path)
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, content, after)
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Len(t, left, 1)
	}
}

func TestFailedWriteEndsTheTrace(t *testing.T) {
	in, out := io.Pipe()
	in.Close()
	r := NewRecorder(out, sampleHeader())
	require.ErrorIs(t, r.Commit(), io.ErrClosedPipe)
	require.ErrorIs(t, r.Close(), io.ErrClosedPipe)
}

func TestReferencesAreReused(t *testing.T) {
	var b bytes.Buffer
	r := NewRecorder(&b, sampleHeader())
	var written []Event
	for i, tip := uint64(1), traceGenesis; i <= 3*refsBeforeReuse; i++ {
		pref := &Block{Height: i, Hash: SchedulePayload(0, i)}
		written, tip = append(written, Event{Kind: EventRestart, State: State{Tip: tip, Pref: pref}}), pref
	}
	recordAll(t, r, written)
	reader, read, err := readAll(b.Bytes())
	require.NoError(t, err)
	require.LessOrEqual(t, len(reader.decoder.refs), refsBeforeReuse+2)
	for i := range written {
		require.Equal(t, written[i].State, read[i].State)
	}
}

func TestSchemaDescribesTheTraces(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("trace.schema.json")
	require.NoError(t, err)
	validate := func(line string) error {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(line))
		require.NoError(t, err)
		return schema.Validate(value)
	}
	golden, err := filepath.Glob("golden/*/node2.jsonl")
	require.NoError(t, err)
	require.Len(t, golden, 2)
	for _, path := range append(golden, "testdata/v1.trace", "testdata/v2.trace") {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		for line := range strings.Lines(string(text)) {
			require.NoError(t, validate(line), path)
		}
	}
	receive := strings.Split(string(storedSample(t)), "\n")[3]
	for old, wrong := range map[string]string{
		`"receive"`: `"tick"`, `"push"`: `"shove"`, `"round"`: `"rund"`, `"ticks":5`: `"ticks":5,"tocks":1`, `"9007199254740993"`: `9007199254740993`,
	} {
		require.Contains(t, receive, old)
		require.Error(t, validate(strings.Replace(receive, old, wrong, 1)), wrong)
	}
}

func BenchmarkRecorder(b *testing.B) {
	text, err := os.ReadFile("golden/quorum/node0.jsonl")
	require.NoError(b, err)
	reader, events, err := readAll(text)
	require.NoError(b, err)
	events = slices.DeleteFunc(events, func(e Event) bool { return e.Kind >= EventRestart })
	r := NewRecorder(io.Discard, reader.Header)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		e := &events[i%len(events)]
		r.Step(&e.Input, e.Received, &e.Output, &e.State)
	}
}
