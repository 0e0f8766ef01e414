// Package nemesis runs a cluster of real processes behind a UDP relay, and inflicts rounds of faults on it.
package nemesis

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/becp/becp/checker/chaos/internal/relay"
)

// Kind is a kind of fault. Package chaos exports it, with any method that it gets.
type Kind string

// The kinds of fault.
const (
	Kill      Kind = "kill"
	Pause     Kind = "pause"
	Partition Kind = "partition"
	Loss      Kind = "loss"
	Delay     Kind = "delay"
	MTU       Kind = "mtu"
	Restore   Kind = "restore"
	Replace   Kind = "replace"
)

// Kinds lists every kind of fault.
func Kinds() []Kind { return []Kind{Kill, Pause, Partition, Loss, Delay, MTU, Restore, Replace} }

// Shape is how a partition treats the nodes on its one side.
type Shape string

// The shapes of a partition.
const (
	Split  Shape = "split"  // nothing crosses between them and the rest
	Mute   Shape = "mute"   // they hear the rest, but are not heard
	Bridge Shape = "bridge" // as Split, but the first of them still reaches everyone
)

// Round is a set of faults that overlap. The network's come first and go last,
// so that nodes also die and restart while it is faulty.
type Round struct {
	Shape Shape // "" if there is no partition
	Side  []int
	Loss  float64
	Delay time.Duration // packets are also repeated and reordered
	MTU   int           // 0 is no limit

	Kill, Pause []int
	Restore     *Restoring // of a node that is killed
	Replace     *Replacing

	Lead time.Duration // from the network's faults to the first kill, between kills, and from the restarts to the healing
	Hold time.Duration // for which the nodes stay dead or paused
	Calm time.Duration // after the round
}

// Restoring puts a hot copy of a node's disk back.
type Restoring struct {
	Node  int
	Whole bool // the folder, and not only the store
	Old   bool // the copy of an earlier round, if there is one
}

// Replacing removes a member and adds a new one, through the API of another.
type Replacing struct{ Node, Via int }

// Plan draws rounds. The same seed, size and kinds give the same rounds.
type Plan struct {
	random *rand.Rand
	nodes  int
	kinds  []Kind
	drawn  int
}

// NewPlan starts a plan. kinds must not be empty.
func NewPlan(seed uint64, nodes int, kinds []Kind) *Plan {
	return &Plan{random: rand.New(rand.NewPCG(seed, 0x6e656d65736973)), nodes: nodes, kinds: kinds}
}

// Next draws a round. Each kind has its turn, so that a short campaign misses none, and others join it by chance.
func (p *Plan) Next() Round {
	turn := p.kinds[p.drawn%len(p.kinds)]
	p.drawn++
	drawn := func(k Kind, chance float64) bool {
		return k == turn || slices.Contains(p.kinds, k) && p.random.Float64() < chance
	}
	r := Round{Lead: p.millis(0, 150), Hold: p.millis(20, 600), Calm: p.millis(100, 500)}
	victims := p.random.Perm(p.nodes)
	if drawn(Pause, 0.1) {
		n := p.howMany()
		if turn == Restore {
			n = min(n, p.nodes-1)
		}
		r.Pause, victims = victims[:n], victims[n:]
	}
	if drawn(Kill, 0.6) {
		r.Kill = victims[:min(p.howMany(), len(victims))]
	}
	if drawn(Partition, 0.15) && p.nodes > 1 {
		r.Shape = []Shape{Split, Split, Mute, Bridge}[p.random.IntN(4)]
		r.Side = p.random.Perm(p.nodes)[:1+p.random.IntN(p.nodes-1)]
	}
	if drawn(Loss, 0.1) {
		r.Loss = float64(2+p.random.IntN(29)) / 100
	}
	if drawn(Delay, 0.1) {
		r.Delay = p.millis(5, 100)
	}
	if drawn(MTU, 0.1) {
		r.MTU = []int{1280, 1420}[p.random.IntN(2)] // the least of IPv6, and WireGuard's
	}
	if turn != Replace && len(victims) > 0 && drawn(Restore, 0.05) {
		r.Restore = &Restoring{victims[0], p.random.IntN(2) == 0, p.random.IntN(3) == 0}
		r.Kill = victims[:max(len(r.Kill), 1)]
	} else if turn == Replace {
		pair := p.random.Perm(p.nodes)
		r.Replace = &Replacing{pair[0], pair[1]}
	}
	if p.random.IntN(10) == 0 {
		r.Hold += 2 * time.Second // long enough for peers to give a connection up
	}
	return r
}

// howMany is mostly one node, and now and then a majority or all.
func (p *Plan) howMany() int {
	if p.random.IntN(2) == 0 {
		return 1
	}
	return 1 + p.random.IntN(p.nodes)
}

func (p *Plan) millis(least, most int) time.Duration {
	return time.Duration(least+p.random.IntN(most-least+1)) * time.Millisecond
}

func (r *Round) network() relay.Faults {
	faults := relay.Faults{Loss: r.Loss, Delay: r.Delay, MTU: r.MTU}
	if r.Delay > 0 {
		faults.Duplicate = 0.05
	}
	if r.Shape != "" {
		faults.Cut = r.cuts
	}
	return faults
}

func (r *Round) cuts(from, to int) bool {
	fromSide, toSide := slices.Contains(r.Side, from), slices.Contains(r.Side, to)
	switch {
	case r.Shape == Mute:
		return fromSide && !toSide
	case r.Shape == Bridge && len(r.Side) > 1 && (from == r.Side[0] || to == r.Side[0]):
		return false
	}
	return fromSide != toSide
}

// String tells the round in words.
func (r *Round) String() string {
	var parts []string
	for _, part := range []struct {
		present bool
		text    string
	}{
		{r.Shape != "", fmt.Sprintf("partition (%s) %v", r.Shape, r.Side)},
		{r.Loss > 0, fmt.Sprintf("lose %.0f%%", 100*r.Loss)},
		{r.Delay > 0, fmt.Sprintf("delay up to %v", r.Delay)},
		{r.MTU > 0, fmt.Sprintf("MTU %d", r.MTU)},
		{len(r.Pause) > 0, fmt.Sprintf("pause %v", r.Pause)},
		{len(r.Kill) > 0, fmt.Sprintf("kill %v", r.Kill)},
	} {
		if part.present {
			parts = append(parts, part.text)
		}
	}
	if r.Restore != nil {
		parts = append(parts, fmt.Sprintf("restore %+v", *r.Restore))
	} else if r.Replace != nil {
		parts = append(parts, fmt.Sprintf("replace %+v", *r.Replace))
	}
	return fmt.Sprintf("%s for %v", strings.Join(parts, ", "), r.Hold)
}
