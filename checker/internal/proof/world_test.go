package proof

// This file evaluates the proof's text on small finite worlds, so that tests can hold it against Go code with no solver.

import (
	"maps"
	"math/bits"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/traces"
)

// meaning is the value of a declared symbol. The elements of a sort count from 0, and true is 1.
type meaning func(args ...int) int

func is(value int) meaning { return func(...int) int { return value } }

func when(test func(args ...int) bool) meaning {
	return func(args ...int) int { return truth(test(args...)) }
}

func among(set int) meaning { return func(a ...int) int { return set >> a[0] & 1 } }

func truth(b bool) int {
	if b {
		return 1
	}
	return 0
}

type meanings map[string]meaning

// world is a state, with the parameters of a step.
type world struct {
	*Proof
	sizes  map[string]int
	values meanings
	under  *world // has the values that this one lacks
}

type variable struct {
	name  string
	value int
}

func builtIn(t *testing.T) *Proof {
	p, err := Load(BuiltIn())
	require.NoError(t, err)
	return p
}

// newWorld returns the first state. Blocks are listed from genesis, and else earliest first. Node i holds seat i.
func newWorld(p *Proof, rules *traces.Rules, seats, rounds int, blocks []*traces.Block) *world {
	child := func(a ...int) bool { return blocks[a[1]].Parent == blocks[a[0]].Hash }
	var below func(a ...int) bool
	below = func(a ...int) bool {
		parent := slices.IndexFunc(blocks, func(b *traces.Block) bool { return b.Hash == blocks[a[1]].Parent })
		return a[0] == a[1] || parent >= 0 && below(a[0], parent)
	}
	atMost := when(func(a ...int) bool { return a[0] <= a[1] })
	w := &world{Proof: p, sizes: map[string]int{"Node": seats, "Round": rounds + 1, "Block": len(blocks)}, values: meanings{
		"zero": is(0), "at-most": atMost, "genesis": is(0), "no-later": atMost, "child": when(child), "below": when(below),
		"change": when(func(a ...int) bool { return blocks[a[0]].Change.Kind != traces.NoChange }),
		"me":     is(0), "my-tip": is(0), "parent": is(0),
	}}
	for _, phase := range []struct {
		sort, relation string
		fraction       traces.Fraction
	}{{"PropagationQuorum", "in-propagation", rules.PropagationQuorum}, {"AgreementQuorum", "in-agreement", rules.AgreementQuorum}} {
		var quorums []int
		for set := range 1 << seats {
			if w.is("is-quorum", bits.OnesCount(uint(set)), seats, int(phase.fraction)) {
				quorums = append(quorums, set)
			}
		}
		w.sizes[phase.sort], w.values[phase.relation] = len(quorums), func(a ...int) int { return quorums[a[1]] >> a[0] & 1 }
	}
	return w.updated(p.under("init"))
}

func (w *world) with(values meanings) *world { return &world{w.Proof, w.sizes, values, w} }

func (w *world) updated(updates []*symbol) *world {
	values := meanings{}
	for _, update := range updates {
		values[update.lastPart()] = func(args ...int) int { return w.value(update.name, args...) }
	}
	return w.with(values)
}

// next returns the state after a step, whatever its guards say.
func (w *world) next(step string) *world { return w.updated(w.Proof.under("next", step)) }

// refuses lists the guards of a step that are false.
func (w *world) refuses(step string) []string {
	var failed []string
	if given := "given/" + step; w.named[given] != nil && !w.is(given) {
		return []string{"given"}
	}
	for _, guard := range w.Proof.under("guard", step) {
		if !w.is(guard.name) {
			failed = append(failed, guard.lastPart())
		}
	}
	return failed
}

func (w *world) is(name string, args ...int) bool { return w.value(name, args...) == 1 }

func (w *world) value(name string, args ...int) int {
	if s := w.named[name]; s.body != nil {
		scope := make([]variable, len(args))
		for i, arg := range args {
			scope[i] = variable{s.params[i].Head(), arg}
		}
		return w.eval(*s.body, scope)
	}
	for at := w; at != nil; at = at.under {
		if value := at.values[name]; value != nil {
			return value(args...)
		}
	}
	panic("the test gives no value to " + name)
}

