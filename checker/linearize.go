package checker

import (
	"context"
	"os"
	"time"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/internal/viewer"
)

// The default bounds of the picture that Linearize draws of a failure.
const (
	DefaultLinearizeTime   = linear.DefaultTime
	DefaultLinearizeMemory = linear.DefaultMemory
)

// LinearizeOptions names a saved history, and bounds the picture of a failure. The verdict needs no bounds.
type LinearizeOptions struct {
	File   string
	Time   time.Duration // 0 is the default
	Memory int64         // bytes for the search; 0 is the default
	HTML   string        // if set, where to write Porcupine's view of a failure
}

// LinearizeReport is the outcome of checking one history.
type LinearizeReport = linear.Report

// Linearize checks that the client history in options.File is linearizable.
func Linearize(ctx context.Context, options LinearizeOptions) (*LinearizeReport, error) {
	if _, err := os.Stat(options.HTML); err == nil {
		if err := viewer.Reserve(options.HTML); err != nil {
			return nil, err
		}
	}
	history, err := linear.Load(options.File)
	if err != nil {
		return nil, err
	}
	return linear.Check(ctx, history, linear.Options{File: options.File, Time: options.Time, Memory: options.Memory, HTML: options.HTML})
}
