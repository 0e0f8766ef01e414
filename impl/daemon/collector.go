package daemon

import (
	"os"
	"runtime/debug"
)

// ballast is never touched, so it takes no memory. The collector counts it all the same.
var ballast []byte

// TuneCollector suits Go's garbage collector to a process that is a node, unless the
// environment sets GOGC or GOMEMLIMIT. The heap may then grow by 6 MiB and half its size between
// collections. By default a small heap is collected many times a second, and a large one doubles.
func TuneCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" && ballast == nil {
		ballast = make([]byte, 12<<20)
		debug.SetGCPercent(50)
	}
}
