package checker

// The other two ways into the lockstep engine: native fuzz targets and rapid state machines.

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

// requireClaimsHold fails the test if a claimed invariant broke, and writes the shrunk schedule to a file.
func requireClaimsHold(t require.TestingT, s *traces.Schedule, world *lockstep.World) {
	if failure := claimBroken(s, world, lockstep.Sides{}, evidence.DefaultDir); failure != "" {
		require.Fail(t, failure)
	}
}

func claimBroken(s *traces.Schedule, world *lockstep.World, sides lockstep.Sides, dir string) string {
	for _, b := range world.Breaks {
		if !s.Rules.Claimed(b.Invariant) {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second) // Go kills an input after 10 s
		shrunk := shrink.Violation(ctx, s, b.Invariant, sides)
		cancel()
		dir, _ = filepath.Abs(dir) // the test runs in its package's folder, and the user does not
		v, err := evidence.Save(dir, shrunk, b.Invariant, sides)
		if err != nil {
			return fmt.Sprintf("%s broke (%s), and its schedule could not be saved: %v\n%v", b.Invariant, b.Detail, err, shrunk)
		}
		return fmt.Sprintf("%s broke:\n%s\n=> %s\nreplay: %s", v.Invariant, strings.Join(v.Story, "\n"), v.Detail, v.Replay)
	}
	return ""
}

func randomBytes(seed uint64, n int) []byte {
	data := make([]byte, n)
	random := rand.NewPCG(seed, 0)
	for i := range data {
		data[i] = byte(random.Uint64())
	}
	return data
}

// attackWith decodes any bytes to a valid, bounded schedule, and runs it.
func attackWith(rules traces.Rules, data []byte, sides lockstep.Sides) (*traces.Schedule, *lockstep.World) {
	dice := adversary.FromBytes(data)
	faults := dice.Roll(2) == 1 || rules.Base == traces.Quorum
	return adversary.Attack(adversary.Plan{Rules: rules, Faults: faults, Sides: sides}, dice)
}

// FuzzSwitches takes the four switches, Ψ and ε from the last byte. The targets of the presets are in targets_test.go.
func FuzzSwitches(f *testing.F) {
	fuzztest.Prepare(f)
	for seed := range 24 {
		f.Add(randomBytes(uint64(seed), 100<<(seed%5)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		rules := traces.Preset(traces.Paper)
		if len(data) > 0 {
			b := data[len(data)-1]
			rules.ParentHash, rules.InOrder, rules.OwnPhase, rules.CatchUp = b&1 > 0, b&2 > 0, b&4 > 0, b&8 > 0
			rules.Psi, rules.Epsilon = 1+int(b>>4&3), traces.Fraction(b>>6)*(traces.One/4)
		}
		schedule, world := attackWith(rules, data, lockstep.Sides{})
		requireClaimsHold(t, schedule, world)
	})
}

func TestAnyBytesDecodeToAScheduleThatReplays(t *testing.T) {
	inputs := [][]byte{nil, bytes.Repeat([]byte{0}, 1<<20), bytes.Repeat([]byte{0xff}, 1<<20)}
	for seed := range 40 {
		inputs = append(inputs, randomBytes(uint64(seed), seed*seed*3))
	}
	for _, data := range inputs {
		s, world := attackWith(traces.Preset(traces.Quorum), data, lockstep.Sides{})
		require.Less(t, len(s.Steps), 1400)
		read, err := traces.ReadSchedule("s", strings.NewReader(s.String()))
		require.NoError(t, err)
		again, err := lockstep.Run(t.Context(), read, lockstep.Sides{}, nil)
		require.NoError(t, err)
		require.Equal(t, world.Coverage, again.Coverage)
	}
}

func TestAFailingFuzzInputWritesItsSchedule(t *testing.T) {
	sides, dir := lockstep.Sides{Impl: fault(quorumOneTooSmall).machine}, t.TempDir()
	s, world := attackWith(traces.Preset(traces.Quorum), randomBytes(1, 500), sides)
	require.Contains(t, claimBroken(s, world, sides, dir), "replay: becp replay "+dir)
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, files, 1)
}

// cluster is a rapid state machine over the lockstep engine.
type cluster struct {
	schedule traces.Schedule
	world    *lockstep.World
}

func (c *cluster) take(t *rapid.T, step traces.Step) {
	if c.world.Apply(step) != nil {
		t.Skip("the step cannot be taken")
	}
	c.schedule.Steps = append(c.schedule.Steps, step)
}

func (c *cluster) action(kind traces.StepKind) func(*rapid.T) {
	return func(t *rapid.T) {
		members := traces.NodeID(c.schedule.Nodes)
		step := traces.Step{Kind: kind, Node: traces.NodeID(rapid.IntRange(0, int(members)-1).Draw(t, "node"))}
		if kind == traces.StepTick || kind.OnLink() {
			step.Peer = (step.Node + traces.NodeID(rapid.IntRange(1, int(members)-1).Draw(t, "distance"))) % members
		}
		if kind.OnLink() {
			step.Index = rapid.IntRange(0, max(len(c.world.Link(step.Node, step.Peer))-1, 0)).Draw(t, "index")
		}
		c.take(t, step)
	}
}

// exchange makes whole push-pull rounds common, without which little is ever confirmed.
func (c *cluster) exchange(t *rapid.T) {
	c.action(traces.StepTick)(t)
	push := c.schedule.Steps[len(c.schedule.Steps)-1]
	for _, link := range [][2]traces.NodeID{{push.Node, push.Peer}, {push.Peer, push.Node}} {
		if waiting := len(c.world.Link(link[0], link[1])); waiting > 0 {
			c.take(t, traces.Step{Kind: traces.StepDeliver, Node: link[0], Peer: link[1], Index: waiting - 1})
		}
	}
}

func TestStateMachinesKeepTheirClaims(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.steps": "300"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			require.NoError(t, f.Value.Set(value))
		}
	}
	for _, base := range traces.Bases() {
		t.Run(string(base), func(t *testing.T) {
			var seen lockstep.Coverage
			rapid.Check(t, func(t *rapid.T) {
				rules, nodes := traces.Preset(base), rapid.IntRange(2, 5).Draw(t, "nodes")
				rules.Psi, rules.Epsilon = rapid.IntRange(1, 2).Draw(t, "psi"), traces.One/3
				c := &cluster{traces.Schedule{Rules: rules, Nodes: nodes}, lockstep.New(rules, nodes, lockstep.Sides{})}
				actions := map[string]func(*rapid.T){
					"":         func(t *rapid.T) { requireClaimsHold(t, &c.schedule, c.world) },
					"exchange": c.exchange,
				}
				for kind := range traces.StepHeal {
					if kind <= traces.StepDeliver || rapid.Bool().Draw(t, "with "+kind.String()) {
						actions[kind.String()] = c.action(kind)
					}
				}
				if invariant.Applies(&rules, traces.Progress) {
					actions["heal"] = func(t *rapid.T) { c.take(t, traces.Step{Kind: traces.StepHeal}) }
				}
				t.Repeat(actions)
				seen.Add(&c.world.Coverage)
			})
			require.Positive(t, seen.Seen[lockstep.BlockConfirmed])
			require.Positive(t, seen.Seen[lockstep.ForkResolved])
		})
	}
}
