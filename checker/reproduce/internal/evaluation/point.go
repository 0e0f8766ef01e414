// Package evaluation is the paper's experiments and our further ones: what to
// run, how to run it, and the tables and plots that come of it.
package evaluation

import (
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/traces"
)

// Subject is one of BECP's rule sets, or a rival.
type Subject string

const (
	paper     = Subject(traces.Paper)
	repaired  = Subject(traces.Repaired)
	quorum    = Subject(traces.Quorum)
	paxos     = Subject(sim.Paxos)
	raft      = Subject(sim.Raft)
	pbft      = Subject(sim.PBFT)
	snowman   = Subject(sim.Snowman)
	avalanche = Subject(sim.Avalanche)
)

var (
	ruleSets = []Subject{paper, repaired, quorum}
	subjects = []Subject{paper, repaired, quorum, paxos, raft, pbft, snowman, avalanche}
)

func (s Subject) isBECP() bool { return slices.Contains(ruleSets, s) }

func (s Subject) label() string {
	if s.isBECP() {
		return "BECP " + string(s)
	}
	return map[Subject]string{paxos: "Paxos", raft: "Raft", pbft: "PBFT", snowman: "Snowman", avalanche: "Avalanche"}[s]
}

// crashTime is when the nodes of Point.Crashed stop.
const crashTime = 100 * time.Second

// Point is the settings of one simulation, but for its seed.
type Point struct {
	Subject       Subject `json:"subject"`
	Nodes         int     `json:"nodes"`
	Seconds       int     `json:"duration_s"`
	BlockProb     float64 `json:"block_prob"`
	BlockInterval int     `json:"block_interval"`
	ParetoAlpha   float64 `json:"pareto_alpha"` // 0 is uniform delay
	Loss          float64 `json:"loss"`
	Crashed       float64 `json:"crashed"` // the fraction of nodes that stop at 100 s
}

// standard is the paper's experiment at a size.
func standard(subject Subject, nodes int) Point {
	o := sim.Defaults()
	return Point{Subject: subject, Nodes: nodes, Seconds: int(o.Duration / time.Second), BlockProb: o.BlockProb, BlockInterval: o.BlockInterval}
}

// Job is one simulation.
type Job struct {
	Point
	Seed uint64 `json:"seed"`
}

func (j Job) options() sim.Options {
	o := sim.Defaults()
	if j.Subject.isBECP() {
		o.Rules = traces.Preset(traces.Base(j.Subject))
	} else {
		o.Protocol = sim.Protocol(j.Subject)
	}
	o.Nodes, o.Duration, o.Seed = j.Nodes, time.Duration(j.Seconds)*time.Second, j.Seed
	o.BlockProb, o.BlockInterval, o.ParetoAlpha, o.Loss = j.BlockProb, j.BlockInterval, j.ParetoAlpha, j.Loss
	if j.Crashed > 0 {
		o.Crashes = []sim.Crash{{At: crashTime, Fraction: j.Crashed}}
	}
	return o
}

// Command is the command line that repeats the job.
func (j Job) Command() string {
	command := "becp sim --protocol " + string(j.Subject)
	if j.Subject.isBECP() {
		command = "becp sim --rules " + string(j.Subject)
	}
	add := func(differs bool, flag string) {
		if differs {
			command += " --" + flag
		}
	}
	usual := standard(j.Subject, j.Nodes)
	add(true, fmt.Sprint("nodes ", j.Nodes))
	add(j.Seconds != usual.Seconds, fmt.Sprintf("duration %ds", j.Seconds))
	add(j.BlockProb != usual.BlockProb, fmt.Sprint("block-prob ", j.BlockProb))
	add(j.BlockInterval != usual.BlockInterval, fmt.Sprint("block-interval ", j.BlockInterval))
	add(j.ParetoAlpha > 0, fmt.Sprint("latency pareto:", j.ParetoAlpha))
	add(j.Loss > 0, fmt.Sprint("loss ", j.Loss))
	add(j.Crashed > 0, fmt.Sprintf("crash %v@%ds", j.Crashed, crashTime/time.Second))
	add(true, fmt.Sprint("seed ", j.Seed))
	return command
}

// effort is a rough guess at a run's time, in BECP messages. It only orders the jobs and paces the progress bar.
func (p Point) effort() int64 {
	n := int64(p.Nodes)
	perSecond := 6 * n
	switch p.Subject {
	case quorum:
		perSecond += n * n / 10_000
	case paxos:
		perSecond = n / 4
	case raft:
		perSecond = n/2 + n*n/3000
	case pbft:
		perSecond = n * n / 50
	case snowman, avalanche:
		perSecond = 15 * n
	}
	return 1 + perSecond*int64(p.Seconds)
}

// memory is a rough guess at a run's peak, in bytes. It keeps large runs from coinciding.
func (p Point) memory() int64 {
	n := int64(p.Nodes)
	switch p.Subject {
	case pbft, raft:
		return 24 * n * n
	case quorum:
		return 4000*n + n*n/2
	}
	return 12_000 * n
}
