package checker_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func ExampleFuzz() {
	report, err := checker.Fuzz(context.Background(), checker.FuzzOptions{Rules: traces.Preset(traces.Quorum), Seed: 1, Runs: 20})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict, "in", report.Schedules, "schedules")
	// Output: holds in 20 schedules
}

func ExampleReplay() {
	const text = "becp-schedule 1\nrules quorum\nnodes 2\npropose 0\ntick 0 1\ndeliver 0 1\n"
	schedule, err := traces.ReadSchedule("example", strings.NewReader(text))
	if err != nil {
		log.Fatal(err)
	}
	report, err := checker.Replay(context.Background(), schedule, checker.ReplayOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict)
	fmt.Println(report.Story[0])
	// Output:
	// holds
	// step 1: node 0 proposes block 1 of node 0 (t=0, 1966) on genesis
}

// This invariant is too strong: a node may well give up a block that it has not confirmed.
func ExampleProperties() {
	loyal := checker.Invariant{Name: "loyal", Check: func(s *checker.Step) error {
		if s.After.Pref.Height == s.Before.Pref.Height && s.After.Pref.Hash != s.Before.Pref.Hash {
			return fmt.Errorf("node %d changed its mind", s.Node)
		}
		return nil
	}}
	out, err := os.MkdirTemp("", "becp")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(out)

	report, _ := checker.Fuzz(context.Background(), checker.FuzzOptions{
		Rules: traces.Preset(traces.Quorum), Runs: 20, Nodes: 3, Out: out,
		Properties: &checker.Properties{Invariants: []checker.Invariant{loyal}},
	})
	for _, v := range report.Violations {
		fmt.Println(v.Invariant, "broke in", v.Steps, "steps")
	}
	// Output: loyal broke in 4 steps
}

// machine stands for your own node. This one borrows the model's rules.
type machine struct {
	rules  model.Node
	state  traces.State
	ledger traces.Chain
}

func (m *machine) Step(in traces.Input) (traces.State, traces.Output, error) {
	var out traces.Output
	m.state, out = m.rules.Step(m.state, in, &m.ledger)
	m.ledger.Record(out.Confirmed...)
	return m.state, out, nil
}

func ExampleImplementation() {
	mine := &checker.Implementation{New: func(rules traces.Rules, members int, id traces.NodeID) checker.Machine {
		node := model.Node{Rules: rules, Members: members, ID: id}
		return &machine{rules: node, state: node.Init()}
	}}
	report, err := checker.Fuzz(context.Background(), checker.FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 20, Impl: mine})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict, "without", report.LeftOut)
	// Output: holds without [changes committee abstain fresh-pull]
}
