package conform

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// written returns the trace of one of two nodes, from events without their seq.
func written(node int, batched bool, events ...string) []byte {
	text := fmt.Appendf(nil, `{"becp-trace":1,"node":%d,"members":2,"rules":"quorum","batched":%t}`+"\n", node, batched)
	for i, e := range events {
		text = fmt.Appendf(text, `{"seq":%d,"step":%s}`+"\n", i+1, e)
	}
	return text
}

func idle(ticks int) string { return fmt.Sprintf(`"state":{"ticks":%d,"tip":0,"pref":0}`, ticks) }

func message(id int, kind string, from, to int) string {
	return fmt.Sprintf(`{"id":%d,"kind":%q,"from":%d,"to":%d}`, id, kind, from, to)
}

func push(id, from, ticks int) string {
	return fmt.Sprintf(`"tick","peer":%d,"send":%s,%s`, 1-from, message(id, "push", from, 1-from), idle(ticks))
}

func receipt(m string) string { return fmt.Sprintf(`"receive","message":%s,%s`, m, idle(0)) }

func dropped(id, from, to int) string {
	return fmt.Sprintf(`"drop","id":%d,"from":%d,"to":%d,"reason":"lost"`, id, from, to)
}

// Node 1 has pushed messages 2 and 4 to node 0.
func TestEachRefusalHasAFailingCase(t *testing.T) {
	sender := written(1, false, push(2, 1, 1), push(4, 1, 2))
	restart := func(ticks int) string { return `"restart","head":0,` + idle(ticks) }
	for want, events := range map[string][]string{
		"stop: a tick follows a stop":                    {`"stop"`, dropped(2, 1, 0), push(1, 0, 1)},
		"tick: node 0 picks itself":                      {`"tick","peer":0,` + idle(1)},
		"tick: state.ticks is 2":                         {push(1, 0, 2)},
		"send: the message has id 5, but ids must rise":  {push(5, 0, 1), push(5, 0, 2)},
		"receipt: node 0 receives a message from node 0": {receipt(message(1, "pull", 0, 0))},
		"receipt: node 0 receives a message from node 1": {receipt(message(2, "pull", 1, 1))},
		"receipt: node 1 sent no message with id 3":      {receipt(message(3, "pull", 1, 0))},
		"receipt: message 2 is not what was sent":        {receipt(message(2, "pull", 1, 0))},
		"receive push: send is nothing":                  {receipt(message(2, "push", 1, 0))},
		"drop: node 0 drops a message from node 0":       {dropped(0, 0, 0)},
		"drop: node 0 drops a message from node -1":      {dropped(2, -1, 0)},
		"drop: node 0 sent no message with id 7":         {push(1, 0, 1), dropped(7, 0, 1)},
		"commit: a commit is recorded, but the header":   {push(1, 0, 1), `"commit"`},
		"restart: head is block 1":                       {`"restart","blocks":[` + firstBlock(false) + `],"head":1,` + idle(0)},
		"block: the hash of block 1":                     {`"restart","blocks":[` + firstBlock(true) + `],"head":1,` + idle(0)},
		"format: ":                                       {`"restart","head":9,` + idle(0)},
		"":                                               {push(1, 0, 1), dropped(1, 0, 1), `"stop"`, dropped(4, 1, 0), restart(0), push(3, 0, 1)},
	} {
		report := files{written(0, false, events...), sender}.check(t)
		if want == "" {
			require.Equal(t, verdict.Holds, report.Verdict)
			continue
		}
		require.NotEmpty(t, report.Violations, want)
		require.Contains(t, report.Violations[0].Detail, fmt.Sprintf("node0.jsonl:%d: %s", len(events)+1, want))
	}
	report := files{written(0, true, push(1, 0, 1), `"commit","through":2`), nil}.check(t)
	require.Contains(t, report.Violations[0].Detail, "commit: event 2 commits through event 2")
}

func firstBlock(forged bool) string {
	b := blockOn(genesis, 1, 0)
	if forged {
		b.Time++
	}
	return fmt.Sprintf(`{"ref":1,"height":1,"proposer":1,"time":%d,"parent":"%v","payload":"%v","hash":"%v"}`, b.Time, b.Parent, b.Payload, b.Hash)
}

