// Package shard splits a campaign into parts that run apart and are merged afterwards.
//
// A campaign numbers its jobs from 0, and each job depends only on the seed and its own number. Of n
// shards, shard i takes jobs i, i+n, i+2n and so on. The shards therefore need no contact with each
// other, and their merged result equals that of one run. Put a [Shard] into the options of a campaign,
// such as checker.FuzzOptions, and pass all reports to its merge function, such as checker.MergeFuzz.
//
// # Merging
//
// The command becp merge treats these cases specially:
//
//   - A shard is absent, empty or given twice: exit 2, naming it.
//   - Shards differ in command, rules, seed, bounds or implementation: exit 2, naming both files.
//   - Their builds behave differently on a sample of runs: exit 2, naming both files.
//   - A shard says violated, but has lost the fields that show why: exit 2, naming the file.
//   - A shard ended early: inconclusive; a violation that it found still counts.
package shard

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

const maxShards = 1_000_000

// Shard is part Index of Count, with Index from 0 to Count-1. The zero value is the whole campaign.
// It is written "i/n" as a flag and in JSON.
type Shard struct{ Index, Count int }

// Owns reports whether a job belongs to the shard. Jobs are dealt out in turn.
func (s Shard) Owns(job int) bool { return s.Count <= 1 || job%s.Count == s.Index }

func (s Shard) String() string { return fmt.Sprintf("%d/%d", s.Index, max(s.Count, 1)) }

// Set parses "i/n". It also takes n/n for 0/n, so that shards may be counted from 0 or from 1.
func (s *Shard) Set(text string) error {
	left, right, _ := strings.Cut(text, "/")
	index, indexErr := strconv.Atoi(left)
	count, countErr := strconv.Atoi(right)
	if indexErr != nil || countErr != nil || count < 1 || count > maxShards || index < 0 || index > count {
		return fmt.Errorf("a shard is written i/n, with i from 0 to n-1 or from 1 to n, and n up to the limit of %d; not %s",
			maxShards, textfile.Quote(text))
	}
	*s = Shard{index % count, count}
	return nil
}

// Type names the flag's value in help.
func (*Shard) Type() string { return "i/n" }

// MarshalText implements encoding.TextMarshaler.
func (s Shard) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Shard) UnmarshalText(text []byte) error { return s.Set(string(text)) }
