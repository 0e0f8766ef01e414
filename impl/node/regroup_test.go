package node_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// stage plays the other members before a coordinator. Voters 1 and 2 abstain, and node 3 is a learner.
type stage struct {
	*rig
	others   map[traces.NodeID]*wire.Presence
	onFreeze func(traces.NodeID, *wire.Presence)
	thawed   map[traces.NodeID]bool
}

func newStage(t *testing.T) *stage {
	s := &stage{rig: newRig(t, node.Config{Identity: identity(3)}), others: map[traces.NodeID]*wire.Presence{}, thawed: map[traces.NodeID]bool{}}
	s.level = 1
	add := traces.Change{Kind: traces.Add, Node: 3}
	request := tx.Request{Kind: add.Kind, Node: add.Node, Contact: tx.Contact{Key: []byte("key"), Address: "there"}}
	body := tx.NewBody([]tx.Tx{{ID: tx.ID{1}, Data: request.Data()}})
	tip := core.NewChangeBlock(1, 1, 1, core.Genesis().Hash, body.Hash, add)
	s.request(1, &wire.Gossip{Message: &traces.Message{From: 1, Confirmed: []*traces.Block{tip}}})
	s.fetches()[0].done(encode(t, &wire.Bodies{Bodies: [][]byte{body.Bytes}}), nil)
	require.Equal(t, 4, s.Status().Members)
	for id := traces.NodeID(1); id <= 3; id++ {
		s.others[id] = &wire.Presence{Token: 1, Height: 1, Tip: tip.Hash, Pref: tip.Hash, Abstains: id < 3}
	}
	return s
}

// abstain restarts the coordinator from a copy.
func (s *stage) abstain() {
	require.NoError(s.t, s.Close())
	require.NoError(s.t, node.MarkCopied(s.Store, ""))
	s.rig = newRig(s.t, node.Config{Identity: identity(3), Store: s.Store})
	s.level = 1
}

// regroups runs several rounds, and returns whether they made a block, and else the obstacle.
func (s *stage) regroups() (made bool, obstacle string) {
	for range 600 {
		for _, id := range []traces.NodeID{1, 2} {
			if found := s.rollCall(id, wire.RollCall{Step: wire.Plead}).Obstacle; found != "" {
				obstacle = found
			}
		}
		for s.cycle(); len(s.calls) > 0; {
			next := s.calls[0]
			s.calls = s.calls[1:]
			s.play(next)
		}
		if s.Status().Counters.Regroups > 0 {
			return true, ""
		}
	}
	return false, obstacle
}

func (s *stage) play(c call) {
	roll, isRoll := c.frame.(*wire.RollCall)
	if !isRoll || s.others[c.to] == nil {
		c.done(nil, node.ErrNotSent)
		return
	}
	answer := *s.others[c.to]
	if s.thawed[c.to] = s.thawed[c.to] || roll.Step == wire.Thaw; roll.Step == wire.Freeze {
		if answer.FrozenFor = roll.Plan; s.onFreeze != nil {
			s.onFreeze(c.to, &answer)
		}
	}
	c.done(encode(s.t, &answer), nil)
}

func TestEachConditionOfARegroup(t *testing.T) {
	frozenEarlier := func(s *stage) { s.others[1].FrozenFor = wire.Plan{Parent: s.others[1].Pref, Height: 1, Time: 9} }
	mayExist := func(s *stage) { s.abstain(); frozenEarlier(s) }
	whenFrozen := func(change func(*wire.Presence)) func(*stage) {
		return func(s *stage) {
			s.onFreeze = func(id traces.NodeID, p *wire.Presence) {
				if id == 2 {
					change(p)
				}
			}
		}
	}
	for name, c := range map[string]struct {
		change             func(*stage)
		made, thawed, same bool
		obstacle           string
	}{
		"all is well":                {change: func(*stage) {}, made: true},
		"a voter is down":            {change: func(s *stage) { s.others[2] = nil }, obstacle: "nodes [2] do not answer"},
		"a voter has another tip":    {change: func(s *stage) { s.others[2].Tip[0]++ }},
		"a voter has another B_pref": {change: func(s *stage) { s.others[2].Pref[0]++ }},
		"a quorum is left":           {change: func(s *stage) { s.others[2].Abstains = false }},
		"the learner is down":        {change: func(s *stage) { s.others[3] = nil }, made: true},
		"the learner has more":       {change: func(s *stage) { s.others[3].Height++ }},

		"one has lost votes":      {change: func(s *stage) { s.others[1].Certain, s.others[3].Certain = true, true }, made: true},
		"a quorum has lost votes": {change: func(s *stage) { s.others[1].Certain, s.others[2].Certain = true, true }, obstacle: "--accept-loss"},
		"a voter does not freeze": {change: whenFrozen(func(p *wire.Presence) { p.FrozenFor = wire.Plan{} })},
		"a voter has moved on":    {change: whenFrozen(func(p *wire.Presence) { p.Pref[0]++ })},
		"a quorum lost votes since the survey": {change: func(s *stage) {
			s.others[1].Certain = true
			whenFrozen(func(p *wire.Presence) { p.Certain = true })(s)
		}, obstacle: "--accept-loss"},

		"nobody has an earlier attempt's block": {change: frozenEarlier, made: true},
		"nor can they regroup now":              {change: func(s *stage) { frozenEarlier(s); s.others[2].Pref[0]++ }, thawed: true},
		"a voter has that block":                {change: func(s *stage) { frozenEarlier(s); s.others[2].Height++ }},
		"a silent learner may have it":          {change: func(s *stage) { mayExist(s); s.others[2].Pref[0]++; s.others[3] = nil }, obstacle: "learners [3]"},
		"the voters never come back to it":      {change: func(s *stage) { mayExist(s); s.others[2].Pref[0]++ }, thawed: true},
		"it may have been made and forgotten":   {change: mayExist, made: true, same: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			c.change(s)
			made, obstacle := s.regroups()
			require.Equal(t, c.made, made, obstacle)
			require.Equal(t, c.thawed, s.thawed[1])
			require.Equal(t, c.same, s.Status().Head.Time == 9, "the earlier block is made again")
			require.Contains(t, obstacle, c.obstacle)
		})
	}
}