func TestNodesThatEachReceiveBeforeTheOtherSendsAreACycle(t *testing.T) {
	for ahead := range 2 {
		var f files
		for node := range 2 {
			id := 1
			if node == ahead {
				id = 9
			}
			f = append(f, written(node, false, receipt(message(id, "pull", 1-node, node)), push(10-id, node, 1)))
		}
		d := f.check(t).Divergence
		require.Equal(t, []any{"cause", traces.NodeID(ahead)}, []any{d.Rule, d.Node})
	}
}

func TestTheOrderOfTheFilesChangesNothing(t *testing.T) {
	rules := brisk(traces.Quorum)
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	f := record(t, rules, 1, 200, nil)
	var reports []*Report
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}} {
		var sources []Source
		for _, node := range order {
			sources = append(sources, Source{fmt.Sprint(node), bytes.NewReader(f[node])})
		}
		report, err := Check(t.Context(), sources, Options{})
		require.NoError(t, err)
		reports = append(reports, report)
	}
	require.Equal(t, verdict.Violated, reports[0].Verdict)
	require.Equal(t, reports[0], reports[1])
}

// After missing steps, a restart may have moved on from the last state in the trace, but may have lost nothing of it.
func TestWhatMissingStepsMayLeadTo(t *testing.T) {
	early := blockOn(genesis, 1, 1)
	tied := map[string]*traces.Block{"time": blockOn(genesis, 1, 2), "proposer": new(*early), "hash": new(*early)}
	tied["proposer"].Proposer, tied["proposer"].Hash = 2, traces.Hash{}
	copy(tied["hash"].Hash[:], strings.Repeat("\xff", 32))
	leads := func(base traces.Base, from, to traces.State) bool {
		n := node{settled: from, ledger: ledger{head: from.Tip}}
		n.model.Rules.Base = base
		return n.mayLeadTo(&traces.Event{State: to, Head: to.Tip})
	}
	slot := func(b *traces.Block, round, lock uint64) traces.State {
		return traces.State{Tip: genesis, Pref: b, Slots: []traces.Slot{{Block: b, Round: round, Lock: lock}}}
	}
	entry := func(b *traces.Block, phase traces.Phase) traces.State {
		return traces.State{Tip: genesis, Pref: b, Entries: []traces.Entry{{Block: b, Phase: phase}}}
	}
	on := func(tip *traces.Block) traces.State { return traces.State{Tip: tip, Pref: tip} }
	oneWay := func(base traces.Base, from, to traces.State, name string) {
		require.True(t, leads(base, from, to), name)
		require.False(t, leads(base, to, from), name)
	}
	for name, late := range tied {
		oneWay(traces.Quorum, slot(late, 1, 0), slot(early, 1, 0), name)
		oneWay(traces.Quorum, slot(early, 1, 0), slot(late, 2, 0), name)
		oneWay(traces.Paper, entry(late, traces.Agreement), entry(early, traces.Propagation), name)
	}
	oneWay(traces.Quorum, slot(early, 2, 1), slot(early, 2, 2), "lock")
	oneWay(traces.Quorum, on(genesis), slot(early, 1, 0), "slot")
	oneWay(traces.Quorum, slot(early, 1, 1), on(early), "tip")
	oneWay(traces.Quorum, on(genesis), traces.State{Tip: genesis, Pref: genesis, Marker: marker}, "marker")
	oneWay(traces.Paper, entry(early, traces.Propagation), entry(early, traces.Agreement), "phase")
	oneWay(traces.Paper, on(genesis), entry(early, traces.Propagation), "entry")
	require.False(t, leads(traces.Quorum, on(early), on(tied["time"])), "another tip")
	require.False(t, leads(traces.Quorum, on(early), on(blockOn(tied["time"], 2, 0))), "a child of another tip")

	kept, change := slot(blockOn(early, 2, 0), 1, 1), *early
	change.Change.Kind = traces.Add
	require.False(t, leads(traces.Quorum, kept, on(early)))
	require.True(t, leads(traces.Quorum, kept, on(&change)), "a change drops every slot")
	kept.Marker = marker
	require.True(t, leads(traces.Quorum, kept, on(early)), "and so does the marker")
}
