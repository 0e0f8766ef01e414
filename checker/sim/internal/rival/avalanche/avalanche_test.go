package avalanche

import (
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

func height(v rival.Voter) int {
	_, confirmed := v.Chains()
	return int(confirmed.Height)
}

func TestABlockWithNoRivalNeedsBeta1AndAChild(t *testing.T) {
	v, block := newVoter(), grow(rival.Genesis(), 1)
	poll(v, 2*beta2, replies(20, block))
	child := grow(block, 2)
	poll(v, beta1-1, replies(alpha, child))
	assert.Equal(t, 0, height(v))
	poll(v, 1, replies(alpha, child))
	assert.Equal(t, 1, height(v))
}

func TestAContestedBlockNeedsBeta2PollsRunning(t *testing.T) {
	v, chain, rival := newVoter(), grow(rival.Genesis(), 1, 2), grow(rival.Genesis(), 3)
	v.Learn(rival)
	poll(v, beta2-1, replies(alpha, chain))
	poll(v, 1, replies(alpha-1, chain), replies(1, rival))
	poll(v, beta2-1, replies(alpha, chain))
	assert.Equal(t, 0, height(v))
	poll(v, 1, replies(alpha/2, chain), replies(alpha/2, grow(chain.Below, 4)))
	assert.Equal(t, 1, height(v), "different children back one parent")
}

func TestConfidenceOutranksTimeWhichBreaksTies(t *testing.T) {
	v, early, late := newVoter(), grow(rival.Genesis(), 1, 3), grow(rival.Genesis(), 2, 4)
	prefers := func(want *rival.Chain) {
		t.Helper()
		preferred, _ := v.Chains()
		assert.Same(t, want, preferred)
	}
	v.Learn(late)
	prefers(late)
	v.Learn(early)
	prefers(early)
	poll(v, 2, replies(alpha, late))
	prefers(late)
	poll(v, 1, replies(alpha, early))
	prefers(late)
	poll(v, 2, replies(alpha, early))
	prefers(early)
}