func (w *world) eval(t smt.Term, scope []variable) int {
	if t.Atom != "" {
		for _, v := range slices.Backward(scope) {
			if v.name == t.Atom {
				return v.value
			}
		}
		if w.named[t.Atom] != nil {
			return w.value(t.Atom)
		}
		if number, err := strconv.Atoi(t.Atom); err == nil {
			return number
		}
		return truth(t.Atom == "true")
	}
	head, rest := t.Head(), t.List[1:]
	switch head {
	case "forall", "exists":
		return w.quantify(truth(head == "exists"), rest[0].List, rest[1], scope)
	case "and", "or":
		decisive := truth(head == "or")
		if slices.ContainsFunc(rest, func(part smt.Term) bool { return w.eval(part, scope) == decisive }) {
			return decisive
		}
		return 1 - decisive
	case "=>":
		return truth(w.eval(rest[0], scope) == 0 || w.eval(rest[1], scope) == 1)
	case "ite":
		return w.eval(rest[2-w.eval(rest[0], scope)], scope)
	}
	args := make([]int, len(rest))
	for i, part := range rest {
		args[i] = w.eval(part, scope)
	}
	switch head {
	case "not":
		return 1 - args[0]
	case "=":
		return truth(slices.Min(args) == slices.Max(args))
	case "distinct":
		return truth(args[0] != args[1])
	case ">":
		return truth(args[0] > args[1])
	case "*":
		return args[0] * args[1]
	}
	return w.value(head, args...)
}

func (w *world) quantify(decisive int, bindings []smt.Term, body smt.Term, scope []variable) int {
	if len(bindings) == 0 {
		return w.eval(body, scope)
	}
	for element := range w.sizes[bindings[0].List[1].Atom] {
		if w.quantify(decisive, bindings[1:], body, append(scope, variable{bindings[0].Head(), element})) == decisive {
			return decisive
		}
	}
	return 1 - decisive
}

// place is a slot in a world's numbers. Block 0, which is genesis, stands for no slot.
type place struct{ block, round, lock, voters int }

func (p place) slots(blocks []*traces.Block) []traces.Slot {
	if p.block == 0 {
		return nil
	}
	return []traces.Slot{{Block: blocks[p.block], Round: uint64(p.round), Lock: uint64(p.lock), Voters: traces.Voters{uint64(p.voters)}}}
}

// places lists the slots of blocks 1 and 2 up to a round, ill-formed ones too, with no voters.
func places(rounds int) []place {
	var all []place
	for i := range 2 * (rounds + 1) * (rounds + 1) {
		all = append(all, place{block: 1 + i%2, round: i / 2 % (rounds + 1), lock: i / 2 / (rounds + 1)})
	}
	return all
}

func wellFormed(rounds int) []place {
	return slices.DeleteFunc(places(rounds), func(p place) bool { return p.round == 0 || p.lock > p.round })
}

// holding returns a state in which node 0 holds some slots and others were sent, with just the history that they imply.
func (w *world) holding(own []place, sent ...place) *world {
	has := func(list []place, test func(p place, a []int) bool) meaning {
		return when(func(a ...int) bool {
			return slices.ContainsFunc(list, func(p place) bool { return p.block != 0 && test(p, a) })
		})
	}
	cast := func(inAgreement bool) meaning {
		return has(slices.Concat(own, sent), func(p place, a []int) bool {
			return p.voters>>a[0]&1 == 1 && p.round == a[1] && p.block == a[2] && (p.lock == p.round) == inAgreement
		})
	}
	return w.with(meanings{
		"has-slot": has(own, func(p place, a []int) bool { return a[0] == 0 && w.is("child", a[1], p.block) }),
		"slot":     has(own, func(p place, a []int) bool { return slices.Equal(a, []int{0, p.block, p.round, p.lock}) }),
		"voter":    has(own, func(p place, a []int) bool { return a[0] == 0 && a[1] == p.block && p.voters>>a[2]&1 == 1 }),
		"sent":     has(sent, func(p place, a []int) bool { return slices.Equal(a, []int{p.block, p.round, p.lock}) }),
		"sent-voter": has(sent, func(p place, a []int) bool {
			return slices.Equal(a[:3], []int{p.block, p.round, p.lock}) && p.voters>>a[3]&1 == 1
		}),
		"passed": has(slices.Concat(own, sent), func(p place, a []int) bool { return p.lock > 0 && p.lock == a[0] && p.block == a[1] }),
		"joined": cast(false), "locked": cast(true),
	})
}

// at sets the parameters of a step to a slot, with its voters as those heard.
func (w *world) at(p place, more meanings) *world {
	values := meanings{"block": is(p.block), "round": is(p.round), "lock": is(p.lock), "heard": among(p.voters)}
	maps.Copy(values, more)
	return w.with(values)
}

func (w *world) moving(from, to place, votes bool) *world {
	return w.at(to, meanings{"old-block": is(from.block), "old-round": is(from.round), "old-lock": is(from.lock), "votes": is(truth(votes))})
}

// moved takes a move, and returns the state and the slot that the node then has.
func (w *world) moved() (*world, place) {
	next, p := w.next("move"), place{block: w.value("block"), round: w.value("round"), lock: w.value("lock")}
	for v := range w.sizes["Node"] {
		p.voters |= next.value("voter", w.value("me"), p.block, v) << v
	}
	return next, p
}
