package core

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// Each case makes a message from a number. The node takes it with the first number, and refuses it with the second.
func TestReceiveDrawsEachLineInItsPlace(t *testing.T) {
	type message = traces.Message
	slots := func(s ...traces.Slot) message { return message{Slots: s} }
	entries := func(e ...traces.Entry) message { return message{Entries: e} }
	confirmed := func(b ...*traces.Block) message { return message{Confirmed: b} }
	elsewhere, chain := traces.Hash{9}, []*traces.Block{a1}
	for range traces.MaxCatchUp {
		chain = append(chain, child(chain[len(chain)-1], 1, 0))
	}
	for name, c := range map[string]struct {
		rules          traces.Rules
		taken, refused uint64
		make           func(uint64) message
	}{
		"the lowest round":  {quorum, 1, 0, func(n uint64) message { return slots(vote(a2, n, 0)) }},
		"the highest round": {quorum, maxHeard, maxHeard + 1, func(n uint64) message { return slots(vote(a2, n, 0)) }},
		"the highest lock":  {quorum, 1 << 32, 1<<32 + 1, func(n uint64) message { return slots(vote(a2, 1<<32, n)) }},
		"the highest slot":  {quorum, maxHeard, maxHeard + 1, func(n uint64) message { return slots(vote(blockAt(n, 1, elsewhere), 1, 0)) }},
		"the highest tip":   {quorum, maxHeard, maxHeard + 1, func(n uint64) message { return confirmed(blockAt(n, 1, elsewhere)) }},
		"the highest entry": {paper, maxHeard, maxHeard + 1, func(n uint64) message { return entries(share(blockAt(n, 1, elsewhere), a1, 0)) }},
		"the longest pull":  {quorum, traces.MaxCatchUp, traces.MaxCatchUp + 1, func(n uint64) message { return confirmed(chain[:n]...) }},
		"the last proposer": {quorum, 4, 5, func(n uint64) message { return confirmed(child(a1, traces.NodeID(n), 0)) }},
		"no count":          {quorum, 0, 1, func(n uint64) message { return message{V: n} }},
		"no weight":         {quorum, 0, 1, func(n uint64) message { return message{W: n} }},
		"above the tip":     {quorum, 2, 3, func(n uint64) message { return confirmed(blockAt(n, 1, a1.Hash)) }},
		"above B_pref":      {quorum, 4, 5, func(n uint64) message { return confirmed(blockAt(n, 1, a3.Hash)) }},
		"a list of rivals":  {repaired, 2, 3, func(n uint64) message { return confirmed(a1, blockAt(n, 1, elsewhere)) }},
		"the last phase":    {paper, 2, 3, func(n uint64) message { return entries(share(a1, genesis, 2), share(a2, a1, traces.Phase(n))) }},
		"the last one sent": {repaired, 1, 2, func(n uint64) message { return entries(share(child(a1, 2, 0), a1, traces.Phase(n))) }},
		"the parent's proposer": {repaired, 4, 5, func(n uint64) message {
			return entries(traces.Entry{Block: a2, ParentProposer: traces.NodeID(n)})
		}},
		"a streak of a held block": {repaired, 0, 1, func(n uint64) message {
			return entries(traces.Entry{Block: a2, ParentProposer: 1, Streak: uint16(n)})
		}},
	} {
		n := busyNode(t, c.rules)
		before := n.state()
		require.ErrorIs(t, n.offer(c.make(c.refused)), ErrMalformed, name)
		require.Equal(t, before, n.state(), name)
		require.NoError(t, n.offer(c.make(c.taken)), name)
	}
}

func TestGenesisIsNeverSentAsATip(t *testing.T) {
	n := newTestNode(t, quorum, 3, 0)
	n.tick(1)
	require.Empty(t, n.out.Send.Confirmed)
	require.ErrorIs(t, n.offer(traces.Message{Confirmed: []*traces.Block{genesis}}), ErrMalformed)
}

