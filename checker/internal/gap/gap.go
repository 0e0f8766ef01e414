// Package gap says why a check is no pass although it found nothing wrong.
//
// Code that must tell one gap from another looks at its Kind. The words are for people alone,
// and reach them through the Reason, Unfinished and Incomplete fields of the exported reports.
package gap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/verdict"
)

// Kind is a class of gaps.
type Kind uint8

// The kinds.
const (
	None        Kind = iota // the check is whole
	Interrupted             // its context ended
	Limit                   // it met a limit of time, memory or size
	Untested                // it ran, but had nothing to judge
	NeedsTool               // a program is missing that could do the rest
	Failed                  // the check itself went wrong, or cannot be trusted
	Reported                // another report or build gave it, in words only
)

// Gap is one reason. The zero value is no gap, so cmp.Or keeps the first of several.
type Gap struct {
	Kind Kind
	text string
}

// Interrupt is the gap of a check whose context ended.
var Interrupt = Gap{Interrupted, "interrupted"}

// New returns a gap with the given words.
func New(kind Kind, format string, args ...any) Gap { return Gap{kind, fmt.Sprintf(format, args...)} }

// From returns the gap that an exported field holds. An empty text is no gap.
func From(text string) Gap {
	if text == "" {
		return Gap{}
	}
	return Gap{Reported, text}
}

// Open reports whether there is a gap.
func (g Gap) Open() bool { return g.Kind != None }

// String returns the words, or "" if there is no gap.
func (g Gap) String() string { return g.text }

// In says which part of a larger check has the gap.
func (g Gap) In(part string) Gap {
	if g.Open() {
		g.text = part + ": " + g.text
	}
	return g
}

// Result returns the outcome of a check that has this gap and found the given violations.
func (g Gap) Result(violations []verdict.Violation) verdict.Result {
	return verdict.Of(violations, g.text)
}

// Join returns one gap that words each of several once. It has the kind of the first.
func Join(gaps ...Gap) Gap {
	var (
		joined Gap
		texts  []string
	)
	for _, g := range gaps {
		if !joined.Open() {
			joined.Kind = g.Kind
		}
		if g.Open() && !slices.Contains(texts, g.text) {
			texts = append(texts, g.text)
		}
	}
	joined.text = strings.Join(texts, "; ")
	return joined
}
