// Package avalanche is Avalanche on a chain. The blocks of one height form a
// conflict set, decided by Snowball. As in the paper's experiment, a node polls in
// every cycle, and a block gains confidence only through its descendants.
//
// Avalanche does not promise to settle a conflict, and among fifty rivals none
// would reach α. So at equal confidence a node prefers the earlier block, as BECP does.
//
// It leaves out the DAG, stake, signatures and the fetching of old blocks.
package avalanche

import (
	"cmp"
	"context"
	"slices"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
)

// The paper's parameters.
const (
	alpha = rival.SampleSize * 8 / 10
	beta1 = 50  // polls running that accept a block with no rival
	beta2 = 150 // that accept any block
)

type voter struct {
	preferred, confirmed *rival.Chain
	sets                 []conflictSet // for each height above confirmed
}

type conflictSet struct {
	blocks []candidate
	last   *rival.Chain // the winner of the last successful poll
	streak int
}

type candidate struct {
	*rival.Chain
	confidence int // the polls that it has won
}

// Run simulates Avalanche.
func Run(ctx context.Context, cfg simnet.Config, load rival.Load) (simnet.Result, error) {
	if err := rival.Check("avalanche", cfg, load, rival.MaxPollingNodes); err != nil {
		return simnet.Result{}, err
	}
	return rival.Run(ctx, cfg, rival.NewPolling(cfg.Nodes, load, newVoter))
}

func newVoter() rival.Voter {
	return &voter{preferred: rival.Genesis(), confirmed: rival.Genesis()}
}

func (v *voter) Chains() (preferred, confirmed *rival.Chain) { return v.preferred, v.confirmed }

func (v *voter) Learn(c *rival.Chain) {
	if v.insert(c) {
		v.prefer()
	}
}

// insert adds a block and its ancestors to their conflict sets, and reports whether the block is new.
func (v *voter) insert(c *rival.Chain) bool {
	if c.Height <= v.confirmed.Height {
		return false
	}
	level := int(c.Height - v.confirmed.Height - 1)
	if level < len(v.sets) && v.sets[level].index(c) >= 0 {
		return false
	}
	v.insert(c.Below)
	if level == len(v.sets) {
		v.sets = append(v.sets, conflictSet{})
	}
	v.sets[level].blocks = append(v.sets[level].blocks, candidate{Chain: c})
	v.sets[level].promote(len(v.sets[level].blocks) - 1)
	return true
}

// index returns a block's rank in the set, or -1.
func (s *conflictSet) index(block *rival.Chain) int {
	return slices.IndexFunc(s.blocks, func(c candidate) bool { return c.Chain == block })
}

// promote moves a block forward to its rank. A set is kept with the most preferred block first.
func (s *conflictSet) promote(i int) {
	c := s.blocks[i]
	rank, _ := slices.BinarySearchFunc(s.blocks[:i], c, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.confidence, a.confidence), cmp.Compare(a.Time, b.Time), cmp.Compare(a.Proposer, b.Proposer))
	})
	copy(s.blocks[rank+1:], s.blocks[rank:i])
	s.blocks[rank] = c
}

// prefer follows the best child of each block, from the ledger's tip.
func (v *voter) prefer() {
	v.preferred = v.confirmed
	for _, set := range v.sets {
		child := slices.IndexFunc(set.blocks, func(c candidate) bool { return c.Below == v.preferred })
		if child < 0 {
			return
		}
		v.preferred = set.blocks[child].Chain
	}
}

func (v *voter) Tally(n *simnet.Node[rival.Preference], replies []*rival.Chain) {
	winner := highestBacked(replies)
	for level := len(v.sets) - 1; level >= 0; level-- {
		set := &v.sets[level]
		if winner.Height != v.confirmed.Height+uint64(level)+1 {
			set.streak = 0
			continue
		}
		if set.last != winner {
			set.last, set.streak = winner, 0
		}
		set.streak++
		i := set.index(winner)
		set.blocks[i].confidence++
		set.promote(i)
		winner = winner.Below
	}
	for len(v.sets) > 0 && v.sets[0].settled() && v.sets[0].last.Below == v.confirmed {
		v.confirmed, v.sets = rival.Confirm(n, v.confirmed, v.sets[0].last), slices.Delete(v.sets, 0, 1)
	}
	v.prefer()
}

func (s *conflictSet) settled() bool {
	return s.streak >= beta2 || s.streak >= beta1 && len(s.blocks) == 1
}

// highestBacked returns the highest block of which α replies prefer a descendant, or genesis.
func highestBacked(replies []*rival.Chain) *rival.Chain {
	if len(replies) < alpha {
		return rival.Genesis()
	}
	var top uint64
	for _, reply := range replies {
		top = max(top, reply.Height)
	}
	for ; top > 1; top-- {
		// Each reply that reaches this height steps down to its parent, and votes for it.
		var buffer [rival.SampleSize]*rival.Chain
		votes := buffer[:0]
		for i, reply := range replies {
			if reply.Height == top {
				replies[i] = reply.Below
				votes = append(votes, reply.Below)
			}
		}
		for i := 0; i+alpha <= len(votes); i++ {
			if count(votes[i:], votes[i]) >= alpha {
				return votes[i]
			}
		}
	}
	return rival.Genesis()
}

func count(votes []*rival.Chain, block *rival.Chain) int {
	total := 0
	for _, vote := range votes {
		if vote == block {
			total++
		}
	}
	return total
}
