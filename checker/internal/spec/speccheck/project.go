package speccheck

// This file writes a state of the model as the values of the spec's variables.

import (
	"encoding/binary"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/traces"
)

type projection struct {
	*explore.Graph
	rules    traces.Rules
	founders int
	members  bool // the module has rosters, markers and history; older copies of it do not
	blocks   map[traces.Hash]tla.Value
	nodes    map[*explore.Local]tla.Value
	messages map[*explore.Message]tla.Value
}

func newProjection(s *Setup) *projection {
	_, members := s.Default("Spares")
	return &projection{
		Graph: explore.NewGraph(s.Problem), rules: s.Rules, founders: s.Bounds.Nodes, members: members,
		blocks: map[traces.Hash]tla.Value{}, nodes: map[*explore.Local]tla.Value{}, messages: map[*explore.Message]tla.Value{},
	}
}

func (p *projection) quorum() bool { return p.rules.Base == traces.Quorum }

func each[T any](items []T, project func(T) tla.Value) []tla.Value {
	values := make([]tla.Value, len(items))
	for i, item := range items {
		values[i] = project(item)
	}
	return values
}

func remembered[K comparable](memory map[K]tla.Value, key K, project func() tla.Value) tla.Value {
	v, known := memory[key]
	if !known {
		v = project()
		memory[key] = v
	}
	return v
}

func (p *projection) state(number int) tla.Value {
	s := p.States[number]
	var (
		nodes, net []tla.Pair
		proposed   []tla.Value
	)
	for _, l := range s.Nodes {
		nodes = append(nodes, tla.Pair{Key: tla.Int(l.Node), Value: p.node(l)})
		proposed = append(proposed, each(l.Made, p.block)...)
	}
	for i, copies := 0, 1; i < len(s.Net); i, copies = i+1, copies+1 {
		if i+1 == len(s.Net) || s.Net[i+1] != s.Net[i] {
			net, copies = append(net, tla.Pair{Key: p.message(s.Net[i]), Value: tla.Int(copies)}), 0
		}
	}
	variables := []tla.Pair{
		tla.Field("node", tla.Function(nodes...)), tla.Field("net", tla.Function(net...)), tla.Field("proposed", tla.Set(proposed...)),
		tla.Field("duplicates", tla.Int(s.Duplicates)), tla.Field("restarts", tla.Int(s.Restarts)),
	}
	if !p.quorum() {
		variables = append(variables, tla.Field("books", p.books(s)))
	}
	if p.members {
		variables = append(variables, p.memberVariables(s)...)
	}
	return tla.Function(variables...)
}

func (p *projection) block(b *traces.Block) tla.Value {
	return remembered(p.blocks, b.Hash, func() tla.Value {
		var stamps []tla.Value
		for at := b; at != nil && at.Height > 0; at = p.Block(at.Parent) {
			stamp := []tla.Pair{tla.Field("t", tla.Int(at.Time)), tla.Field("o", tla.Int(at.Proposer))}
			if !p.quorum() {
				stamp = append(stamp, tla.Field("payload", tla.Int(binary.BigEndian.Uint64(at.Payload[24:]))))
			}
			if p.members {
				stamp = append(stamp, tla.Field("payload", payload(at.Payload)), tla.Field("change", change(at.Change)))
			}
			stamps = append([]tla.Value{tla.Function(stamp...)}, stamps...)
		}
		return tla.Sequence(stamps...)
	})
}

func (p *projection) node(l *explore.Local) tla.Value {
	return remembered(p.nodes, l, func() tla.Value {
		s := &l.State
		fields := []tla.Pair{
			tla.Field("tip", p.block(s.Tip)), tla.Field("pref", p.block(s.Pref)),
			tla.Field("ledger", tla.Sequence(each(l.Ledger, p.block)...)),
		}
		if p.members {
			fields = append(fields, tla.Field("roster", p.roster(s.Roster)), tla.Field("marker", marker(s.Marker)))
		}
		if p.quorum() {
			return tla.Function(append(fields, tla.Field("slots", tla.Set(each(s.Slots, p.slot)...)))...)
		}
		return tla.Function(append(fields, tla.Field("cache", tla.Set(each(s.Entries, p.entry)...)),
			tla.Field("ticks", tla.Int(s.Ticks)), tla.Field("v", tla.Int(s.V)), tla.Field("w", tla.Int(s.W)))...)
	})
}

