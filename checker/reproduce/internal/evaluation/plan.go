package evaluation

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// The paper's figures are means of five seeds.
const (
	PaperSeeds = 5
	MaxSeeds   = 100
)

// Plan fixes the jobs of a campaign.
type Plan struct {
	// Full runs every point at the paper's size. Otherwise the largest points are left out, and sweeps at one size use a smaller one.
	Full  bool   `json:"full"`
	Seed  uint64 `json:"seed"`  // the first
	Seeds int    `json:"seeds"` // for each point; under Full, those of the headline table have at least five
	// Risk runs, in place of the paper's experiments, small clusters under a heavy tail of delay.
	Risk bool `json:"risk,omitempty"`
}

func (p Plan) String() string {
	name := "the default plan"
	if p.Full {
		name = "the full plan"
	} else if p.Risk {
		name = "the study of risk"
	}
	return fmt.Sprintf("%s with %s from seed %d", name, plural(p.Seeds, "seed"), p.Seed)
}

// Validate reports a plan that cannot be run.
func (p Plan) Validate() error {
	switch {
	case p.Seeds < 1 || p.Seeds > MaxSeeds:
		return fmt.Errorf("seeds must be from 1 to the limit of %d, not %d", MaxSeeds, p.Seeds)
	case p.Full && p.Risk:
		return errors.New("the study of risk has no full plan")
	case p.Seed > math.MaxUint64-MaxSeeds:
		return fmt.Errorf("the seed must be at most %d, to leave room for those after it", uint64(math.MaxUint64-MaxSeeds))
	}
	return nil
}

// headline is the points that are compared with the paper figure by figure.
func headline() []Point {
	everyone := standard(paper, 10_000)
	everyone.BlockProb = 1
	return []Point{
		standard(paper, 1000), standard(paper, 5000), standard(paper, 10_000), everyone,
		standard(paxos, 1000), standard(raft, 1000), standard(pbft, 1000), standard(snowman, 1000), standard(avalanche, 1000),
	}
}

// quickEffort is the costliest run that the default plan makes outside the headline table.
var quickEffort = standard(quorum, 2000).effort()

// Jobs lists the plan's runs, most telling first: the headline table, then one
// seed of every other point, and then further seeds. Within each, cheap ones come first.
func (p Plan) Jobs() []Job {
	var jobs []Job
	listed := map[Job]bool{}
	add := func(points []Point, firstSeed, endSeed int) {
		start := len(jobs)
		for _, point := range points {
			for i := firstSeed; i < endSeed; i++ {
				if job := (Job{point, p.Seed + uint64(i)}); !listed[job] {
					jobs, listed[job] = append(jobs, job), true
				}
			}
		}
		slices.SortStableFunc(jobs[start:], func(a, b Job) int { return cmp.Compare(a.effort(), b.effort()) })
	}

	if p.Risk {
		byTail, bySize := riskSweeps()
		for i := range p.Seeds {
			add(append(byTail.points(), bySize.points()...), i, i+1)
		}
		return jobs
	}

	headlineSeeds := p.Seeds
	if p.Full {
		headlineSeeds = max(p.Seeds, PaperSeeds)
	}
	add(headline(), 0, headlineSeeds)
	add([]Point{standard(repaired, 1000), standard(quorum, 1000), standard(quorum, 10_000)}, 0, p.Seeds)

	var others []Point
	sweeps := p.sweeps()
	for _, s := range sweeps.all() {
		others = append(others, s.points()...)
	}
	if !p.Full {
		others = slices.DeleteFunc(others, func(point Point) bool { return point.effort() > quickEffort })
	}
	for i := range p.Seeds {
		add(others, i, i+1)
	}
	return jobs
}

func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}
