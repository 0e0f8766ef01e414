package traces

import (
	"bytes"
	"embed"
	"io/fs"
	"path"
)

//go:embed counterexamples/*.schedule
var counterexamples embed.FS

// Counterexamples returns the stored schedules, in order of name. Most are named
// RULES-INVARIANT.schedule, after what they break.
func Counterexamples() ([]*Schedule, error) {
	names, err := fs.Glob(counterexamples, "*/*.schedule")
	if err != nil {
		return nil, err
	}
	schedules := make([]*Schedule, len(names))
	for i, name := range names {
		text, err := counterexamples.ReadFile(name)
		if err != nil {
			return nil, err
		}
		if schedules[i], err = ReadSchedule(path.Base(name), bytes.NewReader(text)); err != nil {
			return nil, err
		}
	}
	return schedules, nil
}
