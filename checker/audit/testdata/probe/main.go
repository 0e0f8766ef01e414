// Command probe is becp audit-probe alone, which builds much faster than all of becp.
package main

import (
	"log"
	"os"

	"github.com/becp/becp/checker/audit/internal/probe"
)

func main() {
	if err := probe.Serve(os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}
