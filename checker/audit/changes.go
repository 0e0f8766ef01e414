package audit

// This file says which of the changed files an audit cannot speak for.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/audit/internal/revision"
	"github.com/becp/becp/checker/internal/gap"
)

// changes lists the parts of the sources in which the sides differ, as package revision names them.
type changes []string

func (c changes) within(prefixes ...string) changes {
	return slices.DeleteFunc(slices.Clone(c), func(path string) bool { return !startsWithAny(path, prefixes...) })
}

func (c changes) touch(prefixes ...string) bool { return len(c.within(prefixes...)) > 0 }

func startsWithAny(path string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(path, prefix) })
}

// judges reports whether a part decides what counts as correct. All of the checker
// does, but for what is known only to show or to measure, so that a new package is covered.
func judges(path string) bool {
	if startsWithAny(path, "checker/internal/viewer/", "checker/internal/explain/story/", "checker/reproduce/", "checker/sim/internal/rival/") {
		return false
	}
	return strings.HasSuffix(path, revision.Claims) ||
		startsWithAny(path, "checker/", "cmd/becp/audit.go", "spec/spec.go", "spec/proof/statement.smt2", "spec/proof/counting.smt2")
}

// noteJudges keeps a head from passing on the word of a judge that it has changed.
func (a *audit) noteJudges() {
	const mostNamed = 8
	changed := slices.DeleteFunc(slices.Clone(a.changed), func(path string) bool { return !judges(path) })
	if a.report.JudgesChanged = changed; len(changed) == 0 {
		return
	}
	named := strings.Join(changed[:min(len(changed), mostNamed)], ", ")
	if len(changed) > mostNamed {
		named += fmt.Sprintf(" and %d more, which --json lists", len(changed)-mostNamed)
	}
	a.gaps = slices.Insert(a.gaps, 0, gap.New(gap.Untested,
		"the head changes what judges it, so review that part by itself and audit the rest on top of it: %s", named))
}

func (a *audit) noteUnchecked() {
	note := func(applies bool, text string) {
		if applies {
			a.report.NotChecked = append(a.report.NotChecked, text)
		}
	}
	note(a.specSkipped != "", "The spec against the model: "+a.specSkipped+".")
	if a.specSkipped != "" && !a.NoSpec && slices.ContainsFunc(a.changed, func(path string) bool { return strings.HasSuffix(path, ".tla") }) {
		a.gaps = append(a.gaps, gap.New(gap.NeedsTool, "the spec changed, and no TLA+ checker is installed"))
	}
	note(a.specSkipped != "" && a.changed.touch("model/"), "Whether the changed model still follows the spec.")
	note(a.changed.touch("spec/BECP", "spec/configs/"), "Whether the changed spec keeps its own invariants and properties: an audit compares only its steps. Run becp spec.")
	note(a.changed.touch("traces/", "internal/"), "The change to traces/ or internal/, on which each side's checker is built: read that part of the change.")
	beyondTheCore := len(a.changed.within("impl/", "cmd/", "go.mod")) - len(a.changed.within("impl/core/", "impl/wire/"))
	note(beyondTheCore > 0, "The change to the node, the commands or the dependencies, beyond that it builds: an audit runs only the core. Run make test and becp chaos.")
}
