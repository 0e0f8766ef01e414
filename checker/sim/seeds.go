package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// SeedsKind is what a SeedsReport calls itself in JSON.
const SeedsKind = "sim"

const (
	seedsVersion = 1
	maxSeeds     = 1_000_000
)

// SeedsOptions describes one simulation run from many seeds: Options.Seed and those after it.
// Options.Workers is the runs at once, and Options.Progress counts each finished run as a second.
type SeedsOptions struct {
	Options
	Seeds int
	Shard shard.Shard
}

// SeedsReport says how often each invariant broke. As JSON it holds all that MergeSeeds needs.
// It has the violations of the lowest seed that broke each invariant.
type SeedsReport struct {
	verdict.Result
	Kind     string      `json:"kind"`
	Version  int         `json:"version"`
	Settings string      `json:"settings"` // all that a run's result depends on, but for its seed
	Seed     uint64      `json:"seed"`     // the first
	Seeds    int         `json:"seeds"`    // of the whole campaign
	Shard    shard.Shard `json:"shard"`
	Runs     int         `json:"runs"`       // that finished
	Empty    int         `json:"empty_runs"` // of those, the ones in which nothing was confirmed
	Risks    []Risk      `json:"risks"`
}

// Risk is the share of runs that broke one invariant, with its 95% Wilson interval.
type Risk struct {
	Invariant traces.Invariant `json:"invariant"`
	Claimed   bool             `json:"claimed"`
	Judged    int              `json:"judged"` // runs in which it held or broke
	Share     float64          `json:"share"`
	Low       float64          `json:"low"`
	High      float64          `json:"high"`
	Failing   []uint64         `json:"failing_seeds"` // ascending
}

