package nodesim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// cycle is that of every node, in simulated time.
const cycle = 10 * time.Millisecond

// Plan is everything that decides a run.
type Plan struct {
	Seed    uint64
	Rules   traces.Rules
	Members int // the founders
	Limits  node.Limits
	Paced   int // so many members, from the first, push once in each cycle and are sent no body unasked, like the release
	Cycles  int // with clients and faults, before the cluster heals

	Clients    int
	MaxTxBytes int
	LocalReads bool // clients read without a barrier, which is not linearizable

	Latency, DiskLatency time.Duration // each delay is drawn from 0 to this
	// The chance that a message is lost, delivered twice, cut short, or delayed by many cycles.
	Loss, Duplication, Truncation, Lag float64
	// WriteFaults is the chance that a commit meets one of the Boundaries.
	WriteFaults float64
	// Upsets is the chance in each cycle of a kill, stop, pause, failed read, partition or clock jump.
	Upsets float64
	// Restores is the chance in each cycle that a disk is backed up, copied, put back or replaced. It needs the quorum rules.
	Restores float64
	// Changes is the chance in each cycle that a node is asked to add or remove a member. It needs the quorum rules.
	Changes     float64
	DemoteAfter time.Duration
	// Skew sets clocks up to an hour wrong, and lets them run at half to double speed.
	Skew bool
	// Strike is one write fault at a fixed place, if its Commit is above 0.
	Strike Strike
}

// Strike names a commit by its number in the whole run, from 1, and what befalls it.
type Strike struct {
	Commit int
	At     Boundary
}

// Boundary is a place at which a commit can go wrong.
type Boundary uint8

// The boundaries, in the order in which a commit passes them.
const (
	KilledBeforeWrite  Boundary = iota // the steps are in the trace and not on disk
	FailedUnwritten                    // the disk reports an error, and has nothing
	FailedWritten                      // the disk reports an error, yet has it all
	KilledAfterWrite                   // the node never hears that the write ended
	KilledInTrace                      // partway through the trace line that records the commit
	KilledWhileSending                 // after the first of the messages that waited for it
	KilledAfterSending                 // clients have their answers too
	Boundaries                         // counts them
)

func (b Boundary) String() string {
	return [Boundaries]string{
		"killed before a write", "failed write", "failed write that took effect", "killed after a write",
		"killed in a trace line", "killed while sending", "killed after sending",
	}[b]
}

// Calm returns a plan with clients and short delays, and no fault.
func Calm(seed uint64, base traces.Base, members int) Plan {
	return Plan{
		Seed: seed, Rules: traces.Preset(base), Members: members, Cycles: 100,
		Clients: 4, MaxTxBytes: 64, Latency: cycle / 5, DiskLatency: cycle / 5,
	}
}

// Draw returns the plan of a seed. Each kind of fault is off in some plans and
// heavy in others, which reaches further than a little of everything. Limits are
// mostly tiny, so that a short run fills the pool, empties the cache and writes the index.
func Draw(seed uint64) Plan {
	r := rand.New(rand.NewPCG(seed, 0))
	p := Calm(seed, oneOf(r, traces.Quorum, traces.Quorum, traces.Quorum, traces.Quorum, traces.Quorum, traces.Quorum, traces.Repaired, traces.Paper),
		oneOf(r, 1, 2, 3, 3, 3, 4, 5, 5, 7))
	p.Limits = node.Limits{
		PoolTxs: oneOf(r, 2, 8, 0), BlockTxs: oneOf(r, 1, 3, 0),
		CacheBytes: oneOf(r, 1, 2000, 0), IndexTxs: oneOf(r, 1, 30, 100, 0),
	}
	p.Cycles, p.Clients, p.MaxTxBytes = oneOf(r, 60, 150, 300), oneOf(r, 1, 4, 12), oneOf(r, 16, 16, 2000)
	p.Latency, p.DiskLatency = oneOf(r, cycle/10, cycle, 3*cycle), oneOf(r, cycle/10, cycle/2, 2*cycle)
	p.Loss, p.Truncation, p.Lag = oneOf(r, 0, 0.02, 0.2), oneOf(r, 0, 0, 0.02), oneOf(r, 0, 0.05)
	p.WriteFaults, p.Upsets, p.Skew = oneOf(r, 0, 0.01, 0.05), oneOf(r, 0, 0.02, 0.1), oneOf(r, false, true)
	if p.Rules.Base == traces.Quorum {
		p.Duplication, p.Rules.FreshPull = oneOf(r, 0, 0.1), seed%3 > 0
	}
	p.Paced = oneOf(r, 0, 0, 0, 1, p.Members)
	return p
}

func (p *Plan) isPaced(member traces.NodeID) bool { return int(member) < p.Paced }

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (p Plan) String() string {
	type fields Plan // without this method
	return fmt.Sprintf("%+v", fields(p))
}
