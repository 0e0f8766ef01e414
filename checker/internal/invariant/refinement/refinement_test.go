package refinement

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func child(parent *traces.Block, draft traces.Block) *traces.Block {
	draft.Height, draft.Parent = parent.Height+1, parent.Hash
	draft.Hash = model.HashOf(&draft)
	return &draft
}

var (
	marker = traces.Hash{1}
	first  = child(model.Node{}.Init().Tip, traces.Block{})
	// The node's tip. Its history has ranked a above b.
	tip        = child(child(first, traces.Block{}), traces.Block{})
	a, b       = child(tip, traces.Block{Time: 1}), child(tip, traces.Block{Time: 2})
	onA, onB   = child(a, traces.Block{}), child(b, traces.Block{})
	onOnA      = child(onA, traces.Block{})
	removal    = child(tip, traces.Block{Change: traces.Change{Kind: traces.Remove, Node: 0}})
	onRemoval  = child(removal, traces.Block{})
	marked     = child(tip, traces.Block{Payload: marker})
	onMarked   = child(marked, traces.Block{})
	withoutOne = &traces.Roster{Next: 5, Removed: []traces.NodeID{0}}
)

func rivalOf(block *traces.Block) *traces.Block {
	return child(&traces.Block{Height: block.Height - 1, Hash: block.Parent}, traces.Block{Time: 99})
}

type history struct{ Order }

func (*history) Rival(block *traces.Block) (*traces.Block, traces.NodeID) {
	if block.Height == 1 && !same(block, first) {
		return first, 0
	}
	return nil, traces.NoNode
}

func slot(block *traces.Block, round, lock uint64, seats ...int) traces.Slot {
	voters := traces.Voters{0}
	for _, seat := range seats {
		voters[0] |= 1 << seat
	}
	return traces.Slot{Block: block, Round: round, Lock: lock, Voters: voters}
}

type (
	slots  = []traces.Slot
	blocks = []*traces.Block
)

// example is a step of node 1 of five, where a quorum is three.
type example struct {
	held, got, sent, left       slots
	vouched, confirmed, claimed blocks // as confirmed: received, appended and sent
	adjust                      func(*traces.Transition)
	fails                       Guard
}

func (e *example) transition() *traces.Transition {
	t := &traces.Transition{
		Node:   1,
		Input:  traces.Input{Kind: traces.Receive, Message: &traces.Message{Slots: e.got, Confirmed: e.vouched}},
		Before: traces.State{Tip: tip, Pref: tip, Slots: e.held}, After: traces.State{Tip: tip, Slots: e.left},
		Output: traces.Output{Confirmed: e.confirmed, Send: &traces.Message{Slots: e.sent, Confirmed: e.claimed}},
	}
	for _, block := range e.confirmed {
		t.After.Tip = block
	}
	if e.adjust != nil {
		e.adjust(t)
	}
	return t
}

func (e *example) check() *Failure {
	rules, h := traces.Preset(traces.Quorum), new(history)
	h.Ranks(a, b)
	return Cluster{&rules, 5}.Check(Restored(e.transition()), h)
}

func abstaining(t *traces.Transition) { t.Before.Marker, t.After.Marker = marker, marker }
func rejoining(t *traces.Transition)  { t.Before.Marker = marker }
func removing(t *traces.Transition)   { t.After.Roster = withoutOne }
func learning(t *traces.Transition) {
	t.Before.Roster = &traces.Roster{Next: 6, Learners: []traces.NodeID{1}}
	t.After.Roster = t.Before.Roster
}

func regrouping(t *traces.Transition) { t.Input = traces.Input{Kind: traces.Regroup, Payload: marker} }

func restoring(payload traces.Hash) func(*traces.Transition) {
	return func(t *traces.Transition) {
		t.Input = traces.Input{Kind: traces.Abstain, Payload: payload, Backup: &traces.State{Tip: first}}
		t.After.Tip, t.After.Marker = first, payload
	}
}

