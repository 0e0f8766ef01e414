package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

func parseFlag[T any](name, text string, parse func(string) (T, error), into *T) (err error) {
	if *into, err = parse(strings.ToLower(strings.TrimSpace(text))); err != nil {
		return fmt.Errorf("--%s %s: %w", name, textfile.Quote(text), err)
	}
	return nil
}

func parseSimTime(text string) (time.Duration, error) {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	t, err := time.ParseDuration(text)
	if err != nil || t < 0 {
		return 0, errors.New("a time is a number of seconds from 0 up, or has a unit, as in 90 or 1.5m")
	}
	return t, nil
}

func parseShare(text string) (float64, error) {
	number, percent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(number, 64)
	if percent {
		share /= 100
	}
	if err != nil || !(share >= 0 && share <= 1) {
		return 0, errors.New("a share is from 0 to 1, or from 0% to 100%")
	}
	return share, nil
}

// parseLatency returns the Pareto shape, or 0 for uniform.
func parseLatency(text string) (float64, error) {
	if text == "uniform" {
		return 0, nil
	}
	shape, isPareto := strings.CutPrefix(text, "pareto:")
	alpha, err := strconv.ParseFloat(shape, 64)
	if !isPareto || err != nil || !(alpha > 0) || math.IsInf(alpha, 0) {
		return 0, errors.New("the delay is uniform, or pareto:A with a shape A above 0, as in pareto:4")
	}
	return alpha, nil
}

func parseCrash(text string) (crash sim.Crash, err error) {
	who, when, found := strings.Cut(text, "@")
	if !found {
		return crash, errors.New("a crash is WHO@TIME, as in 0.3@100s or nodes:0,5@100s")
	}
	if crash.Fraction, crash.Nodes, err = parseWho(who); err == nil {
		crash.At, err = parseSimTime(when)
	}
	return crash, err
}

func parsePartition(text string) (p sim.Partition, err error) {
	who, when, _ := strings.Cut(text, "@")
	from, until, found := strings.Cut(when, "-")
	if !found {
		return p, errors.New("a partition is WHO@FROM-UNTIL, as in 0.3@60s-120s or nodes:0-4@60s-120s")
	}
	if p.Fraction, p.Nodes, err = parseWho(who); err != nil {
		return p, err
	}
	if p.From, err = parseSimTime(from); err == nil {
		p.Until, err = parseSimTime(until)
	}
	return p, err
}

func parseWho(text string) (share float64, nodes []traces.NodeID, err error) {
	list, named := strings.CutPrefix(text, "nodes:")
	if !named {
		if share, err = parseShare(text); err != nil {
			err = fmt.Errorf("%w; to name nodes, write nodes:0,5,10-19", err)
		}
		return share, nil, err
	}
	for item := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(from, 10, 31)
		last, errLast := strconv.ParseUint(to, 10, 31)
		if errFirst != nil || errLast != nil || last < first {
			return 0, nil, fmt.Errorf("%s is not a node or a range of nodes, as in 5 or 10-19", textfile.Quote(item))
		}
		if uint64(len(nodes))+last-first >= sim.MaxNodes {
			return 0, nil, fmt.Errorf("it names more than the limit of %d nodes", sim.MaxNodes)
		}
		for id := first; id <= last; id++ {
			nodes = append(nodes, traces.NodeID(id))
		}
	}
	return 0, nodes, nil
}

// simCommandLine returns the command that repeats this run.
func simCommandLine(cmd *cobra.Command, seed uint64) string {
	words := []string{cmd.CommandPath()}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if repeated, ok := f.Value.(pflag.SliceValue); ok {
			values = repeated.GetSlice()
		}
		for _, value := range values {
			switch {
			case slices.Contains([]string{"seed", "seeds", "shard", "json", "workers"}, f.Name):
			case f.Value.Type() == "bool":
				words = append(words, "--"+f.Name+"="+value)
			default:
				words = append(words, "--"+f.Name, textfile.ShellWord(value))
			}
		}
	})
	return fmt.Sprintf("%s --seed %d", strings.Join(words, " "), seed)
}
