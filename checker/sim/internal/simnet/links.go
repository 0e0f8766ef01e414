package simnet

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// Never is a time that no run reaches.
const Never = time.Duration(math.MaxInt64)

// links decides the fate of each message. All faults are scheduled before the
// run, so that fate is known at the moment of sending.
type links struct {
	pareto  *pareto // nil for uniform delay
	faulty  bool
	loss    float64
	stopsAt []time.Duration
	cuts    []cut
}

type cut struct {
	from, until time.Duration
	inside      []bool
}

func newLinks(cfg *Config) links {
	l := links{
		faulty:  cfg.Loss > 0 || len(cfg.Crashes) > 0 || len(cfg.Partitions) > 0,
		loss:    cfg.Loss,
		stopsAt: make([]time.Duration, cfg.Nodes),
	}
	if cfg.ParetoAlpha > 0 {
		l.pareto = newPareto(cfg.ParetoAlpha)
	}
	for id := range l.stopsAt {
		l.stopsAt[id] = Never
	}
	if !l.faulty {
		return l
	}
	source := NewRand(cfg.Seed, math.MaxUint64)
	random := rand.New(&source)
	share := func(fraction float64) int { return int(math.Round(fraction * float64(cfg.Nodes))) }

	for _, crash := range cfg.Crashes {
		for _, id := range crash.Nodes {
			l.stopsAt[id] = min(l.stopsAt[id], crash.At)
		}
	}
	alive := slices.DeleteFunc(random.Perm(cfg.Nodes), func(id int) bool { return l.stopsAt[id] != Never })
	for _, crash := range cfg.Crashes {
		drawn := min(share(crash.Fraction), len(alive))
		for _, id := range alive[:drawn] {
			l.stopsAt[id] = min(l.stopsAt[id], crash.At)
		}
		alive = alive[drawn:]
	}
	for _, p := range cfg.Partitions {
		c := cut{p.From, p.Until, make([]bool, cfg.Nodes)}
		for _, id := range random.Perm(cfg.Nodes)[:share(p.Fraction)] {
			c.inside[id] = true
		}
		for _, id := range p.Nodes {
			c.inside[id] = true
		}
		l.cuts = append(l.cuts, c)
	}
	return l
}

func uniformDelay(random uint64) time.Duration {
	spread, _ := bits.Mul64(random, uint64(MaxUniformDelay-MinDelay))
	return MinDelay + time.Duration(spread)
}

func (l *links) loses(r *Rand, from, to traces.NodeID, sent, arrives time.Duration) bool {
	if l.loss > 0 && r.Float64() < l.loss {
		return true
	}
	for i := range l.cuts {
		if c := &l.cuts[i]; sent < c.until && arrives >= c.from && c.inside[from] != c.inside[to] {
			return true
		}
	}
	return arrives >= l.stopsAt[to]
}

// pareto draws MinDelay/u^(1/α). A power costs more than all else that the engine
// does for a message, so it interpolates in a table, but for the steep tail.
// From α = 1 up, that is within 0.01% of the exact value.
type pareto struct {
	alpha float64
	table [1<<paretoBits + 1]time.Duration
}

const (
	paretoBits = 12
	paretoTail = 64 // cells of the table that are computed exactly
)

func newPareto(alpha float64) *pareto {
	p := &pareto{alpha: alpha}
	for i := paretoTail; i < len(p.table); i++ {
		p.table[i] = p.exact(float64(i) / (1 << paretoBits))
	}
	return p
}

func (p *pareto) exact(u float64) time.Duration {
	return time.Duration(min(float64(MinDelay)/math.Pow(u, 1/p.alpha), float64(2*MaxDuration)))
}

func (p *pareto) delay(random uint64) time.Duration {
	cell := random >> (64 - paretoBits)
	if cell < paretoTail {
		return p.exact((float64(random) + 1) / (1 << 64))
	}
	fall, _ := bits.Mul64(random<<paretoBits, uint64(p.table[cell]-p.table[cell+1]))
	return p.table[cell] - time.Duration(fall)
}
