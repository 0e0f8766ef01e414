// Package shard splits a campaign into parts that run apart and are merged afterwards.
package shard

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/becp/becp/traces/textfile"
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

// Part is a shard's result, as far as Complete needs to know it.
type Part struct {
	File  string
	Shard Shard
	Plan  string // describes the campaign; equal for all its shards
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
		name := Shard{index, count}.String()
		if index == 0 {
			name += fmt.Sprintf(" (also written %d/%d)", count, count)
		}
		names = append(names, name)
	}
	return names
}
