package core_test

import (
	"fmt"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// Three nodes agree to remove one of their number. A real node would write Durable before each send.
func Example() {
	var nodes [3]*core.Core
	var ledgers [3]traces.Chain
	var out core.Output
	for i := range nodes {
		nodes[i], _ = core.New(core.Config{Rules: traces.Preset(traces.Quorum), Members: 3, Self: traces.NodeID(i), Ledger: &ledgers[i], Open: true})
	}
	nodes[0].ProposeChange(1, traces.Hash{}, traces.Change{Kind: traces.Remove, Node: 1}, &out)
	for turn := 0; nodes[2].Tip().Height == 0; turn++ {
		nodes[turn%3].Tick(traces.NodeID((turn+1)%3), &out)
		for out.Send != nil { // the push, and then the pull that answers it
			to := out.Send.To
			if err := nodes[to].Receive(out.Send, &out); err != nil {
				panic(err)
			}
			ledgers[to].Record(out.Confirmed...)
		}
	}
	fmt.Println("confirmed:", nodes[2].Tip().Change)
	fmt.Println("seat 1 of", nodes[2].Seats(), "is now held by node", nodes[2].SeatHolder(2, 1))
	// Output:
	// confirmed: remove node 1
	// seat 1 of 2 is now held by node 2
}
