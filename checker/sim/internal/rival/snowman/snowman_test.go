package snowman

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/rival/rivaltest"
)

var (
	grow    = rivaltest.Grow
	poll    = rivaltest.Poll
	replies = rivaltest.Replies
)

func ends(v rival.Voter) []*rival.Chain {
	preferred, confirmed := v.Chains()
	return []*rival.Chain{preferred, confirmed}
}

func TestBetaPollsRunningOfAlpha2Confirm(t *testing.T) {
	genesis, v := rival.Genesis(), newVoter()
	block := grow(genesis, 1)
	poll(v, beta-1, replies(alpha2, block))
	poll(v, 1, replies(alpha2-1, block), replies(1, genesis))
	poll(v, beta-1, replies(alpha2, block))
	assert.Equal(t, []*rival.Chain{block, genesis}, ends(v), "a weak poll starts the count again")
	poll(v, 1, replies(alpha2, grow(block, 2)))
	assert.Same(t, block, ends(v)[1], "a reply backs its ancestors")
}

func TestAlpha1OpposedRepliesFlipABitUnlessItIsFinal(t *testing.T) {
	genesis, v := rival.Genesis(), newVoter()
	first, second := grow(genesis, 1), grow(genesis, 2)
	v.Learn(first)
	poll(v, 1, replies(alpha1-1, second))
	assert.Same(t, first, ends(v)[0])
	poll(v, 1, replies(alpha1, second))
	assert.Same(t, second, ends(v)[0])
	poll(v, beta, replies(20, second))
	poll(v, 2*beta, replies(20, grow(first, 3)))
	assert.Equal(t, []*rival.Chain{second, second}, ends(v))
}

// This is what lets Snowman settle among dozens of proposals, none of which has α1 by itself.
func TestDifferentBlocksJoinForcesOnABitThatTheyShare(t *testing.T) {
	var byFirstBit [2][]*rival.Chain
	for time := range uint64(60) {
		block := grow(rival.Genesis(), time)
		byFirstBit[block.Hash[0]>>7] = append(byFirstBit[block.Hash[0]>>7], block)
	}
	v := newVoter()
	v.Learn(byFirstBit[0][0])
	poll(v, 1, byFirstBit[1][:alpha1])
	assert.True(t, slices.Contains(byFirstBit[1], ends(v)[0]))
}

func TestSharedBitsMatchesABitByBitCount(t *testing.T) {
	bitsOf := func(c *rival.Chain) (all []byte) {
		for height := range c.Height {
			for i := range blockBits {
				all = append(all, c.UpTo(height + 1).Hash[i/8]>>(7-i%8)&1)
			}
		}
		return all
	}
	chains := []*rival.Chain{rival.Genesis()}
	for i := range 30 {
		chains = append(chains, grow(chains[i/3], uint64(i)))
	}
	for _, a := range chains {
		for _, b := range chains {
			x, y, want := bitsOf(a), bitsOf(b), 0
			for want < min(len(x), len(y)) && x[want] == y[want] {
				want++
			}
			assert.Equal(t, want, sharedBits(a, b))
		}
	}
}
