package shard_test

import (
	"fmt"
	"log"

	"github.com/becp/becp/checker/shard"
)

func Example() {
	var part shard.Shard
	if err := part.Set("1/3"); err != nil {
		log.Fatal(err)
	}
	for job := range 8 {
		if part.Owns(job) {
			fmt.Println("job", job)
		}
	}
	// Output:
	// job 1
	// job 4
	// job 7
}
