package marks

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// After a power cut the marks lag behind the store, and their times need not match their content.
func TestAPowerCutIsToldFromARestore(t *testing.T) {
	at := func(seconds time.Duration) int64 { return int64(seconds * time.Second) }
	cut := Evidence{
		newest:   mark{Running: true, Written: at(1000), Progress: Progress{Commits: 50}, Store: 7, Other: identity{8, at(3)}},
		readable: 2, store: identity{7, at(1015)}, other: identity{8, at(1015)}, latest: identity{9, at(1014)}, boot: at(1030),
	}
	assert.Zero(t, cut.Judge(900, true))
	assert.False(t, cut.MayBeTorn(900))
	assert.True(t, cut.Judge(49, true).Certain)

	for name, change := range map[string]func(*Evidence){
		"the store was overwritten after the boot":   func(e *Evidence) { e.store.Changed, e.other = at(1031), e.newest.Other },
		"the folder was overwritten after the boot":  func(e *Evidence) { e.latest.Changed, e.other.Changed = at(1031), at(1031) },
		"the folder was overwritten before the boot": func(e *Evidence) { e.boot, e.other.Changed = at(5000), at(1061) },
		"the store is another file":                  func(e *Evidence) { e.store.Inode++ },
		"a mark is another file":                     func(e *Evidence) { e.other.Inode++ },
		"the node had stopped cleanly":               func(e *Evidence) { e.newest.Running = false },
		"there was no boot":                          func(e *Evidence) { e.boot = at(1) },
	} {
		e := cut
		change(&e)
		assert.NotEmpty(t, e.Judge(50, true).Reason, name)
	}
}

func TestAStoreIsAheadOfItsMarksOnlyByACrash(t *testing.T) {
	e := Evidence{newest: mark{Running: true, Progress: Progress{Commits: 50}}, readable: 2}
	assert.Zero(t, e.Judge(51, true))
	assert.NotZero(t, e.Judge(52, true))
	e.newest.Running = false
	assert.Zero(t, e.Judge(50, true))
	assert.NotZero(t, e.Judge(51, true))

	assert.Zero(t, new(Evidence).Judge(0, false), "a store of the release")
	assert.NotZero(t, new(Evidence).Judge(0, true))
}
