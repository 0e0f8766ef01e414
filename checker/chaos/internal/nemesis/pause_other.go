//go:build !unix

package nemesis

import (
	"errors"
	"os"
)

// Without signals no pause is inflicted, and none is counted.
func pause(*os.Process) error { return errors.ErrUnsupported }

func resume(*os.Process) {}
