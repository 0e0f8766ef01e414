package verdict_test

import (
	"fmt"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func ExampleOf() {
	fork := []verdict.Violation{{Invariant: traces.AgreementOnChain, Steps: 67}}
	fmt.Println(verdict.Of(nil, "").Verdict)
	fmt.Println(verdict.Of(nil, "interrupted").Verdict)
	fmt.Println(verdict.Of(fork, "interrupted").Verdict)
	// Output:
	// holds
	// inconclusive
	// violated
}
