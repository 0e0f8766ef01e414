package core

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// everyRuleSet lists the 16 combinations of switches, and then quorum.
func everyRuleSet() (all []traces.Rules) {
	for bits := range 16 {
		all = append(all, switches(bits))
	}
	return append(all, quorum)
}

// asDecoded copies a message and its blocks, as the wire does.
func asDecoded(m *traces.Message) *traces.Message {
	m = m.Clone()
	copyOf := func(b *traces.Block) *traces.Block {
		return NewBlock(b.Height, b.Proposer, b.Time, b.Parent, b.Payload)
	}
	for i := range m.Confirmed {
		m.Confirmed[i] = copyOf(m.Confirmed[i])
	}
	for i := range m.Entries {
		m.Entries[i].Block = copyOf(m.Entries[i].Block)
	}
	for i := range m.Slots {
		m.Slots[i].Block = copyOf(m.Slots[i].Block)
	}
	return m
}

// Each node has a twin that reports its losses and shares no block with anyone, so
// that none of the shortcuts apply to it.
func TestUnrulyClusterIsAcceptedPersistedAndRestored(t *testing.T) {
	for i, rules := range everyRuleSet() {
		rules.Psi, rules.Epsilon = 1, traces.One/2
		seen := map[traces.EffectKind]bool{}
		for seed := range uint64(6) {
			runUnruly(t, rules, rand.New(rand.NewPCG(seed, uint64(i))), seen)
		}
		for _, kind := range []traces.EffectKind{traces.Adopted, traces.Discarded, traces.Agreed, traces.Decided} {
			assert.True(t, seen[kind], "%v never happened under %v", kind, rules)
		}
	}
}

func runUnruly(t *testing.T, rules traces.Rules, random *rand.Rand, seen map[traces.EffectKind]bool) {
	const members = 3
	var nodes [members][2]*testNode
	for id := range traces.NodeID(members) {
		nodes[id] = [2]*testNode{newTestNode(t, rules, members, id), newTestNode(t, rules, members, id)}
		nodes[id][0].rules.reportLoss = id == 0
	}
	var inFlight []*traces.Message
	for range 400 {
		id := traces.NodeID(random.IntN(members))
		var step func(n *testNode, twin bool)
		switch choice, peer := random.IntN(200), (id+1+traces.NodeID(random.IntN(members-1)))%members; {
		case choice == 0:
			step = func(n *testNode, _ bool) { n.restart(); n.tick(peer) }
		case choice < 12:
			step = func(n *testNode, _ bool) { n.propose(n.Ticks() / 4) }
		case choice < 70 || len(inFlight) == 0:
			step = func(n *testNode, _ bool) { n.tick(peer) }
		default:
			at := random.IntN(len(inFlight))
			m := inFlight[at]
			if choice < 190 { // the rest are duplicated
				inFlight = slices.Delete(inFlight, at, at+1)
			}
			id, step = m.To, func(n *testNode, twin bool) {
				if twin {
					n.receive(asDecoded(m))
				} else {
					n.receive(m)
				}
			}
		}
		n, twin := nodes[id][0], nodes[id][1]
		step(n, false)
		step(twin, true)
		if n.out.Send != nil {
			inFlight = append(inFlight, n.out.Send.Clone())
		}
		for _, e := range n.out.Effects {
			seen[e.Kind] = true
		}
		if !reflect.DeepEqual(n.state(), twin.state()) {
			require.Equal(t, n.state(), twin.state())
		}
		requireDiskIsCurrent(t, n)
	}
}

func requireDiskIsCurrent(t *testing.T, n *testNode) {
	restored, err := Restore(n.cfg, n.disk)
	require.NoError(t, err)
	var onDisk, inMemory traces.State
	restored.Durable(&onDisk)
	n.Durable(&inMemory)
	onDisk.Ticks = inMemory.Ticks
	if !reflect.DeepEqual(inMemory, onDisk) {
		require.Equal(t, inMemory, onDisk, "a durable field changed without PersistNow")
	}
}

// calmCluster gossips with no delay, through one shared Output.
type calmCluster struct {
	cores   []*Core
	ledgers []traces.Chain
	random  *rand.Rand
	out     Output
}

func newCalmCluster(t testing.TB, rules traces.Rules, members int) *calmCluster {
	c := &calmCluster{ledgers: make([]traces.Chain, members), random: rand.New(rand.NewPCG(1, 1))}
	for id := range traces.NodeID(members) {
		c.ledgers[id] = make(traces.Chain, 1, 256)
		node, err := New(Config{Rules: rules, Members: members, Self: id, Ledger: &c.ledgers[id]})
		require.NoError(t, err)
		c.cores = append(c.cores, node)
	}
	return c
}

// decideBlock has two nodes propose, and gossips until all have confirmed. It returns the messages delivered.
func (c *calmCluster) decideBlock(t testing.TB) (messages int) {
	for _, proposer := range c.cores[:2] {
		proposer.Propose(proposer.Ticks(), traces.Hash{}, &c.out)
	}
	want := len(c.ledgers[0]) + 1
	for slices.ContainsFunc(c.ledgers, func(l traces.Chain) bool { return len(l) < want }) {
		if messages > 1000*len(c.cores) {
			t.Fatal("the cluster has stalled")
		}
		for id, node := range c.cores {
			node.Tick(traces.NodeID((id+1+c.random.IntN(len(c.cores)-1))%len(c.cores)), &c.out)
			c.ledgers[id].Record(c.out.Confirmed...)
			for m := c.out.Send; m != nil; m = c.out.Send {
				to := m.To
				if err := c.cores[to].Receive(m, &c.out); err != nil {
					t.Fatal(err)
				}
				c.ledgers[to].Record(c.out.Confirmed...)
				messages++
			}
		}
	}
	return messages
}

func TestOnlyNewBlocksAllocateHoweverLongTheLedger(t *testing.T) {
	for _, rules := range []traces.Rules{repaired, quorum} {
		c := newCalmCluster(t, rules, 70)
		for range 10 {
			c.decideBlock(t)
		}
		assert.Equal(t, 2.0, testing.AllocsPerRun(100, func() { c.decideBlock(t) }), rules)
		for _, node := range c.cores {
			assert.LessOrEqual(t, cap(node.entries)+cap(node.slots), 2)
			assert.Equal(t, c.cores[0].Tip(), node.Tip())
		}
	}
}

func TestCopiesShareNothingButBlocks(t *testing.T) {
	for _, rules := range []traces.Rules{paper, quorum} {
		n := busyNode(t, rules)
		m := n.echo()
		n.receive(m)
		want, copied := n.state(), n.state()
		for _, slots := range [][]traces.Slot{m.Slots, n.out.Send.Slots, copied.Slots} {
			for _, s := range slots {
				clear(s.Voters)
			}
		}
		clear(m.Entries)
		clear(n.out.Send.Entries)
		clear(copied.Entries)
		assert.Equal(t, want, n.state())
		assert.Zero(t, testing.AllocsPerRun(3, func() { n.Durable(&copied); n.State(&copied) }))
	}
}

// BenchmarkGossip decides one block for each operation.
func BenchmarkGossip(b *testing.B) {
	for _, rules := range []traces.Rules{paper, repaired, quorum} {
		b.Run(fmt.Sprint(rules), func(b *testing.B) {
			c, messages := newCalmCluster(b, rules, 10_000), 0
			c.decideBlock(b)
			b.ReportAllocs()
			for b.Loop() {
				messages += c.decideBlock(b)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(messages), "ns/message")
			b.ReportMetric(float64(messages)/float64(b.N), "messages/op")
		})
	}
}