// RunSeeds runs a shard of the seeds, by default all. If ctx ends first, the report covers the runs that finished.
func RunSeeds(ctx context.Context, o SeedsOptions) (*SeedsReport, error) {
	if err := errors.Join(o.validate(), checkSeeds(o.Seed, o.Seeds)); err != nil {
		return nil, err
	} else if o.TraceDir != "" {
		return nil, errors.New("traces are written of one run, and not of many seeds")
	}
	total := &SeedsReport{Kind: SeedsKind, Version: seedsVersion, Settings: o.settings(), Seed: o.Seed, Seeds: o.Seeds, Shard: o.Shard}
	planned := total.planned()
	why := "interrupted"
	var adding sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(o.Workers, runtime.GOMAXPROCS(0)))
	for i := 0; i < o.Seeds && ctx.Err() == nil; i++ {
		if !o.Shard.Owns(i) {
			continue
		}
		group.Go(func() error {
			one := o.Options
			one.Seed, one.Workers, one.Progress = o.Seed+uint64(i), 1, nil
			r, err := Run(ctx, one)
			if err != nil {
				return err
			}
			adding.Lock()
			defer adding.Unlock()
			if r.Interrupted && ctx.Err() == nil {
				why = "the others passed the memory limit"
			}
			if total.add(seedsReportOf(r)); o.Progress != nil {
				o.Progress(time.Duration(total.Runs)*time.Second, time.Duration(planned)*time.Second)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	total.conclude(why)
	return total, nil
}

func checkSeeds(first uint64, count int) error {
	switch {
	case count < 1 || count > maxSeeds:
		return fmt.Errorf("seeds must be from 1 to the limit of %d, not %d", maxSeeds, count)
	case first > math.MaxUint64-uint64(count):
		return fmt.Errorf("the seed %d leaves no room for the %d after it", first, count-1)
	}
	return nil
}

func (o *Options) settings() string {
	text := string(o.Protocol)
	if o.Protocol == BECP {
		text += " under " + o.Rules.String()
	}
	text += fmt.Sprintf(", %d nodes, %g s, block interval %d, block probability %g", o.Nodes, o.Duration.Seconds(), o.BlockInterval, o.BlockProb)
	add := func(set bool, part string) {
		if set {
			text += ", " + part
		}
	}
	add(o.ParetoAlpha > 0, fmt.Sprint("latency pareto:", o.ParetoAlpha))
	add(o.Loss > 0, fmt.Sprint("loss ", o.Loss))
	add(len(o.Crashes) > 0, fmt.Sprintf("crashes %+v", o.Crashes))
	add(len(o.Partitions) > 0, fmt.Sprintf("partitions %+v", o.Partitions))
	add(o.CheckAll, "every step judged")
	return text
}

// seedsReportOf keeps what an interrupted run has broken, so that an interrupt hides no violation.
func seedsReportOf(r *Report) *SeedsReport {
	one := &SeedsReport{Result: verdict.Result{Violations: r.Violations}}
	if !r.Interrupted {
		if one.Runs = 1; r.MostBlocks == 0 {
			one.Empty = 1
		}
	}
	for _, c := range r.Checks {
		risk := Risk{Invariant: c.Invariant, Claimed: c.Claimed}
		if c.Verdict == verdict.Violated {
			risk.Judged, risk.Failing = 1, []uint64{r.Seed}
		} else if c.Verdict == verdict.Holds && one.Empty == 0 {
			risk.Judged = 1
		}
		one.Risks = append(one.Risks, risk)
	}
	// Some breaks, such as a refused message, have no check of their own.
	for _, v := range r.Violations {
		if one.risk(v.Invariant) == nil {
			one.Risks = append(one.Risks, Risk{Invariant: v.Invariant, Claimed: true, Judged: 1, Failing: []uint64{r.Seed}})
		}
	}
	return one
}

func (r *SeedsReport) risk(name traces.Invariant) *Risk {
	if i := slices.IndexFunc(r.Risks, func(risk Risk) bool { return risk.Invariant == name }); i >= 0 {
		return &r.Risks[i]
	}
	return nil
}

// add gives the same result in any order of its calls.
func (r *SeedsReport) add(other *SeedsReport) {
	r.Runs, r.Empty = r.Runs+other.Runs, r.Empty+other.Empty
	for _, theirs := range other.Risks {
		if r.risk(theirs.Invariant) == nil {
			r.Risks = append(r.Risks, Risk{Invariant: theirs.Invariant, Claimed: theirs.Claimed, Failing: []uint64{}})
		}
		ours := r.risk(theirs.Invariant)
		ours.Judged += theirs.Judged
		if len(theirs.Failing) == 0 {
			continue
		}
		about := func(v verdict.Violation) bool { return v.Invariant == theirs.Invariant }
		if i := slices.IndexFunc(other.Violations, about); i >= 0 && (len(ours.Failing) == 0 || theirs.Failing[0] < ours.Failing[0]) {
			r.Violations = append(slices.DeleteFunc(r.Violations, about), other.Violations[i])
		}
		for _, seed := range theirs.Failing {
			at, _ := slices.BinarySearch(ours.Failing, seed)
			ours.Failing = slices.Insert(ours.Failing, at, seed)
		}
	}
}

func (r *SeedsReport) planned() (runs int) {
	for i := range r.Seeds {
		if r.Shard.Owns(i) {
			runs++
		}
	}
	return runs
}

func (r *SeedsReport) conclude(whyUnfinished string) {
	place := func(name traces.Invariant) int {
		return slices.IndexFunc(r.Risks, func(risk Risk) bool { return risk.Invariant == name })
	}
	slices.SortFunc(r.Violations, func(a, b verdict.Violation) int { return cmp.Compare(place(a.Invariant), place(b.Invariant)) })
	for i := range r.Risks {
		r.Risks[i].estimate()
	}
	if r.Risks == nil {
		r.Risks = []Risk{}
	}
	var open gap.Gap
	switch planned := r.planned(); {
	case r.Runs < planned:
		open = gap.New(gap.Interrupted, "only %d of %d runs finished: %s", r.Runs, planned, whyUnfinished)
	case planned == 0:
		open = gap.New(gap.Untested, "there are no seeds for this shard")
	case r.Empty > 0:
		open = gap.New(gap.Untested, "in %d of %d runs no node confirmed a block, so there were no ledgers to compare", r.Empty, r.Runs)
	}
	r.Result = open.Result(r.Violations)
}

// estimate uses Wilson's interval because the plain one has no width when no run fails.
func (r *Risk) estimate() {
	if r.Share, r.Low, r.High = 0, 0, 1; r.Judged == 0 {
		return
	}
	const z = 1.959964
	n := float64(r.Judged)
	r.Share = float64(len(r.Failing)) / n
	middle, half := r.Share+z*z/(2*n), z*math.Sqrt(r.Share*(1-r.Share)/n+z*z/(4*n*n))
	if r.Share > 0 {
		r.Low = (middle - half) / (1 + z*z/n)
	}
	if r.Share < 1 {
		r.High = (middle + half) / (1 + z*z/n)
	}
}
