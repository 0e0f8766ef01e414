package spec_test

import (
	"fmt"
	"io/fs"
	"log"

	"github.com/becp/becp/spec"
)

func Example() {
	modules, err := fs.Glob(spec.Files, "*.tla")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(modules)
	// Output: [BECP.tla BECPQuorum.tla]
}