func TestOnlyTheFourKindsOfChangeAreMadeOrTaken(t *testing.T) {
	for kind := range traces.Remove + 2 {
		n, known := newOpenNode(t, quorum, 3, 0), kind >= traces.Add && kind <= traces.Remove
		n.ProposeChange(0, traces.Hash{}, traces.Change{Kind: kind, Node: 2}, &n.out)
		require.Equal(t, known, n.had(traces.Proposed), kind)
		require.Equal(t, known, n.offer(traces.Message{Confirmed: []*traces.Block{changeOf(genesis, kind, 2)}}) == nil, kind)
	}
}

func TestOnlyTheQuorumRulesChangeMembersAbstainOrRegroup(t *testing.T) {
	n := newOpenNode(t, repaired, 3, 0)
	before := n.state()
	n.ProposeChange(0, traces.Hash{}, traces.Change{Kind: traces.Add, Node: 3}, &n.out)
	n.Abstain(traces.Hash{1}, &n.out)
	n.Regroup(0, traces.Hash{1}, &n.out)
	require.Equal(t, before, n.state())

	n.disk.Marker[31] = 1
	_, err := Restore(n.cfg, n.disk)
	require.ErrorContains(t, err, "it has a marker")
}

// The sender may have other seats than the node had before the message. Each case says which width the merge needs.
func TestAVoterSetIsJudgedByTheSeatsAfterTheCatchUp(t *testing.T) {
	type blocks = []*traces.Block
	remove := changeOf(a1, traces.Remove, 64)
	next := child(remove, 1, 0)
	for name, c := range map[string]struct {
		held, confirmed blocks
		parent          *traces.Block
		words           int
	}{
		"the node's own tip":             {nil, blocks{a1}, a1, 2},
		"its tip, and then a change":     {nil, blocks{a1, remove}, remove, 1},
		"a change, and then a block":     {nil, blocks{remove, next}, next, 1},
		"a list that does not fit":       {nil, blocks{next}, a1, 2},
		"a child of the pending change":  {blocks{remove}, blocks{next}, next, 1},
		"a rival of the pending change":  {blocks{remove}, blocks{a2}, a2, 2},
		"a block two above the node tip": {blocks{a2}, blocks{a3}, a3, 2},
	} {
		n := newOpenNode(t, quorum, 65, 0)
		n.hearConfirmed(a1)
		for _, b := range c.held {
			n.hearSlots(traces.Slot{Block: b, Round: 1, Voters: traces.Voters{0, 0}})
		}
		first := child(c.parent, 2, 0)
		offer := func(words ...int) error {
			return n.offer(traces.Message{Confirmed: c.confirmed, Slots: []traces.Slot{
				{Block: first, Round: 1, Voters: make(traces.Voters, words[0])}, {Block: child(first, 2, 0), Round: 1, Voters: make(traces.Voters, words[1])},
			}})
		}
		require.ErrorContains(t, offer(3-c.words, c.words), "slot 0: its voter set", name)
		require.ErrorContains(t, offer(c.words, 3-c.words), "slot 1: its voter set", name)
		require.NoError(t, offer(c.words, c.words), name)
		require.Len(t, n.state().Slots, 2, name)
	}

	n := newOpenNode(t, quorum, 65, 0)
	n.hear(traces.Message{Confirmed: blocks{a1}, Slots: []traces.Slot{{Block: remove, Round: 1, Voters: traces.Voters{0, 0}}, vote(next, 1, 0)}})
	require.Equal(t, remove, n.Pref(), "what lies above a change is neither judged nor merged")
}

