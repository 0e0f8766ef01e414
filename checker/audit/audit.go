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

// The parts of a Report. docs/audit.md lists their fields.
type (
	// Side is the code on one side.
	Side = review.Side
	// Pair has a Base and a Head.
	Pair[T any] = review.Pair[T]
	// Comparison is one set of rules on the base against one on the head.
	Comparison = review.Comparison
	// Outcome is one invariant on both sides.
	Outcome = review.Outcome
	// Status is "holds", "breaks", "unknown" or "n/a".
	Status = review.Status
	// Change is "none", "broken", "fixed", "falsely claimed" or "unsettled".
	Change = review.Change
	// Difference is a schedule at whose last step the sides part.
	Difference = review.Difference
	// Cost is one measure on both sides.
	Cost = review.Cost
	// Spread is a mean over seeds, with its standard deviation and range.
	Spread = review.Spread
	// Bound says how far one check went.
	Bound = review.Bound
	// Section is a part of the report, laid out for people.
	Section = review.Section
)

// Run compares two sides. An error is a side that cannot be found, read or built.
// If ctx ends first, the report has what was found so far, and its verdict is not Holds.
func Run(ctx context.Context, options Options) (*Report, error) { return review.Run(ctx, options) }

// Probe answers another build's audit of this one, until the input ends.
func Probe(in io.Reader, out io.Writer) error { return probe.Serve(in, out) }
