// Package fuzztest holds what every native fuzz target of this module needs.
//
// Every target allows Go 10 executions to minimise an input, because fuzzing stands still meanwhile. The flag
// -fuzzminimizetime overrides that.
package fuzztest

import (
	"flag"
	"testing"
)

// Prepare keeps "go test -fuzz" fuzzing. Go minimises every input that adds coverage, for up
// to a minute each by default, and tries nothing new meanwhile. Prepare allows each input a few
// executions instead, unless the user has set -fuzzminimizetime. Call it before f.Fuzz.
func Prepare(f *testing.F) {
	const name, limit = "test.fuzzminimizetime", "10x"
	f.Helper()
	given := false
	flag.Visit(func(set *flag.Flag) { given = given || set.Name == name })
	if !given {
		if err := flag.Set(name, limit); err != nil {
			f.Fatal(err)
		}
	}
}
