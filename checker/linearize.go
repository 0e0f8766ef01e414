package checker

import (
	"context"
	"os"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/internal/viewer"
)

// The default bounds of Linearize.
const (
	DefaultLinearizeTime   = linear.DefaultTime
	DefaultLinearizeMemory = linear.DefaultMemory
)

type (
	// LinearizeOptions names a saved history and the page for a failure, and bounds the check.
	LinearizeOptions = linear.Options
	// LinearizeReport is the outcome of checking one history.
	LinearizeReport = linear.Report
)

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
	return linear.Check(ctx, history, options)
}
