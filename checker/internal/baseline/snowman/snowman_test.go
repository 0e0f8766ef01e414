package snowman

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/internal/baseline"
	"github.com/becp/becp/checker/internal/baseline/baselinetest"
)

var (
	grow    = baselinetest.Grow
	poll    = baselinetest.Poll
	replies = baselinetest.Replies
)

func ends(v baseline.Voter) []*baseline.Chain {
	preferred, confirmed := v.Chains()
	return []*baseline.Chain{preferred, confirmed}
}

func TestBetaPollsRunningOfAlpha2Confirm(t *testing.T) {
	genesis, v := baseline.Genesis(), newVoter()
	block := grow(genesis, 1)
	poll(v, beta-1, replies(alpha2, block))
	poll(v, 1, replies(alpha2-1, block), replies(1, genesis))
	poll(v, beta-1, replies(alpha2, block))
	assert.Equal(t, []*baseline.Chain{block, genesis}, ends(v), "a weak poll starts the count again")
	poll(v, 1, replies(alpha2, grow(block, 2)))
	assert.Same(t, block, ends(v)[1], "a reply backs its ancestors")
}

func TestAlpha1OpposedRepliesFlipABitUnlessItIsFinal(t *testing.T) {
	genesis, v := baseline.Genesis(), newVoter()
	first, second := grow(genesis, 1), grow(genesis, 2)
	v.Learn(first)
	poll(v, 1, replies(alpha1-1, second))
	assert.Same(t, first, ends(v)[0])
	poll(v, 1, replies(alpha1, second))
	assert.Same(t, second, ends(v)[0])
	poll(v, beta, replies(20, second))
	poll(v, 2*beta, replies(20, grow(first, 3)))
	assert.Equal(t, []*baseline.Chain{second, second}, ends(v))
}

// This is what lets Snowman settle among dozens of proposals, none of which has α1 by itself.
func TestDifferentBlocksJoinForcesOnABitThatTheyShare(t *testing.T) {
	var byFirstBit [2][]*baseline.Chain
	for time := range uint64(60) {
		block := grow(baseline.Genesis(), time)
		byFirstBit[block.Hash[0]>>7] = append(byFirstBit[block.Hash[0]>>7], block)
	}
	v := newVoter()
	v.Learn(byFirstBit[0][0])
	poll(v, 1, byFirstBit[1][:alpha1])
	assert.True(t, slices.Contains(byFirstBit[1], ends(v)[0]))
}

func TestSharedBitsMatchesABitByBitCount(t *testing.T) {
	bitsOf := func(c *baseline.Chain) (all []byte) {
		for height := range c.Height {
			for i := range blockBits {
				all = append(all, c.UpTo(height + 1).Hash[i/8]>>(7-i%8)&1)
			}
		}
		return all
	}
	chains := []*baseline.Chain{baseline.Genesis()}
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
