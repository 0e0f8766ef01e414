package audit_test

import (
	"context"
	"fmt"
	"log"

	"github.com/becp/becp/checker/audit"
)

// An audit fuzzes, explores and simulates both sides, so the tests only compile this example.
func ExampleRun() {
	report, err := audit.Run(context.Background(), audit.Options{Base: "paper", Head: "repaired", Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict, "broken:", report.Broken, "fixed:", report.Fixed)
}