var examples = map[string]example{
	"nothing happens":                {held: slots{slot(a, 2, 1, 1)}, got: slots{slot(b, 4, 4, 0)}, left: slots{slot(a, 2, 1, 1)}},
	"a round is skipped unasked":     {held: slots{slot(a, 1, 0, 1)}, left: slots{slot(b, 9, 0, 1)}},
	"the round falls":                {held: slots{slot(b, 2, 0, 1)}, left: slots{slot(a, 1, 0, 1)}, fails: RankKept},
	"a tie goes as before":           {held: slots{slot(b, 1, 0, 1)}, left: slots{slot(a, 1, 0, 1)}},
	"a tie goes the other way":       {held: slots{slot(a, 1, 0, 1)}, left: slots{slot(b, 1, 0, 1)}, fails: RankKept},
	"a new tie goes to the later":    {held: slots{slot(a, 1, 0, 1)}, left: slots{slot(rivalOf(a), 1, 0, 1)}},
	"a lock is dropped":              {held: slots{slot(a, 2, 1, 1)}, left: slots{slot(a, 3, 0, 1)}, fails: LockKept},
	"a higher lock frees":            {held: slots{slot(a, 2, 1, 1)}, got: slots{slot(b, 3, 2)}, left: slots{slot(b, 3, 2, 1)}},
	"locks tie as before":            {held: slots{slot(b, 2, 1, 1)}, got: slots{slot(a, 3, 1)}, left: slots{slot(a, 3, 1, 1)}},
	"locks tie the other way":        {held: slots{slot(a, 2, 1, 1)}, got: slots{slot(b, 3, 1)}, left: slots{slot(b, 3, 1, 1)}, fails: LockKept},
	"round 0":                        {left: slots{slot(a, 0, 0)}, fails: LockWithinRound},
	"a lock above its round":         {got: slots{slot(a, 2, 2)}, left: slots{slot(a, 1, 2)}, fails: LockWithinRound},
	"a rival's lock is taken":        {held: slots{slot(b, 1, 1, 1)}, got: slots{slot(a, 1, 0)}, left: slots{slot(a, 2, 1, 1)}, fails: LockPassed},
	"a lock grows with its round":    {held: slots{slot(a, 1, 1, 1)}, left: slots{slot(a, 3, 2, 1)}, fails: LockPassed},
	"a quorum agrees":                {held: slots{slot(a, 1, 0, 0, 1)}, got: slots{slot(a, 1, 0, 2)}, left: slots{slot(a, 1, 1, 1)}},
	"one vote is counted twice":      {held: slots{slot(a, 1, 0, 0, 1)}, got: slots{slot(a, 1, 0, 0)}, left: slots{slot(a, 1, 1, 1)}, fails: LockPassed},
	"a vote beyond the seats counts": {got: slots{slot(a, 1, 0, 0, 5)}, left: slots{slot(a, 1, 1, 1)}, fails: LockPassed},
	"a quorum of a round that it left": {
		held: slots{slot(a, 2, 0, 1)}, got: slots{slot(a, 1, 0, 0, 2)}, left: slots{slot(a, 2, 1, 1)}, fails: LockPassed},
	"it joins against its lock to make a quorum": {
		held: slots{slot(b, 1, 1, 1)}, got: slots{slot(a, 2, 0, 0, 2)}, left: slots{slot(a, 2, 2, 1)}, fails: LockPassed},
	"votes outlive their phase":    {got: slots{slot(a, 1, 0, 0, 2)}, left: slots{slot(a, 1, 1, 0, 1, 2)}, fails: VotesCast},
	"votes outlive their round":    {held: slots{slot(a, 1, 0, 0, 1)}, left: slots{slot(a, 2, 0, 0, 1)}, fails: VotesCast},
	"votes go to a rival":          {held: slots{slot(b, 1, 0, 0, 1)}, left: slots{slot(a, 1, 0, 0, 1)}, fails: VotesCast},
	"a learner relays and locks":   {got: slots{slot(a, 1, 0, 0, 2, 3)}, left: slots{slot(a, 1, 1)}, adjust: learning},
	"a learner votes":              {left: slots{slot(a, 1, 0, 1)}, adjust: learning, fails: VotesCast},
	"an abstainer votes":           {left: slots{slot(a, 1, 0, 1)}, adjust: abstaining, fails: VotesCast},
	"an abstainer makes a quorum":  {got: slots{slot(a, 1, 0, 0, 2)}, left: slots{slot(a, 1, 1)}, adjust: abstaining, fails: LockPassed},
	"it votes at its tip's height": {got: slots{slot(rivalOf(tip), 1, 0, 0)}, sent: slots{slot(rivalOf(tip), 1, 0, 0, 1)}, fails: AboveTip},
	"it agrees at its tip's height": {
		got: slots{slot(rivalOf(tip), 1, 0, 0, 2)}, sent: slots{slot(rivalOf(tip), 1, 1)}, fails: LockPassed},
	"it votes on a parent that lost": {left: slots{slot(child(rivalOf(tip), traces.Block{}), 1, 0, 1)}, fails: AboveTip},

	"a quorum decides":           {held: slots{slot(a, 1, 1, 0, 1)}, got: slots{slot(a, 1, 1, 2)}, confirmed: blocks{a}},
	"one too few decide":         {got: slots{slot(a, 1, 1, 2)}, confirmed: blocks{a}, fails: Decided},
	"all in Propagation decide":  {got: slots{slot(a, 1, 0, 0, 2, 3, 4)}, confirmed: blocks{a}, fails: Decided},
	"two rounds' votes decide":   {held: slots{slot(a, 1, 1, 0, 1)}, got: slots{slot(a, 2, 2, 2)}, confirmed: blocks{a}, fails: Decided},
	"it locks a round it left":   {held: slots{slot(a, 2, 1, 1)}, got: slots{slot(a, 1, 1, 0, 2)}, confirmed: blocks{a}, fails: Decided},
	"a child decides its parent": {got: slots{slot(a, 1, 0), slot(onA, 1, 1, 0, 2)}, confirmed: blocks{a, onA}, fails: Decided},
	"it decides, and votes on": {
		got: slots{slot(a, 1, 1, 0, 2)}, confirmed: blocks{a}, left: slots{slot(b, 2, 0, 1)}, fails: LockKept},
	"it catches up through its chain": {held: slots{slot(a, 1, 0), slot(onA, 1, 0)}, vouched: blocks{onOnA}, confirmed: blocks{a, onA, onOnA}},
	"it catches up part of the way":   {held: slots{slot(a, 1, 0), slot(onA, 1, 0)}, vouched: blocks{onOnA}, confirmed: blocks{a}, left: slots{slot(onA, 1, 0)}},
	"it catches up by height":         {held: slots{slot(b, 1, 0)}, vouched: blocks{onA}, confirmed: blocks{b}, fails: Decided},
	"it catches up one too far":       {held: slots{slot(a, 1, 0), slot(onA, 1, 0)}, vouched: blocks{a}, confirmed: blocks{a, onA}, fails: Decided},
	"it regroups":                     {confirmed: blocks{marked}, adjust: regrouping},
	"it regroups on more":             {confirmed: blocks{a, child(a, traces.Block{Payload: marker})}, adjust: regrouping, fails: Decided},
	"it regroups on another payload":  {confirmed: blocks{a}, adjust: regrouping, fails: Decided},

	"the last slot is forgotten":       {held: slots{slot(a, 1, 0)}, fails: SlotKept},
	"a slot off the chain goes":        {held: slots{slot(b, 1, 0), slot(onB, 1, 0)}, left: slots{slot(a, 1, 0), slot(onA, 1, 0)}, fails: SlotKept},
	"a confirmation sweeps a kept one": {held: slots{slot(rivalOf(onA), 1, 0), slot(onOnA, 1, 0)}, vouched: blocks{a}, confirmed: blocks{a}, left: slots{slot(rivalOf(onA), 1, 0)}, fails: SlotKept},
	"a slot whose parent lost goes":    {held: slots{slot(onB, 1, 1)}, vouched: blocks{a}, confirmed: blocks{a}},
	"two slots for one parent":         {held: slots{slot(b, 1, 0)}, left: slots{slot(b, 1, 0), slot(a, 1, 0)}, fails: SlotKept},

	"it sends what it held, with fewer voters": {held: slots{slot(b, 1, 0, 0, 1)}, sent: slots{slot(b, 1, 0, 1)}, left: slots{slot(a, 1, 0, 1)}},
	"it sends a slot on its way":               {got: slots{slot(a, 1, 0, 0, 2)}, sent: slots{slot(a, 1, 0, 0, 1, 2)}, left: slots{slot(a, 1, 1, 1)}},
	"it sends a vote and keeps none":           {got: slots{slot(a, 1, 0, 0)}, sent: slots{slot(a, 1, 0, 0, 1)}, fails: SlotKept},
	"it sends a vote above its slot":           {held: slots{slot(a, 1, 0, 1)}, sent: slots{slot(b, 2, 0, 1)}, left: slots{slot(a, 1, 0, 1)}, fails: RankKept},
	"it hides its lock":                        {held: slots{slot(a, 2, 1, 1)}, sent: slots{slot(a, 2, 0, 1)}, left: slots{slot(a, 2, 1, 1)}, fails: LockKept},
	"it sends a voter more":                    {held: slots{slot(a, 1, 0, 1)}, sent: slots{slot(a, 1, 0, 1, 4)}, left: slots{slot(a, 1, 0, 1)}, fails: VotesCast},
	"it sends its ledger":                      {vouched: blocks{a, onA}, confirmed: blocks{a}, claimed: blocks{first, child(first, traces.Block{}), tip, a, onA}},
	"it sends B_pref as confirmed":             {held: slots{slot(a, 1, 1)}, left: slots{slot(a, 1, 1)}, claimed: blocks{a}, fails: SentConfirmed},
	"it sends a rival of its new tip":          {vouched: blocks{a}, confirmed: blocks{a}, claimed: blocks{b}, fails: SentConfirmed},
	"it sends a rival of its tip":              {claimed: blocks{rivalOf(tip)}, fails: SentConfirmed},
	"it sends a rival of its tip's parent":     {claimed: blocks{child(first, traces.Block{Time: 5})}, fails: SentConfirmed},
	"it sends a rival of an old block":         {claimed: blocks{rivalOf(first)}, fails: SentConfirmed},
	"it sends a gap":                           {claimed: blocks{nil}, fails: SentConfirmed},

	"it skips a height":        {vouched: blocks{onA}, confirmed: blocks{onA}, fails: ChildOfTip},
	"its ledger changes forks": {vouched: blocks{a, onB}, confirmed: blocks{a, onB}, fails: ChildOfTip},
	"its tip moves alone":      {adjust: func(t *traces.Transition) { t.After.Tip = a }, fails: ChildOfTip},

	"a change moves its seat": {
		held: slots{slot(onOnA, 1, 0, 1)}, vouched: blocks{removal}, confirmed: blocks{removal}, left: slots{slot(onRemoval, 1, 0, 0)}, adjust: removing},
	"it keeps its old seat":   {vouched: blocks{removal}, confirmed: blocks{removal}, left: slots{slot(onRemoval, 1, 0, 1)}, adjust: removing, fails: VotesCast},
	"a change is not applied": {vouched: blocks{removal}, confirmed: blocks{removal}, fails: VotersFixed},
	"a change applies early":  {left: slots{slot(removal, 1, 0)}, adjust: removing, fails: VotersFixed},
	"it builds on a change":   {left: slots{slot(removal, 1, 0), slot(onRemoval, 1, 0)}, fails: VotersFixed},
	"it builds on the unseen": {got: slots{slot(onA, 1, 0)}, left: slots{slot(onA, 1, 0)}, fails: VotersFixed},

	"it rejoins": {
		held: slots{slot(onMarked, 5, 0), slot(onOnA, 1, 0)}, vouched: blocks{marked}, confirmed: blocks{marked}, left: slots{slot(onMarked, 1, 0, 1)}, adjust: rejoining},
	"it votes for its own marker": {got: slots{slot(marked, 1, 1, 0, 2)}, confirmed: blocks{marked}, adjust: rejoining, fails: Decided},
	"it rejoins on any block":     {vouched: blocks{a}, confirmed: blocks{a}, adjust: rejoining, fails: Abstention},
	"it invents a marker":         {adjust: func(t *traces.Transition) { t.After.Marker = marker }, fails: Abstention},
	"it ignores an abstain":       {adjust: func(t *traces.Transition) { t.Input = traces.Input{Kind: traces.Abstain, Payload: marker} }, fails: Abstention},
	"it restores and abstains":    {held: slots{slot(a, 1, 1, 1)}, adjust: restoring(marker)},
	"it restores unnoticed":       {held: slots{slot(a, 1, 1, 1)}, adjust: restoring(traces.Hash{}), fails: ChildOfTip},
}

