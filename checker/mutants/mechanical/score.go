package main

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

type outcome string

const (
	killed    outcome = "killed"    // a test failed or panicked
	endless   outcome = "endless"   // the loops of a test ran many times longer than they should, or it took over 512 MiB
	explained outcome = "explained" // it survived, and survivors.toml says why
	survived  outcome = "SURVIVED"
	undecided outcome = "UNDECIDED" // a test ran out of time, or was stopped from outside
)

var outcomes = []outcome{killed, endless, explained, survived, undecided}

// readExplained returns the names of the mutants that no test should be expected to kill.
func readExplained(text []byte) (map[string]bool, error) {
	var file struct {
		Survivors []struct {
			Why     string
			Mutants []string
		}
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&file); err != nil {
		return nil, err
	}
	names := map[string]bool{}
	for _, group := range file.Survivors {
		for _, name := range group.Mutants {
			if group.Why == "" || names[name] {
				return nil, fmt.Errorf("%q must have exactly one reason", name)
			}
			names[name] = true
		}
	}
	return names, nil
}

// score logs each mutant of a package that needs a look, and each explanation that no longer fits.
func score(folder string, mutants []mutant, results []outcome, excused map[string]bool, log io.Writer) (counts map[outcome]int, faults int) {
	counts, unused := map[outcome]int{}, maps.Clone(excused)
	for i, m := range mutants {
		result := results[i]
		if result == survived && excused[m.name] {
			result = explained
			delete(unused, m.name)
		}
		if counts[result]++; result == survived || result == undecided {
			fmt.Fprintf(log, "%s %s (line %d)\n", result, m.name, m.line)
			faults++
		}
	}
	for _, name := range slices.Sorted(maps.Keys(unused)) {
		if file, _, _ := strings.Cut(name, ".go"); path.Dir(file) == folder {
			fmt.Fprintf(log, "STALE %s is explained, but is no survivor\n", name)
			faults++
		}
	}
	return counts, faults
}
