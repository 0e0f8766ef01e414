package hunt

// This file runs the model alone, on a network that can deliver any state that a node ever had.

import (
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// The bounds of a run.
const (
	mostBlocks    = 7
	mostHeights   = 4
	mostMovesEach = 20 // for each node
	levelTicks    = 32 // leaves room for the sends that a schedule must fit between two proposals
)

type kind uint8

const (
	propose kind = iota
	push
	pull
	restart
)

// move is one step of one node.
type move struct {
	kind   kind
	node   int
	level  int // of a proposal: its t is so many times levelTicks
	sender int // of a message, which shows the sender as it was
	sent   int // after so many moves
}

// view is a node at one moment. It never changes, but for its messages, which are made on demand.
type view struct {
	node     int
	state    traces.State
	ledger   traces.Chain
	made     uint64
	level    int // of its last proposal
	messages [restart]*traces.Message
}

// run is a sequence of moves with all that they led to.
type run struct {
	moves  []move
	views  []*view // of each node at the start, and then after each move
	now    []*view
	blocks []votes

	departed bool        // a step has left the proof
	focus    traces.Hash // the parent of a slot that this step touched
	forked   bool
}

func (r *run) clone() *run {
	c := *r
	c.moves, c.views, c.now, c.blocks = slices.Clip(r.moves), slices.Clip(r.views), slices.Clone(r.now), slices.Clone(r.blocks)
	return &c
}

func (r *run) view(node int) *view { return r.now[node] }

func (r *run) viewAfter(moves, node int) *view {
	i := len(r.now) + moves - 1
	for r.views[i].node != node {
		i--
	}
	return r.views[i]
}

func (r *run) mayPropose(node int) bool {
	return len(r.blocks) < mostBlocks && r.view(node).state.Pref.Height < mostHeights
}

// cluster is the model at one size.
type cluster struct {
	*Plan
	nodes int
	steps int64
}

func (c *cluster) node(id int) model.Node {
	return model.Node{Rules: c.Rules, Members: c.nodes, ID: traces.NodeID(id)}
}

func (c *cluster) start() *run {
	r := new(run)
	for id := range c.nodes {
		r.now = append(r.now, &view{node: id, state: c.node(id).Init()})
	}
	r.views = slices.Clone(r.now)
	return r
}

// message returns a node's push, or its pull in answer to a node that knows nothing.
func (c *cluster) message(v *view, k kind, to int) *traces.Message {
	if v.messages[k] == nil {
		in := traces.Input{Kind: traces.Tick, Peer: traces.NodeID(to)}
		if k == pull {
			in = traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Push, From: traces.NodeID(to), To: traces.NodeID(v.node)}}
		}
		_, out := c.model(c.node(v.node), v.state, in, v.ledger)
		if v.messages[k] = out.Send; out.Send == nil {
			return nil
		}
	}
	m := *v.messages[k]
	m.To = traces.NodeID(to)
	return &m
}

// try returns the step that a move would be, and whether it would change its node.
func (c *cluster) try(r *run, m move) (t *traces.Transition, changes bool) {
	c.steps++
	v := r.view(m.node)
	t = &traces.Transition{Node: traces.NodeID(m.node), Before: v.state, After: v.state, Input: traces.Input{Kind: traces.Restart}}
	switch m.kind {
	case propose:
		t.Input = traces.Input{Kind: traces.Propose, Time: uint64(m.level * levelTicks), Payload: traces.SchedulePayload(t.Node, v.made)}
	case push, pull:
		if m.sender == m.node {
			return t, false
		}
		if t.Input = (traces.Input{Kind: traces.Receive, Message: c.message(r.viewAfter(m.sent, m.sender), m.kind, m.node)}); t.Input.Message == nil {
			return t, false
		}
	}
	t.After, t.Output = c.model(c.node(m.node), v.state, t.Input, v.ledger)
	return t, t.After.Tip.Hash != v.state.Tip.Hash || len(t.Output.Confirmed) > 0 || !slices.EqualFunc(t.After.Slots, v.state.Slots, sameSlot)
}

func sameSlot(a, b traces.Slot) bool {
	return a.Block.Hash == b.Block.Hash && a.Round == b.Round && a.Lock == b.Lock && slices.Equal(a.Voters, b.Voters)
}

func (c *cluster) take(r *run, m move, random *rand.Rand) {
	t, _ := c.try(r, m)
	c.commit(r, m, t, random)
}

// commit adds a move to a run. With no source of randomness it does not ask whether the step leaves the proof.
func (c *cluster) commit(r *run, m move, t *traces.Transition, random *rand.Rand) {
	before := r.view(m.node)
	v := &view{node: m.node, state: t.After, ledger: before.ledger, made: before.made, level: before.level}
	if len(t.Output.Confirmed) > 0 {
		v.ledger = slices.Clone(v.ledger)
		v.ledger.Record(t.Output.Confirmed...)
	}
	if m.kind == propose && len(t.Output.Effects) > 0 {
		v.made, v.level = v.made+1, m.level
	}
	r.moves, r.views, r.now[m.node] = append(r.moves, m), append(r.views, v), v
	r.record(t)
	if random == nil || r.departed {
		return
	}
	if (refinement.Cluster{Rules: &c.Rules, Founders: c.nodes}).Check(t, noHistory{}) != nil {
		if touched := parentsTouched(t); len(touched) > 0 {
			r.departed, r.focus = true, touched[random.IntN(len(touched))]
		}
	}
}

// parentsTouched lists the parent of each slot that a step changed, made or dropped.
func parentsTouched(t *traces.Transition) (parents []traces.Hash) {
	for _, b := range t.Output.Confirmed {
		parents = append(parents, b.Parent)
	}
	for _, sides := range [][2][]traces.Slot{{t.Before.Slots, t.After.Slots}, {t.After.Slots, t.Before.Slots}} {
		for _, slot := range sides[0] {
			kept := slices.ContainsFunc(sides[1], func(other traces.Slot) bool { return sameSlot(slot, other) })
			if !kept && !slices.Contains(parents, slot.Block.Parent) {
				parents = append(parents, slot.Block.Parent)
			}
		}
	}
	return parents
}

// noHistory lets refinement judge a step by itself.
type noHistory struct{}

func (noHistory) Ranks(_, _ *traces.Block) bool { return true }

func (noHistory) Rival(*traces.Block) (*traces.Block, traces.NodeID) { return nil, traces.NoNode }