func TestEachGuardRefusesItsFaultsAndAllowsItsNearMisses(t *testing.T) {
	failed := map[Guard]bool{}
	for name, e := range examples {
		f := e.check()
		if e.fails == "" {
			require.Nil(t, f, name)
			continue
		}
		require.NotNil(t, f, name)
		require.Equal(t, e.fails, f.Guard, "%s: %v", name, f)
		require.Contains(t, f.String(), "fails the guard "+string(e.fails)+", so the rules have left the proof; it is not yet a fork")
		failed[f.Guard] = true
	}
	require.Len(t, failed, len(Guards()))
}

func TestAnOrderAllowsEitherWayButNoCircle(t *testing.T) {
	c := rivalOf(a)
	for _, way := range []blocks{{a, b, c}, {c, b, a}} {
		var o Order
		require.True(t, o.Ranks(way[0], way[1]) && o.Ranks(way[1], way[2]) && o.Ranks(way[0], way[1]))
		require.False(t, o.Ranks(way[1], way[0]))
		require.False(t, o.Ranks(way[2], way[0]))
		require.Equal(t, []traces.Hash{way[0].Hash, way[1].Hash, way[2].Hash}, o.Path(way[0].Hash, way[2].Hash))
		require.True(t, o.Ranks(way[0], way[2]))
	}
}

