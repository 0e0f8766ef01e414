// Package snowman is Snowman with two thresholds. A chain is read as the bits of
// its blocks' hashes, and each bit is decided by Snowflake+: it flips when α1 of
// k replies oppose it, and is final once α2 have backed it in β polls running.
//
// It leaves out stake, proposer windows, signatures and the fetching of old blocks.
package snowman

import (
	"context"
	"math/bits"
	"slices"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
)

// The paper's parameters.
const (
	alpha1 = 10
	alpha2 = 15
	beta   = 15
)

const blockBits = 8 * rival.HashBytes

// Lengths and positions count bits along a chain, from the first block after genesis.
type voter struct {
	preferred, confirmed *rival.Chain
	final                int       // the length that can no longer flip
	backed               [beta]int // the length that α2 replies backed, in each of the last β polls
	polls                int
}

// Run simulates Snowman.
func Run(ctx context.Context, cfg simnet.Config, load rival.Load) (simnet.Result, error) {
	if err := rival.Check("snowman", cfg, load, rival.MaxPollingNodes); err != nil {
		return simnet.Result{}, err
	}
	return rival.Run(ctx, cfg, rival.NewPolling(cfg.Nodes, load, newVoter))
}

func newVoter() rival.Voter {
	return &voter{preferred: rival.Genesis(), confirmed: rival.Genesis()}
}

func (v *voter) Chains() (preferred, confirmed *rival.Chain) { return v.preferred, v.confirmed }

// Learn takes the first child that the node sees. Only polls can change its mind.
func (v *voter) Learn(c *rival.Chain) {
	if c.Extends(v.preferred) {
		v.preferred = c
	}
}

func (v *voter) Tally(n *simnet.Node[rival.Preference], replies []*rival.Chain) {
	var buffer [rival.SampleSize]int
	shared := buffer[:len(replies)] // the length that each reply has in common with the preferred chain
	for from := v.final; ; {
		for i, reply := range replies {
			shared[i] = sharedBits(v.preferred, reply)
		}
		position, rival := v.firstOpposed(replies, shared, from)
		if rival == nil {
			break
		}
		v.preferred, from = rival, position+1
		for i := range v.backed {
			v.backed[i] = min(v.backed[i], position)
		}
	}

	v.polls++
	v.backed[v.polls%beta] = 0
	if len(shared) >= alpha2 {
		slices.Sort(shared)
		v.backed[v.polls%beta] = shared[len(shared)-alpha2]
	}
	v.final = max(v.final, slices.Min(v.backed[:]))
	v.confirmed = rival.Confirm(n, v.confirmed, v.preferred.UpTo(uint64(v.final/blockBits)))
}

// firstOpposed finds the first bit of the preferred chain, from a position on, that α1 replies oppose, and the first of those.
func (v *voter) firstOpposed(replies []*rival.Chain, shared []int, from int) (position int, rival *rival.Chain) {
	position = length(v.preferred)
	opposes := func(i, bit int) bool { return shared[i] == bit && length(replies[i]) > bit }
	for i, bit := range shared {
		if bit < from || bit >= position || !opposes(i, bit) {
			continue
		}
		against := 0
		for j := range shared {
			if opposes(j, bit) {
				against++
			}
		}
		if against >= alpha1 {
			position, rival = bit, replies[i]
		}
	}
	return position, rival
}

func length(c *rival.Chain) int { return int(c.Height) * blockBits }

func sharedBits(a, b *rival.Chain) int {
	a, b = a.UpTo(b.Height), b.UpTo(a.Height)
	if a == b {
		return length(a)
	}
	for a.Below != b.Below {
		a, b = a.Below, b.Below
	}
	i := 0
	for a.Hash[i] == b.Hash[i] {
		i++
	}
	return length(a.Below) + 8*i + bits.LeadingZeros8(a.Hash[i]^b.Hash[i])
}