func TestRestoreDrawsEachLineInItsPlace(t *testing.T) {
	type state = traces.State
	slots := func(pref *traces.Block, s ...traces.Slot) state { return state{Tip: a1, Pref: pref, Slots: s} }
	elsewhere, change := traces.Hash{9}, changeOf(a1, traces.Add, 5)
	far := func(height uint64) state {
		return state{Tip: genesis, Pref: genesis, Entries: []traces.Entry{share(blockAt(height, 1, elsewhere), a1, 0)}}
	}
	kept := []traces.Slot{vote(a2, 1, 0), vote(b2, 1, 0)}
	slices.SortFunc(kept, func(x, y traces.Slot) int { return slices.Compare(x.Block.Parent[:], y.Block.Parent[:]) })
	for name, c := range map[string]struct {
		rules          traces.Rules
		taken, refused state
	}{
		"the lowest round":            {quorum, slots(a2, vote(a2, 1, 1)), slots(a2, vote(a2, 0, 0))},
		"the highest round":           {quorum, slots(a2, vote(a2, maxHeld, maxHeld)), slots(a2, vote(a2, maxHeld+1, 0))},
		"the lowest slot":             {quorum, slots(a1, vote(b2, 1, 0)), slots(a1, vote(b1, 1, 0))},
		"the highest slot":            {quorum, slots(a1, vote(blockAt(maxHeld, 1, elsewhere), 1, 0)), slots(a1, vote(blockAt(maxHeld+1, 1, elsewhere), 1, 0))},
		"the highest entry":           {paper, far(maxHeld), far(maxHeld + 1)},
		"slots by height":             {quorum, slots(a3, vote(a2, 1, 0), vote(a3, 1, 0)), slots(a3, vote(a3, 1, 0), vote(a2, 1, 0))},
		"slots by parent":             {quorum, slots(a2, kept...), slots(a2, kept[1], kept[0])},
		"a second bad slot":           {quorum, slots(a3, vote(a2, 1, 0), vote(a3, 1, 1)), slots(a3, vote(a2, 1, 0), vote(a3, 1, 2))},
		"a second slot with no block": {quorum, slots(a2, vote(a2, 1, 0)), slots(a2, vote(a2, 1, 0), vote(nil, 1, 0))},
		"a slot on a change": {
			quorum, slots(change, vote(change, 1, 0), vote(a3, 1, 0)), slots(child(change, 1, 0), vote(change, 1, 0), vote(child(change, 1, 0), 1, 0))},
		"B_pref as the tip": {repaired, state{Tip: a1, Pref: a1}, state{Tip: a1, Pref: genesis}},
	} {
		cfg := Config{Rules: c.rules, Members: 5, Open: true, Ledger: window{1: a1}}
		_, err := Restore(cfg, c.taken)
		require.NoError(t, err, name)
		_, err = Restore(cfg, c.refused)
		require.ErrorIs(t, err, ErrDamaged, name)
	}
}

// Only rules that confirm in order never leave a block in the ledger above the tip.
func TestRestoreAllowsALedgerAboveTheTipOnlyWhereTheRulesDo(t *testing.T) {
	plainQuorum := quorum
	plainQuorum.ParentHash, plainQuorum.InOrder = false, false
	for i, rules := range []traces.Rules{
		switches(parentHash | inOrder), switches(catchUp | inOrder), switches(catchUp | parentHash), switches(catchUp | parentHash | inOrder), plainQuorum,
	} {
		_, err := Restore(Config{Rules: rules, Members: 3, Ledger: window{1: a1}}, traces.State{Tip: genesis, Pref: genesis})
		require.Equal(t, i >= 3, err != nil, i)
	}
	_, err := Restore(Config{Rules: paper, Members: 3}, traces.State{Tip: genesis, Pref: a1, Entries: []traces.Entry{share(a1, genesis, traces.Confirmed)}})
	require.NoError(t, err, "without catch-up there need be no ledger")
	_, err = Restore(Config{Rules: quorum, Members: 3, Ledger: window{}}, traces.State{Tip: genesis, Pref: genesis, Roster: &traces.Roster{Next: 3}})
	require.ErrorContains(t, err, "the members cannot change")
}
