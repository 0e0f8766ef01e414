//go:build full

package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/chaos"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestAShortChaosCampaignHolds(t *testing.T) {
	var report chaos.Report
	status := runBecp(t, &report, "chaos", "--seed", "3", "--kills", "10", "--out", t.TempDir())
	require.Equal(t, verdict.Holds, report.Verdict, "%+v", report)
	require.Zero(t, status)
	require.GreaterOrEqual(t, report.Faults["kill"], 10)
	for _, fault := range chaos.Faults() {
		require.Positive(t, report.Faults[fault], fault)
	}
	require.Positive(t, min(report.Acknowledged, report.Events, report.Reads))
	require.Positive(t, report.Packets.Forwarded)
}

func smallCampaign(t *testing.T, program string, faults ...chaos.Fault) chaos.Options {
	return chaos.Options{Program: program, Rules: traces.Preset(traces.Quorum), Nodes: 3, Clients: 4, Seed: 1, Faults: faults, Out: t.TempDir()}
}

func chaosChecks(t *testing.T, options chaos.Options) (*chaos.Report, map[string]verdict.Verdict) {
	report, err := chaos.Run(t.Context(), options)
	require.NoError(t, err)
	checks := map[string]verdict.Verdict{}
	for _, c := range report.Checks {
		checks[c.Name] = c.Verdict
	}
	return report, checks
}

// The planted fault: each start puts back the store as it was first made, and tells the node to go on all the same.
func TestChaosCatchesNodesThatForgetTheirDisk(t *testing.T) {
	forgetful := wrapProgram(t, `if [ -e "$3/blank" ]; then cp "$3/blank" "$3/store.db"; "`+becpProgram(t)+`" recover --dir "$3" --accept-loss >&2;
		else cp "$3/store.db" "$3/blank"; fi`)
	options := smallCampaign(t, forgetful, "kill")
	options.Nodes, options.Kills = 1, 2
	report, checks := chaosChecks(t, options)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Positive(t, report.Lost)
	for _, name := range []string{"ledgers", "conformance", "linearizability"} {
		require.Equal(t, verdict.Violated, checks[name], name)
	}
}

// The planted fault: any one node is a quorum.
func TestChaosCatchesAFork(t *testing.T) {
	options := smallCampaign(t, becpProgram(t), "partition")
	options.Rules.PropagationQuorum, options.Rules.AgreementQuorum = traces.One/10, traces.One/10
	options.Time, options.Settle = 2*time.Second, 5*time.Second
	report, checks := chaosChecks(t, options)
	require.Equal(t, verdict.Violated, checks["ledgers"])
	require.Equal(t, verdict.Violated, checks["conformance"])
	var broken []traces.Invariant
	for _, v := range report.Violations {
		broken = append(broken, v.Invariant)
	}
	require.Contains(t, broken, traces.AgreementOnChain)
}

func TestChaosCatchesANodeThatDoesNotComeBack(t *testing.T) {
	options := smallCampaign(t, wrapProgram(t, `[ -e "$3/ran" ] && rm "$3/store.db"; touch "$3/ran"`), "kill")
	options.Kills = 1
	report, checks := chaosChecks(t, options)
	require.Equal(t, verdict.Violated, checks["nodes"])
	require.Contains(t, report.Violations[0].Detail, "did not come back from kill -9")
}

func TestChaosCutShortIsInconclusive(t *testing.T) {
	options := smallCampaign(t, becpProgram(t), "kill")
	options.Kills, options.Time = 1000, 500*time.Millisecond
	report, _ := chaosChecks(t, options)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	require.Contains(t, report.Reason, "of 1000 kills")
}

func TestChaosWhoseFaultsTouchNothingIsInconclusive(t *testing.T) {
	options := smallCampaign(t, becpProgram(t), "partition", "loss")
	options.Nodes, options.Time = 1, time.Second
	report, _ := chaosChecks(t, options)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	require.Equal(t, "no fault touched a node or a packet", report.Reason)
}
