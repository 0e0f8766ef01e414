package conform

import (
	"bytes"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// cluster drives the production core as a node with a store does, and records it.
// Its members step ahead of their disks, and may be killed at any point.
type cluster struct {
	tb      testing.TB
	random  *rand.Rand
	members []*member
	network []packet
	// faults is the chance of each kind of fault at each move.
	faults float64
	// proposals is the chance that a member proposes where it would tick.
	proposals float64
	// The planted faults.
	sendsEarly, forgetsWrites bool
}

type packet struct {
	id      traces.MessageID
	message *traces.Message
}

type member struct {
	config   core.Config
	core     *core.Core
	recorder *traces.Recorder
	ledger   traces.Chain
	state    traces.State
	out      core.Output

	dirty   bool
	outbox  []packet
	writing *image
	disk    image
}

// image is one write to the store, and the messages that wait for it.
type image struct {
	durable traces.State
	ledger  traces.Chain
	seq     uint64
	outbox  []packet
}

func newCluster(tb testing.TB, rules traces.Rules, seed uint64, files []io.Writer) *cluster {
	c := &cluster{tb: tb, random: rand.New(rand.NewPCG(seed, 0)), faults: 0.02, proposals: 0.1}
	for _, file := range files {
		c.start(rules, len(files), file)
	}
	return c
}

// start adds a member with the next id.
func (c *cluster) start(rules traces.Rules, founders int, file io.Writer) {
	id := traces.NodeID(len(c.members))
	m := &member{recorder: traces.NewRecorder(file, traces.Header{Node: id, Members: founders, Rules: rules, Batched: true})}
	m.config = core.Config{Rules: rules, Members: founders, Self: id, Ledger: &m.ledger, Open: true}
	var err error
	m.core, err = core.New(m.config)
	require.NoError(c.tb, err)
	m.core.Durable(&m.disk.durable)
	c.members = append(c.members, m)
}

func (c *cluster) chance(p float64) bool { return c.random.Float64() < p }

// run makes some moves and then leaves every member as a kill would.
func (c *cluster) run(moves int) {
	for range moves {
		c.move()
	}
	for _, m := range c.members {
		require.NoError(c.tb, m.recorder.Close())
	}
}

func (c *cluster) move() {
	m := c.members[c.random.IntN(len(c.members))]
	switch {
	case c.chance(c.faults):
		c.kill(m)
	case c.chance(0.3):
		c.write(m)
	case len(c.network) > 0 && c.chance(0.8):
		c.deliver()
	case c.chance(c.proposals):
		c.step(m, traces.Input{Kind: traces.Propose, Time: m.state.Ticks, Payload: traces.Hash{byte(c.random.Uint32())}}, 0)
	default:
		peer := (int(m.config.Self) + 1 + c.random.IntN(len(c.members)-1)) % len(c.members)
		c.step(m, traces.Input{Kind: traces.Tick, Peer: traces.NodeID(peer)}, 0)
	}
}

func (c *cluster) deliver() {
	i := c.random.IntN(len(c.network))
	p := c.network[i]
	if !c.chance(c.faults) { // else it comes again
		c.network = slices.Delete(c.network, i, i+1)
	}
	to := c.members[p.message.To]
	if c.chance(c.faults) {
		to.recorder.Drop(traces.Drop{From: p.message.From, To: p.message.To, ID: p.id, Reason: traces.DropOverflow})
		return
	}
	c.step(to, traces.Input{Kind: traces.Receive, Message: p.message}, p.id)
}

func (c *cluster) step(m *member, in traces.Input, received traces.MessageID) {
	switch in.Kind {
	case traces.Propose:
		m.core.ProposeChange(in.Time, in.Payload, in.Change, &m.out)
	case traces.Tick:
		m.core.Tick(in.Peer, &m.out)
	case traces.Abstain:
		m.core.Abstain(in.Payload, &m.out)
	case traces.Regroup:
		m.core.Regroup(in.Time, in.Payload, &m.out)
	default:
		if err := m.core.Receive(in.Message, &m.out); err != nil {
			c.tb.Fatal(err)
		}
	}
	m.ledger.Record(m.out.Confirmed...)
	m.core.State(&m.state)
	if id := m.recorder.Step(&in, received, &m.out.Output, &m.state); m.out.Send != nil {
		m.outbox = append(m.outbox, packet{id, m.out.Send.Clone()})
	}
	m.dirty = m.dirty || m.out.Persist == core.PersistNow
	if !m.dirty && m.writing == nil || c.sendsEarly {
		c.network, m.outbox = append(c.network, m.outbox...), nil
	}
}

// write starts a write to the store, or finishes the one under way.
func (c *cluster) write(m *member) {
	switch w := m.writing; {
	case w != nil:
		if !c.forgetsWrites || c.chance(0.5) {
			m.disk = *w
		}
		require.NoError(c.tb, m.recorder.CommitThrough(w.seq))
		c.network, m.writing = append(c.network, w.outbox...), nil
		if !m.dirty {
			c.network, m.outbox = append(c.network, m.outbox...), nil
		}
	case m.dirty:
		m.writing = &image{ledger: m.ledger, seq: m.recorder.Seq(), outbox: m.outbox}
		if c.faults > 0 { // only a restart reads it
			m.writing.ledger = slices.Clone(m.ledger)
		}
		m.core.Durable(&m.writing.durable)
		m.dirty, m.outbox = false, nil
	}
}

func (c *cluster) kill(m *member) {
	if m.writing != nil && c.chance(0.5) {
		m.disk = *m.writing
	}
	m.dirty, m.outbox, m.writing, m.ledger = false, nil, nil, slices.Clone(m.disk.ledger)
	var err error
	m.core, err = core.Restore(m.config, m.disk.durable.Clone())
	require.NoError(c.tb, err)
	m.core.State(&m.state)
	m.recorder.Restart(&m.state, m.ledger.At(uint64(max(len(m.ledger)-1, 0))))
}

// files is one trace for each node.
type files [][]byte

// record returns the traces of a run on three nodes. Adjust may be nil.
func record(tb testing.TB, rules traces.Rules, seed uint64, moves int, adjust func(*cluster)) files {
	var buffers [3]bytes.Buffer
	c := newCluster(tb, rules, seed, []io.Writer{&buffers[0], &buffers[1], &buffers[2]})
	if adjust != nil {
		adjust(c)
	}
	c.run(moves)
	return files{buffers[0].Bytes(), buffers[1].Bytes(), buffers[2].Bytes()}
}

func (f files) try(tb testing.TB, opts Options) (*Report, error) {
	var sources []Source
	for i, text := range f {
		if text != nil {
			sources = append(sources, Source{traces.TraceFileName(traces.NodeID(i)), bytes.NewReader(text)})
		}
	}
	return Check(tb.Context(), sources, opts)
}

func (f files) check(tb testing.TB) *Report {
	tb.Helper()
	report, err := f.try(tb, Options{ClaimedOnly: true})
	require.NoError(tb, err)
	return report
}

func (f files) lines(node int) [][]byte { return slices.Collect(bytes.Lines(f[node])) }

// with returns the files with one node's lines replaced.
func (f files) with(node int, lines ...[]byte) files {
	changed := slices.Clone(f)
	changed[node] = bytes.Join(lines, nil)
	return changed
}

// brisk are rules under which a short run confirms blocks.
func brisk(base traces.Base) traces.Rules {
	rules := traces.Preset(base)
	if base != traces.Quorum {
		rules.Psi, rules.Epsilon = 1, traces.One/10*9
	}
	return rules
}
