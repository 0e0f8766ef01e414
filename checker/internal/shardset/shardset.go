// Package shardset checks that results are all the shards of one campaign.
package shardset

import (
	"errors"
	"fmt"
	"strings"

	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
)

// Part is a shard's result, as far as Complete needs to know it.
type Part struct {
	File  string
	Shard shard.Shard
	Plan  string // describes the campaign; equal for all its shards
	// Verdict is the one that the shard states for itself.
	Verdict verdict.Verdict
}

// Complete reports the first part that is from another campaign or is there twice, or the missing ones.
func Complete(parts []Part) error {
	if len(parts) == 0 {
		return errors.New("there are no shards to merge")
	}
	first := parts[0]
	count := max(first.Shard.Count, 1)
	files := map[int]string{}
	for _, p := range parts {
		switch other, twice := files[p.Shard.Index]; {
		case p.Plan != first.Plan:
			return fmt.Errorf("%s: mismatched shard %v: it ran %s, but %s ran %s", p.File, p.Shard, p.Plan, first.File, first.Plan)
		case max(p.Shard.Count, 1) != count:
			return fmt.Errorf("%s: mismatched shard %v: %s is shard %v", p.File, p.Shard, first.File, first.Shard)
		case twice:
			return fmt.Errorf("%s: shard %v is given twice, also by %s", p.File, p.Shard, other)
		}
		files[p.Shard.Index] = p.File
	}
	if len(files) == count {
		return nil
	}
	return fmt.Errorf("missing shard %s (%d of %d are here)", strings.Join(missing(files, count), ", "), len(files), count)
}

// KeepsViolations reports a violated part that the merged verdict has lost. That verdict
// is worked out afresh, so a shard with fields missing could otherwise turn it green.
func KeepsViolations(parts []Part, merged verdict.Verdict) error {
	for _, p := range parts {
		if p.Verdict == verdict.Violated && merged != verdict.Violated {
			return fmt.Errorf("%s: damaged shard: its verdict is violated, but the fields that show why are missing", p.File)
		}
	}
	return nil
}

func missing(files map[int]string, count int) []string {
	const most = 20
	var names []string
	for index := range count {
		if _, here := files[index]; here {
			continue
		}
		if len(names) == most {
			return append(names, "...")
		}
		name := shard.Shard{Index: index, Count: count}.String()
		if index == 0 {
			name += fmt.Sprintf(" (also written %d/%d)", count, count)
		}
		names = append(names, name)
	}
	return names
}