func TestAQuorumExceedsItsFractionExactly(t *testing.T) {
	half := traces.One / 2
	require.Equal(t, []int{1, 2, 2, 3, 500_001}, []int{Quorum(1, half), Quorum(2, half), Quorum(3, half), Quorum(4, half), Quorum(1_000_000, half)})
	require.Equal(t, []int{30, 1, 1_000_000}, []int{Quorum(100, 290_000_000), Quorum(9, 0), Quorum(1_000_000, traces.One-1)})
	require.True(t, Overlap(4, half, half-1))
	require.False(t, Overlap(4, half-1, half-1))
}

// The model draws the seats one by one, and this package solves for them.
func TestEachSeatHasOneHolderAsInTheModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		rules := traces.Preset(traces.Quorum)
		rules.Committee = random.IntN(12)
		c := Cluster{&rules, 1 + random.IntN(40)}
		var roster *traces.Roster
		for range random.IntN(10) {
			roster = c.Apply(roster, traces.Change{Kind: traces.ChangeKind(1 + random.IntN(4)), Node: c.spell(roster).Next - traces.NodeID(random.IntN(4))})
		}
		height, taken := random.Uint64()>>random.IntN(64), map[int]bool{}
		for id := range c.spell(roster).Next + 1 {
			want, has := model.Node{Rules: rules, Members: c.Founders, ID: id}.Seat(roster, height)
			if seat := c.Seat(roster, id, height); !has {
				require.Equal(t, NoSeat, seat)
			} else {
				require.Equal(t, want, seat)
				require.False(t, taken[seat] || seat >= c.Seats(roster))
				taken[seat] = true
			}
		}
		require.Len(t, taken, c.Seats(roster))
	}
}
