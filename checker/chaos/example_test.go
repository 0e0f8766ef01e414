package chaos_test

import (
	"context"
	"fmt"
	"log"

	"github.com/becp/becp/checker/chaos"
	"github.com/becp/becp/traces"
)

// A campaign starts real processes of the becp binary, so the tests only compile this example.
func ExampleRun() {
	report, err := chaos.Run(context.Background(), chaos.Options{
		Program: "becp", Rules: traces.Preset(traces.Quorum), Nodes: 5, Clients: 8, Kills: 20, Seed: 1,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict)
}
