package probe

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// TestMain lets the test binary stand in for a becp binary, with two more ops that misbehave.
func TestMain(m *testing.M) {
	if !slices.Contains(os.Args, Command) {
		os.Exit(m.Run())
	}
	answers["crash"] = func(*question, context.Context) (*Response, error) { panic("planted") }
	answers["hang"] = func(*question, context.Context) (*Response, error) {
		time.Sleep(time.Minute)
		return &Response{}, nil
	}
	if err := Serve(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
}

func TestVersion1IsStillSpoken(t *testing.T) {
	requests, err := os.ReadFile("testdata/requests-v1.jsonl")
	require.NoError(t, err)
	responses, err := os.ReadFile("testdata/responses-v1.jsonl")
	require.NoError(t, err)
	want := slices.Collect(strings.Lines(string(responses)))
	for i, line := range slices.Collect(strings.Lines(string(requests))) {
		var request Request
		require.NoError(t, json.Unmarshal([]byte(line), &request))
		response := respond(t.Context(), request)
		// Prose is free to change.
		if response.Account != nil {
			response.Account.Story = nil
		}
		for i := range response.Finds {
			response.Finds[i].Story, response.Finds[i].Detail = nil, ""
			response.Finds[i].File = regexp.MustCompile(`# becp-finding: .*\n`).ReplaceAllString(response.Finds[i].File, "")
		}
		got, err := json.Marshal(response)
		require.NoError(t, err)
		require.JSONEq(t, want[i], string(got), line)
	}
}

func TestAProcessAnswersAsTheRunningBuildDoesAndOutlivesItsFaults(t *testing.T) {
	program, err := os.Executable()
	require.NoError(t, err)
	p := Process{Program: program}
	defer p.Close()
	rules := Preset(traces.Paper)

	_, err = p.Ask(t.Context(), Request{Op: "crash", Rules: rules})
	require.EqualError(t, err, "it crashed: panic: planted")

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = p.Ask(cancelled, Request{Op: "hang", Rules: rules})
	require.ErrorIs(t, err, context.Canceled)

	for _, op := range []Op{Describe, Fuzz, Generate, Simulate} {
		request := Request{Op: op, Rules: rules, Seed: 1, Runs: 10, Nodes: 4}
		want, err := Answer(t.Context(), request)
		require.NoError(t, err)
		want.Version = Version
		got, err := p.Ask(t.Context(), request)
		require.NoError(t, err)
		require.Equal(t, want, got, op)
	}
}

func TestAnInterruptEndsOnlyTheRequestBeforeIt(t *testing.T) {
	const paper = `"version":1,"rules":{"text":"base='paper'"}`
	var out strings.Builder
	require.NoError(t, Serve(strings.NewReader(`{"op":"fuzz","runs":1000000000,`+paper+`} {"op":"interrupt"} {"op":"describe",`+paper+`}`), &out))
	first, second, _ := strings.Cut(out.String(), "\n")
	require.Contains(t, first, `"incomplete":"interrupted"`)
	require.Contains(t, second, `"name":"paper"`)
}

func TestTheSpecIsComparedUnderTheAuditedRules(t *testing.T) {
	for _, c := range []struct {
		base       traces.Base
		key, value string
		want       string
	}{
		{traces.Repaired, "in-order", "false", "InOrder = FALSE"},
		{traces.Paper, "catch-up", "true", "CatchUp = TRUE"},
		{traces.Quorum, "propagation-quorum", "0.3", "PropagationQuorum = 30"},
		{traces.Quorum, "fresh-pull", "true", "FreshPull = TRUE"},
		{traces.Quorum, "committee", "1", "Committee = 1"},
	} {
		q := question{rules: traces.Preset(c.base)}
		require.NoError(t, q.rules.Set(c.key, c.value))
		for _, name := range specConfigs(c.base) {
			text, err := q.specConfig(name)
			require.NoError(t, err)
			require.Contains(t, text, c.want)
			require.Equal(t, []string{"INVARIANT Validity\n"}, formulas.FindAllString(text, -1))
		}
	}
}
