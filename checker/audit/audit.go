// Package audit tells whether a change to the rules or the code is safe and what it costs, as docs/audit.md describes.
package audit

import (
	"context"
	"io"

	"github.com/becp/becp/checker/internal/probe"
	"github.com/becp/becp/checker/internal/review"
)

// What a zero in Options stands for.
const (
	DefaultRuns     = review.DefaultRuns
	DefaultSimNodes = review.DefaultSimNodes
	DefaultSimSeeds = review.DefaultSimSeeds
)

// ProbeCommand is the command under which a becp binary must call Probe, for other builds to audit it.
const ProbeCommand = probe.Command

type (
	// Options names the Base and the Head, and bounds the work.
	Options = review.Options
	// Report is the outcome. Its verdict is on the change, and its Violations are the regressions.
	Report = review.Report
)

// Run compares two sides. An error is a side that cannot be found, read or built.
// If ctx ends first, the report has what was found so far, and its verdict is not Holds.
func Run(ctx context.Context, options Options) (*Report, error) { return review.Run(ctx, options) }

// Probe answers another build's audit of this one, until the input ends.
func Probe(in io.Reader, out io.Writer) error { return probe.Serve(in, out) }
