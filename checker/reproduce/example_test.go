package reproduce_test

import (
	"context"
	"fmt"
	"log"

	"github.com/becp/becp/checker/reproduce"
)

// The plan has many simulations, so the tests only compile this example.
func ExampleRun() {
	report, err := reproduce.Run(context.Background(), reproduce.Options{Plan: reproduce.Plan{Seed: 1, Seeds: 1}, Out: "results"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Verdict, "after resuming", report.Resumed, "saved runs")
}
