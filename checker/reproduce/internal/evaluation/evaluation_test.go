package evaluation

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim"
)

func seedsByPoint(p Plan) map[Point]int {
	seeds := map[Point]int{}
	for _, job := range p.Jobs() {
		seeds[job.Point]++
	}
	return seeds
}

func TestTheFullPlanRunsEveryPublishedFigureWithFiveSeeds(t *testing.T) {
	seeds := seedsByPoint(Plan{Full: true, Seeds: PaperSeeds})
	for f := range published {
		assert.Equal(t, PaperSeeds, seeds[f.Point], f.Point)
	}
	seeds = seedsByPoint(Plan{Full: true, Seeds: 1})
	for _, p := range headline() {
		assert.Equal(t, PaperSeeds, seeds[p], p)
	}
}

func TestTheDefaultPlanHasEverySubjectOfEveryTable(t *testing.T) {
	plan := Plan{Seeds: 1}
	seeds, sweeps := seedsByPoint(plan), plan.sweeps()
	for _, s := range sweeps.all() {
		for _, subject := range s.subjects {
			assert.Equal(t, 1, seeds[s.at(subject, s.xs[0])], "%s by %s", subject, s.axis.label)
		}
	}
}

func TestComparisonsAverageSeedsAndCanFail(t *testing.T) {
	run := func(subject Subject, latency float64, messages int64) Run {
		return Run{Job: Job{Point: standard(subject, 1000)}, Blocks: 29, MostBlocks: 29, Latency: latency, Messages: messages, ForkCalls: 2.7}
	}
	within := map[string]bool{}
	for _, c := range Compare([]Run{run(paper, 9, 1_712_000), run(paper, 10.5, 1_712_000), run(snowman, 8.2, 31_000_000)}) {
		within[string(c.Subject)+" "+c.Measure] = c.Within
	}
	assert.Equal(t, map[string]bool{
		"paper blocks": true, "paper latency (s)": true, "paper messages": false, "paper fork calls": true,
		"snowman blocks": true, "snowman latency (s)": false, "snowman latency from the parent block (s)": true, "snowman messages": true,
	}, within)
}

func TestARunThatConfirmedNothingHasNoLatency(t *testing.T) {
	p := standard(paper, 10)
	mean, _ := resultsOf([]Run{{Job: Job{Point: p}}, {Job: Job{p, 1}, MostBlocks: 1, Latency: 8}}).value(p, latency)
	assert.Equal(t, 8.0, mean)
}

func TestThePublishedRaftCountIsOneAllToAllElectionPlusALine(t *testing.T) {
	for n := 1000; n <= 5000; n += 1000 {
		assert.EqualValues(t, n*n+939*n, published[figure{standard(raft, n), messages}])
	}
}

func TestAJobsCommandNamesEverySettingThatIsNotTheDefault(t *testing.T) {
	job := Job{Point{quorum, 7, 40, 0.2, 3, 4, 0.001, 0.45}, 9}
	assert.Equal(t, "becp sim --rules quorum --nodes 7 --duration 40s --block-prob 0.2 --block-interval 3 "+
		"--latency pareto:4 --loss 0.001 --crash 0.45@100s --seed 9", job.Command())
	assert.Equal(t, "becp sim --protocol raft --nodes 5 --seed 0", Job{Point: standard(raft, 5)}.Command())
}

func TestFingerprintsRepeatAndTellSubjectsApart(t *testing.T) {
	prints, err := Simulator(sim.Run).Fingerprints()
	require.NoError(t, err)
	again, err := Simulator(sim.Run).Fingerprints()
	require.NoError(t, err)
	assert.Equal(t, prints, again)
	distinct := map[string]bool{}
	for _, digest := range prints {
		distinct[digest] = true
	}
	assert.Len(t, distinct, len(subjects))
}

func TestAVersion1JournalIsRead(t *testing.T) {
	const line = `{"version":1,"fingerprint":"00c0ffee","subject":"paxos","nodes":1000,"duration_s":300,"block_prob":0.05,"block_interval":29,` +
		`"pareto_alpha":0,"loss":0,"crashed":0,"seed":1,"blocks":29,"most_blocks":29,"latency_s":0.3,"last_confirmed_s":294.5,"messages":144855,"bytes":8488503,"fork_calls":0}`
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, journalName), []byte(line+"\r\n"), 0o600))
	journal, saved, err := OpenJournal(dir, Fingerprints{paxos: "00c0ffee"})
	require.NoError(t, err)
	require.NoError(t, journal.Close())
	job := Job{standard(paxos, 1000), 1}
	assert.Equal(t, map[Job]Run{job: {job, 29, 29, 0.3, 294.5, 144_855, 8_488_503, 0, nil}}, saved)
}

func TestACauseExplainsOnlyAMissOfItsSize(t *testing.T) {
	for _, c := range []struct {
		run       Run
		measure   *measure
		explained bool
	}{
		{Run{Job: Job{Point: standard(raft, 1000)}, Messages: 1_472_283}, messages, true},
		{Run{Job: Job{Point: standard(raft, 1000)}, Messages: 900_000}, messages, false},
		{Run{Job: Job{Point: standard(raft, 1000)}, Messages: 3_000_000}, messages, false},
		{Run{Job: Job{Point: standard(snowman, 1000)}, Blocks: 29, MostBlocks: 29, Latency: 8.64}, latency, true},
		{Run{Job: Job{Point: standard(snowman, 1000)}, Blocks: 29, MostBlocks: 29, Latency: 2}, latency, false},
		{Run{Job: Job{Point: standard(snowman, 1000)}, Blocks: 29, MostBlocks: 29, Latency: 40}, latency, false},
	} {
		comparisons := Compare([]Run{c.run})
		found := comparisons[slices.IndexFunc(comparisons, func(found Comparison) bool { return found.measure == c.measure })]
		assert.False(t, found.Within)
		assert.Equal(t, c.explained, found.Cause != "", "%+v", c.run)
	}
}

func TestRiskIsTheShareOfSeedsThatBroke(t *testing.T) {
	plan := Plan{Risk: true, Seed: 1, Seeds: 4}
	var runs []Run
	for _, job := range plan.Jobs() {
		if runs = append(runs, Run{Job: job}); job.Subject == paper && job.Nodes == 10 && job.Seed == 2 {
			runs[len(runs)-1].Breaks = []Break{{}, {}}
		}
	}
	assert.Len(t, runs, 4*3*9)
	assert.Equal(t, []string{"BECP paper", "ours", "4", "25", "0", "0", "0"}, sections(plan, runs)[1].Table.Text()[1][1:])
}
