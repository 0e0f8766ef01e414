// Package campaign runs many attacks in parallel. Each run depends only on the seed and
// its own number, and results are combined in a way that ignores order, so neither
// the number of workers nor the split into shards changes the outcome.
package campaign

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/traces"
)

// MaxWorkers is the most workers that a user may ask a campaign or a search for.
const MaxWorkers = 4096

// Plan describes a campaign.
type Plan struct {
	Rules   traces.Rules
	Seed    uint64
	Runs    int // of all shards together
	Nodes   int // 0 lets each run draw its own number
	Shard   shard.Shard
	Workers int // 0 means one for each core
	Sides   lockstep.Sides
	// SidesOfWorker, if set, is called once by each worker, for sides that run one world at a time.
	SidesOfWorker func() lockstep.Sides
	// Enough, if set, is told the tally after each run, and may end the campaign.
	Enough func(*Tally) bool
}

// Rank says which run showed a break. Of two runs that break one invariant the lower rank is
// kept: the one within the paper's assumptions, then the shorter, then the earlier.
type Rank struct {
	Faults bool `json:"faults"`
	Length int  `json:"length"` // before shrinking
	Run    int  `json:"run"`
}

// Less reports whether r is the better one to keep.
func (r Rank) Less(other Rank) bool {
	if r.Faults != other.Faults {
		return other.Faults
	}
	return cmp.Or(cmp.Compare(r.Length, other.Length), cmp.Compare(r.Run, other.Run)) < 0
}

// Find is the best run so far that breaks an invariant, cut at the break.
type Find struct {
	Rank
	Schedule *traces.Schedule
	Detail   string
}

// Tally is what a campaign has found.
type Tally struct {
	Schedules int
	Sizes     map[int]int // schedules by their number of nodes
	Coverage  lockstep.Coverage
	Finds     map[traces.Invariant]Find
}

// Attack makes and runs the schedule of one run.
func (p *Plan) Attack(run int) (*traces.Schedule, *lockstep.World) {
	nodes := p.Nodes
	if nodes == 0 {
		nodes = adversary.DrawSize(adversary.Seeded(^p.Seed, run))
	}
	return adversary.Attack(adversary.Plan{Rules: p.Rules, Nodes: nodes, Faults: p.faults(run), Sides: p.Sides},
		adversary.Seeded(p.Seed, run))
}

// faults reports whether a run may lose, duplicate and crash. The estimating rules assume
// none of that, so they are attacked without it first, and in most runs afterwards.
func (p *Plan) faults(run int) bool {
	const first = 200
	return p.Rules.Base == traces.Quorum || run >= first && run%3 == 0
}

// Fingerprint digests the first runs. It differs between builds that attack or behave
// differently in them, whose shards are therefore no parts of one campaign.
func (p *Plan) Fingerprint() string {
	runs := 32
	if p.Nodes > 32 { // whose runs are long
		runs = 2
	}
	digest := sha256.New()
	for run := range runs {
		schedule, world := p.Attack(run)
		fmt.Fprint(digest, schedule, world.Coverage, world.Breaks)
	}
	return hex.EncodeToString(digest.Sum(nil)[:8])
}

// Outcome is a finished run, without its world.
type Outcome struct {
	schedule *traces.Schedule
	coverage lockstep.Coverage
	breaks   []lockstep.Break
}

// OutcomeOf keeps what a tally needs of a run.
func OutcomeOf(s *traces.Schedule, w *lockstep.World) Outcome {
	return Outcome{s, w.Coverage, w.Breaks}
}

// NewTally returns the tally of no runs.
func NewTally() *Tally { return &Tally{Sizes: map[int]int{}, Finds: map[traces.Invariant]Find{}} }

// Run attacks until the plan is done or the context ends. Runs are tallied in order, so
// the tally always covers the first runs of the shard, and Enough ends it at the same one.
func Run(ctx context.Context, plan Plan) *Tally {
	var (
		mu        sync.Mutex
		stride    = max(plan.Shard.Count, 1)
		next, due = plan.Shard.Index, plan.Shard.Index // the runs to start and to tally next
		early     = map[int]Outcome{}
		enough    bool
		tally     = NewTally()
		workers   sync.WaitGroup
	)
	for range cmp.Or(plan.Workers, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			plan := plan
			if plan.SidesOfWorker != nil {
				plan.Sides = plan.SidesOfWorker()
			}
			mu.Lock()
			defer mu.Unlock()
			for next < plan.Runs && !enough && ctx.Err() == nil {
				run := next
				next += stride
				mu.Unlock()
				schedule, world := plan.Attack(run)
				mu.Lock()
				if world.Abandoned {
					return // the run checked nothing, so no later one is tallied either
				}
				early[run] = OutcomeOf(schedule, world)
				for done, found := early[due]; found && !enough; done, found = early[due] {
					tally.Add(Rank{Faults: plan.faults(due), Run: due}, &done)
					enough = plan.Enough != nil && plan.Enough(tally)
					delete(early, due)
					due += stride
				}
			}
		})
	}
	workers.Wait()
	return tally
}

// Add counts a run in. The rank's length is that of each break.
func (t *Tally) Add(rank Rank, run *Outcome) {
	t.Schedules++
	t.Sizes[run.schedule.Nodes]++
	t.Coverage.Add(&run.coverage)
	for _, b := range run.breaks {
		rank.Length = b.Step
		if best, found := t.Finds[b.Invariant]; !found || rank.Less(best.Rank) {
			cut := *run.schedule
			cut.Steps = slices.Clone(cut.Steps[:b.Step])
			t.Finds[b.Invariant] = Find{rank, &cut, b.Detail}
		}
	}
}
