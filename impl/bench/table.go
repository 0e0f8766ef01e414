package main

import (
	"fmt"
	"slices"
)

// figures has each figure's value in every round.
type figures map[string][]float64

func (f figures) add(name string, value float64) { f[name] = append(f[name], value) }

var rows = []struct{ figure, title, target string }{
	{"median", "Median with one client, ms", "at most 2"},
	{"64-all", "Writes a second, 64 clients over all nodes", "at least 1"},
	{"1000-one", "Writes a second, 1,000 clients at one node", "at least 1.25"},
	{"1000-all", "Writes a second, 1,000 clients over all nodes", "at least 1.25"},
	{"idle", "Idle CPU of each node, %", "at most 1"},
	{"pause", "Longest pause when the busiest node is killed, ms", "at most 0.1"},
	{"one-down", "Median with one node down, ms", ""},
	{"two-down", "Median with two nodes down, ms", ""},
	{"memory", "Peak memory of a node, MB", ""},
	{"batch", "Keyed writes a second, 20 clients with batches of 500", ""},
	{"batch-memory", "Peak memory with those batches, MB", ""},
	{"large-8", "1 MiB writes a second, 8 clients at one node", ""},
	{"large-40", "1 MiB writes a second, 40 clients over all nodes", ""},
	{"large-40-median", "Their median, ms", ""},
	{"large-memory", "Peak memory with 1 MiB writes, MB", ""},
	{"memory-1", "Peak memory after one span of 1,000 clients, MB", ""},
	{"memory-10", "Peak memory after ten spans, MB", ""},
	{"batch-1", "Keyed writes a second in the first span of batches", ""},
	{"batch-10", "Keyed writes a second over ten spans of batches", ""},
	{"batch-last", "Keyed writes a second in the last of them", ""},
	{"batch-memory-1", "Peak memory after the first, MB", ""},
	{"batch-memory-10", "Peak memory after the last, MB", ""},
	{"trace", "Trace of an idle node, MB a day", ""},
}

func printTable(ours, theirs figures) {
	fmt.Println("| | Ours | etcd | Ours ÷ etcd | Range | Target |\n|---|--:|--:|--:|--:|---|")
	for _, row := range rows {
		a, b := ours[row.figure], theirs[row.figure]
		if a == nil && b == nil {
			continue
		}
		ratios, extremes := make([]float64, min(len(a), len(b))), ""
		for i := range ratios {
			ratios[i] = a[i] / b[i]
		}
		if len(ratios) > 1 {
			extremes = fmt.Sprintf("%.2f–%.2f", slices.Min(ratios), slices.Max(ratios))
		}
		fmt.Printf("| %s | %s | %s | %s | %s | %s |\n", row.title, median(a), median(b), median(ratios), extremes, row.target)
	}
}

func median(values []float64) string {
	if len(values) == 0 {
		return ""
	}
	sorted := slices.Sorted(slices.Values(values))
	middle := (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
	if middle < 10 {
		return fmt.Sprintf("%.2f", middle)
	}
	return fmt.Sprintf("%.0f", middle)
}
