package gap

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/verdict"
)

func TestOnlyNoGapPasses(t *testing.T) {
	for _, none := range []Gap{{}, From(""), Join(), Join(Gap{}, Gap{}), Gap{}.In("fuzz")} {
		assert.Equal(t, verdict.Result{Verdict: verdict.Holds}, none.Result(nil))
	}
	joined := Join(Gap{}, Interrupt.In("fuzz"), New(Limit, "%d states", 3), Interrupt.In("fuzz"), From("old"))
	assert.Equal(t, Interrupted, joined.Kind)
	assert.Equal(t, verdict.Result{Verdict: verdict.Inconclusive, Reason: "fuzz: interrupted; 3 states; old"}, joined.Result(nil))
}
