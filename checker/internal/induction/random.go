package induction

// This file is the families of states that depend on the seed.

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

const (
	worlds = 1500
	// highest is the greatest round or height that a message may carry.
	highest = 1 << 62
)

type dice struct{ *rand.Rand }

func newDice(seed uint64, stream int) dice { return dice{rand.New(rand.NewPCG(seed, uint64(stream)))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, items ...T) T { return items[d.IntN(len(items))] }

// edge returns a number up to highest, most often one just below a power of two or of ten.
func (d dice) edge() uint64 {
	n := pick(d, d.Uint64N(40), 1<<d.IntN(63), 1<<pick(d, 7, 8, 15, 16, 31, 32, 53, 62), uint64(math.Pow10(d.IntN(19))), d.Uint64N(highest)>>d.IntN(62))
	return n - min(n, 1+d.Uint64N(3))
}

// ties shows many rivals to several nodes in both orders, so that an order that is not total and the same everywhere contradicts itself.
func ties(rules traces.Rules, seed uint64) family {
	f := family{bounds: "every tie among 10 rivals, with times at each scale up to 2^64"}
	for scale := range 64 {
		d := newDice(seed, worlds+scale)
		f.jobs = append(f.jobs, job{&setting{rules: rules, founders: pick(d, 5, 12, 70, 300)}, func(b *bench) {
			root, seats := genesis(), b.cluster().Seats(nil)
			for range 10 {
				b.grow(root, traces.Block{Proposer: traces.NodeID(d.IntN(b.founders)), Time: d.Uint64() >> scale, Payload: traces.Hash{byte(d.IntN(4))}})
			}
			for _, own := range root.children {
				for _, lock := range []uint64{0, 1 + d.Uint64N(3)} {
					slot, node := traces.Slot{Block: own.Block, Round: lock + 1 + d.Uint64N(2), Lock: lock}, traces.NodeID(d.IntN(b.founders))
					b.begin(node, root, stateOn(root, []traces.Slot{slot}))
					for _, in := range root.children {
						slot.Block, slot.Voters = in.Block, seatsFrom(d.IntN(seats), 1, seats)
						b.try(receive(pick(d, kinds...), node, nil, slot))
					}
				}
			}
		}})
	}
	return f
}

// walks takes a few random steps from random states. Later steps meet what no start has, such as kept slots with voters.
func walks(rules traces.Rules, seed uint64) family {
	f := family{bounds: "random states of 1,500 clusters of up to 1,000,000 members, with rounds and heights to 2^62, chains to 70 blocks, changes of members, committees, abstainers, backups, fresh pulls and other fractions"}
	for i := range worlds {
		d := newDice(seed, i)
		s := drawSetting(d, rules, i)
		f.jobs = append(f.jobs, job{s, func(b *bench) {
			w := newWorld(d, b)
			for range max(1, 12/(1+s.founders/5000)/(1+len(w.vertices)/40)) {
				w.walk()
			}
		}})
	}
	return f
}

func drawSetting(d dice, rules traces.Rules, i int) *setting {
	s := &setting{rules: rules, founders: 1 + d.IntN(pick(d, 4, 7, 13, 40, 300))}
	switch {
	case i%100 == 99:
		s.founders = pick(d, 65_536, 999_999, core.MaxMembers)
	case i%20 == 19:
		s.founders = pick(d, 1024, 10_000, 2+d.IntN(20_000)) - 1 + d.IntN(3)
	case i%5 == 4:
		s.founders = pick(d, 32, 64, 64, 128, 256) - 1 + d.IntN(3)
	}
	if d.oneIn(3) {
		s.rules = pick(d, withFractions(rules)...)
	}
	if d.oneIn(4) {
		s.rules.Committee = min(pick(d, 1+d.IntN(7), 1+d.IntN(s.founders), s.founders, 64, 65), 1000)
	}
	s.rules.FreshPull = rules.FreshPull != d.oneIn(3)
	s.open = s.founders < 2 || !d.oneIn(3)
	return s
}

// world is a random tree of blocks, from which states and messages are drawn.
type world struct {
	dice
	*bench
	vertices []*vertex // any can be a tip, and each comes after its parent
	round    uint64    // rounds are low, or just above this
	time     uint64    // and times lie below this
	changing bool
}

func newWorld(d dice, b *bench) *world {
	w := &world{dice: d, bench: b, time: pick(d, 2, 4, 1+d.edge(), math.MaxUint64), changing: b.open && d.oneIn(2)}
	if !d.oneIn(3) {
		w.round = min(d.edge(), highest-5)
	}
	root := w.drawRoot()
	w.vertices = []*vertex{root}
	depth := pick(d, 2, 3, 3, 4, 6)
	if d.oneIn(25) && b.founders < 1000 {
		depth, w.changing = traces.MaxPending+6, false
	}
	for range 2 + d.IntN(4) {
		v := pick(d, w.vertices...)
		for left := depth - int(v.Height-root.Height); left > 0; left-- {
			if v = w.grow(v, w.draft(v)); !slices.Contains(w.vertices, v) {
				w.vertices = append(w.vertices, v)
			}
		}
	}
	return w
}

// drawRoot returns genesis, or the end of a ledger of any height.
func (w *world) drawRoot() *vertex {
	root := genesis()
	if w.oneIn(3) {
		return root
	}
	past := 1 + w.IntN(pick(w.dice, 3, 3, 3, traces.MaxCatchUp+6))
	if w.oneIn(2) {
		first := &traces.Block{Height: max(min(w.edge(), highest-100), 10) - 8, Parent: traces.Hash{1}}
		first.Hash = model.HashOf(first)
		root, past = &vertex{Block: first}, 7
	}
	for range past {
		root = w.grow(root, traces.Block{})
	}
	for i := w.IntN(6); w.changing && i > 0; i-- {
		root = w.grow(root, traces.Block{Change: w.drawChange(root.roster)})
	}
	return root
}

func (w *world) draft(parent *vertex) traces.Block {
	b := traces.Block{Proposer: traces.NodeID(w.IntN(min(w.founders, pick(w.dice, 2, w.founders)))), Time: w.Uint64N(w.time)}
	if w.oneIn(3) {
		b.Payload = pick(w.dice, marker, marker, traces.Hash{0: 1}, traces.Hash{31: 1})
	}
	if w.changing && w.oneIn(3) {
		b.Change = w.drawChange(parent.roster)
	}
	return b
}

func (w *world) drawChange(roster *traces.Roster) traces.Change {
	return traces.Change{Kind: pick(w.dice, traces.Add, traces.Promote, traces.Demote, traces.Remove), Node: w.drawNode(roster, core.MaxMembers)}
}

// drawNode returns a voter, a learner, one that was removed, or the next to be added.
func (w *world) drawNode(roster *traces.Roster, most traces.NodeID) traces.NodeID {
	next, nodes := traces.NodeID(w.founders), []traces.NodeID(nil)
	if roster != nil {
		next, nodes = roster.Next, slices.Concat(roster.Learners, roster.Removed)
	}
	nodes = append(nodes, 0, next-1, traces.NodeID(w.IntN(int(next))), traces.NodeID(w.IntN(int(next))))
	if w.open {
		nodes = append(nodes, next, min(next+traces.NodeID(w.IntN(2)), most))
	}
	return min(pick(w.dice, nodes...), most)
}

func (w *world) drawSlot(v *vertex) traces.Slot {
	s := traces.Slot{Block: v.Block, Round: 1 + w.Uint64N(pick[uint64](w.dice, 1, 2, 5))}
	if !w.oneIn(5) {
		s.Round += w.round
	}
	s.Lock = pick(w.dice, 0, 0, s.Round, s.Round, s.Round-1, s.Round-min(s.Round, w.Uint64N(5)), min(s.Round, w.Uint64N(3)), w.Uint64N(s.Round))
	return s
}

// drawVoters fills a slot with any number of voters, or with too few for a quorum.
func (w *world) drawVoters(s *traces.Slot, roster *traces.Roster, few bool) {
	seats := w.cluster().Seats(roster)
	need := w.need(s, seats)
	count := pick(w.dice, 1, need-2, need-2, need-1, w.IntN(need))
	if !few {
		count = pick(w.dice, count, count, need-1, need, seats-1, seats, w.IntN(seats+1))
	}
	s.Voters = seatsFrom(pick(w.dice, 0, seats-count, w.IntN(seats)), count, seats)
}

// drawState has slots on and off the preferred chain, and for parents that have already lost.
func (w *world) drawState(tip *vertex) traces.State {
	var slots []traces.Slot
	sparseness := pick(w.dice, 2, 5, 1000)
	for _, v := range w.vertices {
		if v.Height < tip.Height || len(v.children) == 0 || w.oneIn(sparseness) || w.changing && !settled(v, tip) {
			continue
		}
		slot := w.drawSlot(pick(w.dice, v.children...))
		w.drawVoters(&slot, tip.roster, true)
		slots = append(slots, slot)
	}
	state := stateOn(tip, slots)
	if state.Ticks = w.edge(); w.oneIn(5) {
		state.Marker = marker
	}
	return state
}

// settled reports whether a node with a tip may hold a slot for a parent: no change lies between the two.
func settled(parent, tip *vertex) bool {
	for ; parent.Height > tip.Height; parent = parent.parent {
		if parent.changes() {
			return false
		}
	}
	return parent == tip || !parent.changes() && parent.roster == tip.roster
}

func (w *world) walk() {
	tip := pick(w.dice, w.vertices[0], w.vertices[0], pick(w.dice, w.vertices...))
	w.begin(w.drawNode(tip.roster, core.MaxMembers-1), tip, w.drawState(tip))
	for range 6 {
		i := slices.IndexFunc(w.vertices, func(v *vertex) bool { return v.Hash == w.t.After.Tip.Hash })
		if i < 0 || w.failures != nil {
			return // the node has confirmed a block of its own, which no message can follow
		}
		w.take(w.drawInput(w.vertices[i]))
	}
}

func (w *world) drawInput(tip *vertex) traces.Input {
	switch draft := w.draft(tip); w.IntN(24) {
	case 0, 1:
		return traces.Input{Kind: traces.Tick, Peer: peerOf(w.t.Node)}
	case 2, 3:
		return traces.Input{Kind: traces.Restart}
	case 4, 5:
		return traces.Input{Kind: traces.Propose, Time: draft.Time, Payload: traces.Hash{1: 1}, Change: draft.Change}
	case 6:
		in := traces.Input{Kind: traces.Abstain, Payload: marker}
		if w.oneIn(2) {
			if tip != w.vertices[0] && w.oneIn(2) {
				tip = tip.parent
			}
			backup := w.drawState(tip)
			in.Backup = &backup
		}
		return in
	case 7:
		if w.oneIn(3) {
			return traces.Input{Kind: traces.Regroup, Time: w.time, Payload: marker} // at a time that makes its block new
		}
	}
	return w.drawMessage(tip)
}

// drawMessage returns a message from a node that is behind, level or ahead on the same confirmed chain.
func (w *world) drawMessage(tip *vertex) traces.Input {
	theirs := tip
	for n := pick(w.dice, 0, 0, 0, 0, 1, 1, 2, w.IntN(70)); n > 0 && len(theirs.children) > 0; n-- {
		theirs = pick(w.dice, theirs.children...)
	}
	for n := pick(w.dice, 0, 0, 0, 0, 0, 1, w.IntN(70)); n > 0 && theirs.parent != nil && (theirs.parent.parent != nil || theirs.Height == 1); n-- {
		theirs = theirs.parent
	}
	kind, confirmed := pick(w.dice, kinds...), theirs.ledger()
	count := 1
	if kind == traces.Pull {
		count = pick(w.dice, 0, 1, 2, int(theirs.Height-min(tip.Height, theirs.Height)), traces.MaxCatchUp)
	}
	confirmed = confirmed[len(confirmed)-min(count, len(confirmed)):]
	in := receive(kind, w.t.Node, confirmed[:min(len(confirmed), traces.MaxCatchUp)])
	if from := w.drawNode(tip.roster, core.MaxMembers-1); from != w.t.Node {
		in.Message.From = from
	}
	for v, n := theirs, pick(w.dice, 1, 2, 3, 70, 70); n > 0 && len(v.children) > 0 && (v == theirs || !v.changes()); n-- {
		v = pick(w.dice, v.children...)
		slot := w.drawSlot(v)
		// Half the time it is the node's own vote, or else few sets would ever be joined.
		if i := slices.IndexFunc(w.t.After.Slots, func(s traces.Slot) bool { return s.Block.Hash == v.Hash }); i >= 0 && w.oneIn(2) && w.t.After.Slots[i].Round <= highest {
			slot = w.t.After.Slots[i]
		}
		w.drawVoters(&slot, theirs.roster, false)
		in.Message.Slots = append(in.Message.Slots, slot)
	}
	return in
}
