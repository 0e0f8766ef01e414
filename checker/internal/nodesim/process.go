package nodesim

import (
	"bytes"
	"errors"
	"time"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// member is what outlives a crash: a disk, a trace file and a clock.
type member struct {
	node.Identity
	world   *world
	process *process // the latest, dead or alive
	absent  bool     // it stays down until the cluster heals
	side    int      // of a partition

	key     []byte
	known   []node.Member
	removed bool // some node has shut it out

	disk          *store.Memory
	bodiesWritten map[wire.BodyRef]bool // ever
	trace         []byte
	backup        *store.Memory
	forgetful     bool // it has lost votes, and may not have rejoined yet

	clockError time.Duration
	clockRate  float64
}

func newMember(w *world, self traces.NodeID) (*member, error) {
	m := &member{
		Identity: node.Identity{Self: self, Members: w.Members, Rules: w.Rules},
		key:      keyOf(int(self)),
		world:    w, process: &process{dead: true}, disk: store.NewMemory(), bodiesWritten: map[wire.BodyRef]bool{}, clockRate: 1,
	}
	if w.Skew {
		m.clockError, m.clockRate = oneOf(w.random, -time.Hour, -3*cycle, 0, time.Hour), oneOf(w.random, 0.5, 1, 1, 2)
	}
	return m, node.InitStore(m.disk, m.Identity)
}

// process is one start of a node. It is the node's clock, transport, store and
// trace file. Once it is dead they do nothing, so a kill can land in the middle of a call.
type process struct {
	*member
	node *node.Node

	dead        bool
	pausedUntil time.Duration
	writing     bool
	fetched     map[wire.BodyRef]bool
	shutOut     map[traces.NodeID]bool

	failNextRead, tearNextLine, dieAfterSend bool
}

func (m *member) start() {
	if !m.process.dead || m.absent {
		return
	}
	w, p := m.world, &process{member: m, fetched: map[wire.BodyRef]bool{}, shutOut: map[traces.NodeID]bool{}}
	m.process = p
	header := traces.Header{Node: m.Self, Members: m.Members, Rules: m.Rules, Batched: true}
	recorder, whole, err := traces.ContinueRecorder(p, header, bytes.NewReader(m.trace), int64(len(m.trace)))
	if err == nil {
		m.trace = m.trace[:whole]
		cfg := node.Config{
			Identity: m.Identity, Cycle: cycle, Paced: w.isPaced(m.Self), Bootstrap: []traces.NodeID{0}, AllowUnsafe: true, Limits: w.Limits,
			Store: p, Transport: p, Clock: p, Trace: recorder, Seed: w.random.Uint64() | 1,
		}
		if w.changesMembers() {
			cfg.Directory, cfg.DemoteAfter = p, w.DemoteAfter
		}
		if w.wrap != nil {
			w.wrap(&cfg)
		}
		p.node, err = node.New(cfg)
	}
	if err != nil {
		p.dead = true
		w.violate(Recovery, "node %d cannot start: %v", m.Self, err)
		return
	}
	p.node.Start()
}

// kill ends the process where it stands. An operator starts another before long.
func (p *process) kill() {
	if p.dead {
		return
	}
	p.dead = true
	w := p.world
	w.ended = append(w.ended, p.node)
	w.after(w.upTo(oneOf(w.random, cycle, 10*cycle, 60*cycle)), p.start)
}

// after runs an event of this process, unless it has died by then.
func (p *process) after(delay time.Duration, do func()) {
	w := p.world
	w.after(delay, func() {
		switch {
		case p.dead:
		case p.pausedUntil > w.now:
			p.after(p.pausedUntil-w.now, do)
		default:
			do()
			p.afterEvent()
		}
	})
}

// afterEvent lets clients see an answer at the first moment, and notices an exit.
func (p *process) afterEvent() {
	for _, c := range p.world.clients {
		c.poll(p)
	}
	select {
	case <-p.node.Done():
		if err := p.node.Err(); err != nil && !errors.Is(err, errInjected) && !p.dead {
			p.world.violate(Recovery, "node %d stopped by itself: %v", p.Self, err)
		}
		p.kill()
	default:
	}
}

var epoch = time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)

// Now implements node.Clock.
func (p *process) Now() time.Time { return epoch.Add(p.world.now + p.clockError) }

// AfterFunc implements node.Clock.
func (p *process) AfterFunc(d time.Duration, f func()) {
	p.after(time.Duration(float64(d)/p.clockRate), f)
}
