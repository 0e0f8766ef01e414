package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/reproduce"
	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/internal/textfile"
)

const maxShardBytes = 256 << 20

func mergeCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "merge FILE...",
		Short: "Join the results of a campaign's shards",
		Long: `Join the JSON results of all shards of one campaign of fuzz, reproduce or sim --seeds,
into the result that one run would give. A missing or mismatched shard is named.`,
		Example: `  becp fuzz --rules quorum --seed 7 --shard 0/2 --json > shard-0.json
  becp fuzz --rules quorum --seed 7 --shard 1/2 --json > shard-1.json
  becp merge shard-*.json`,
		Args: func(_ *cobra.Command, files []string) error {
			if len(files) == 0 {
				return errors.New("name the JSON result of each shard, as in: becp merge shard-*.json")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions([]string{"json"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE:              func(cmd *cobra.Command, files []string) error { return runMerge(cmd, expandWildcards(files), out) },
	}
	cmd.Flags().StringVar(&out, "out", "", "`folder` for schedules, or for tables and plots (default: that of the campaign's command)")
	cobra.CheckErr(cmd.MarkFlagDirname("out"))
	return cmd
}

// expandWildcards does what the shells of Windows leave to the program. A name that exists, or matches nothing, stays.
func expandWildcards(names []string) (paths []string) {
	for _, name := range names {
		matches, _ := filepath.Glob(name) // a bad pattern matches nothing
		if _, err := os.Stat(name); err == nil || matches == nil {
			matches = []string{name}
		}
		paths = append(paths, matches...)
	}
	return paths
}

func runMerge(cmd *cobra.Command, files []string, out string) error {
	_, kind, err := readShard(files[0])
	if err != nil {
		return err
	}
	switch kind {
	case reproduce.Kind:
		report, err := mergeShards(files, kind, func(shards []*reproduce.Report, files []string) (*reproduce.Report, error) {
			return reproduce.Merge(shards, files, cmp.Or(out, filepath.Join("becp-out", "reproduce")))
		})
		if err != nil {
			return err
		}
		return concludeReproduce(cmd, report)
	case sim.SeedsKind:
		report, err := mergeShards(files, kind, sim.MergeSeeds)
		if err != nil {
			return err
		}
		return concludeSimSeeds(cmd, report)
	}
	report, err := mergeShards(files, kind, func(shards []*checker.FuzzReport, files []string) (*checker.FuzzReport, error) {
		return checker.MergeFuzz(shards, files, out)
	})
	if err != nil {
		return err
	}
	return conclude(cmd, report, report.Result, func(w io.Writer) { printFuzz(w, report) })
}

// mergeShards reads results that must all be of one kind, and joins them.
func mergeShards[T any](files []string, want string, merge func(shards []*T, files []string) (*T, error)) (*T, error) {
	shards := make([]*T, len(files))
	for i, file := range files {
		text, kind, err := readShard(file)
		switch {
		case err != nil:
		case kind != "fuzz" && kind != reproduce.Kind && kind != sim.SeedsKind:
			err = fmt.Errorf("%s: it is not a result of becp fuzz or becp reproduce, or of becp sim --seeds", file)
		case kind != want:
			err = fmt.Errorf("%s: mismatched shard: it is a result of becp %s, and %s is not", file, kind, files[0])
		default:
			shards[i] = new(T)
			err = decodeShard(file, text, shards[i])
		}
		if err != nil {
			return nil, err
		}
	}
	return merge(shards, files)
}

// readShard returns a result, and the command that it says it is from.
func readShard(file string) (text []byte, kind string, err error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, "", fmt.Errorf("missing shard: %w", err)
	}
	defer f.Close()
	if text, err = textfile.ReadAll(file, f, maxShardBytes); err != nil {
		return nil, "", err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, "", fmt.Errorf("%s: missing shard: the file is empty, so its job has failed or not finished", file)
	}
	var header struct{ Kind string }
	err = decodeShard(file, text, &header)
	return text, header.Kind, err
}

func decodeShard[T any](file string, text []byte, into *T) error {
	err := json.Unmarshal(text, into)
	lineAt := func(offset int64) int { return 1 + bytes.Count(text[:max(offset-1, 0)], []byte("\n")) }
	if syntax, is := errors.AsType[*json.SyntaxError](err); is {
		return textfile.Errorf(file, lineAt(syntax.Offset), "not one whole result in JSON (%w); run the shard with --json", err)
	} else if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		key := strings.ToLower(wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]) // the path has the names of Go types
		return textfile.Errorf(file, lineAt(wrong.Offset), "%s cannot be a JSON %s", cmp.Or(key, "a result"), wrong.Value)
	} else if err != nil {
		return textfile.Errorf(file, 0, "%w", err)
	}
	return nil
}