func (p *projection) message(m *explore.Message) tla.Value {
	return remembered(p.messages, m, func() tla.Value {
		fields := []tla.Pair{
			tla.Field("kind", tla.String(m.Kind.String())), tla.Field("from", tla.Int(m.From)), tla.Field("to", tla.Int(m.To)),
			tla.Field("confirmed", tla.Sequence(each(m.Confirmed, p.block)...)),
		}
		if p.quorum() {
			return tla.Function(append(fields, tla.Field("slots", tla.Sequence(each(m.Slots, p.slot)...)))...)
		}
		return tla.Function(append(fields, tla.Field("entries", tla.Sequence(each(m.Entries, p.entry)...)),
			tla.Field("v", tla.Int(m.V)), tla.Field("w", tla.Int(m.W)))...)
	})
}

func (p *projection) slot(s traces.Slot) tla.Value {
	return tla.Function(tla.Field("block", p.block(s.Block)), tla.Field("round", tla.Int(s.Round)),
		tla.Field("lock", tla.Int(s.Lock)), tla.Field("voters", tla.Set(each(s.Voters.Members(), tla.Int)...)))
}

// entry adds a field, and so shows up as a difference, if the parent's proposer is not what the spec reads off the block.
func (p *projection) entry(e traces.Entry) tla.Value {
	fields := []tla.Pair{
		tla.Field("block", p.block(e.Block)), tla.Field("phase", tla.String(e.Phase.String())),
		tla.Field("streak", tla.Int(e.Streak)), tla.Field("mass", mass(e.Mass)),
	}
	proposer := traces.NoNode
	if parent := p.Block(e.Block.Parent); parent != nil {
		proposer = parent.Proposer
	}
	if e.ParentProposer != proposer {
		fields = append(fields, tla.Field("parentProposer", tla.Int(e.ParentProposer)))
	}
	return tla.Function(fields...)
}

func mass(m traces.Mass) tla.Value {
	return tla.Function(tla.Field("vp", tla.Int(m.VP)), tla.Field("wp", tla.Int(m.WP)), tla.Field("va", tla.Int(m.VA)), tla.Field("wa", tla.Int(m.WA)))
}

// books adds up the mass held and in flight, which is what the spec's books must come to.
func (p *projection) books(s *explore.State) tla.Value {
	genesis := &traces.Block{Proposer: traces.NoNode}
	accounts := map[traces.Block]traces.Mass{}
	credit := func(b *traces.Block, m traces.Mass) {
		name := *b
		if !p.rules.ParentHash {
			name = traces.Block{Height: b.Height, Time: b.Time, Proposer: b.Proposer}
		}
		sum := accounts[name]
		accounts[name] = traces.Mass{VP: sum.VP + m.VP, WP: sum.WP + m.WP, VA: sum.VA + m.VA, WA: sum.WA + m.WA}
	}
	hold := func(v, w uint64, entries []traces.Entry) {
		credit(genesis, traces.Mass{VP: v, WP: w})
		for _, e := range entries {
			credit(e.Block, e.Mass)
		}
	}
	for _, l := range s.Nodes {
		hold(l.State.V, l.State.W, l.State.Entries)
		for _, b := range l.Made {
			credit(b, traces.Mass{})
		}
	}
	for _, m := range s.Net {
		hold(m.V, m.W, m.Entries)
	}
	var books []tla.Pair
	for b, sum := range accounts {
		identity := tla.Sequence()
		if p.rules.ParentHash {
			identity = p.block(&b)
		}
		name := tla.Sequence(tla.Int(b.Height), tla.Int(b.Time), tla.Int(b.Proposer), identity)
		books = append(books, tla.Pair{Key: name, Value: mass(sum)})
	}
	return tla.Function(books...)
}
