package tla

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// Job is a module with a configuration for it.
type Job struct {
	Module string // its name
	Source string
	Config *Config
}

// defaultOf matches the one line that defines a name as a number or a Boolean.
func defaultOf(name string) *regexp.Regexp {
	return regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + ` *== *(\d+|TRUE|FALSE)\b`)
}

// Default returns the number or Boolean that the module defines a name as, if it does.
func (j Job) Default(name string) (Value, bool) {
	if match := defaultOf(name).FindStringSubmatch(j.Source); match != nil {
		return newScanner(match[1], nil).value(), true
	}
	return Value{}, false
}

// Outcome is what a checker found.
type Outcome struct {
	States int
	Broken string  // the invariant or property that broke, or ""
	Trace  []Value // the states that lead to the break
	Ending string  // how the trace goes on for ever, if it breaks a temporal property
	Graph  *Graph  // if it was asked for, and nothing broke

	Transitions int // 0 if the checker does not say
}

// Graph is a state graph as a checker exported it. States[0] is the initial state.
type Graph struct {
	States []Value
	Arcs   [][]Arc // out of each state
}

// Arc is one transition.
type Arc struct {
	Action string // without its arguments
	To     Value
}

var (
	dotNode   = regexp.MustCompile(`^\s*(s?-?\d+) \[label="`)
	dotEdge   = regexp.MustCompile(`^\s*(s?-?\d+) -> (s?-?\d+)(?: \[label="(\w*))?`)
	dotEscape = strings.NewReplacer(`\n`, "\n", `\"`, `"`, `\\`, `\`)
)

// readGraph reads the DOT files of both checkers, which give a line to each state and each arc.
func readGraph(r io.Reader) (*Graph, error) {
	var (
		g       Graph
		numbers = map[string]int{}
		edges   [][]string
	)
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		line := lines.Text()
		if edge := dotEdge.FindStringSubmatch(line); edge != nil {
			// TLC 1.7.4 adds a dashed loop to each state when it checks liveness. No action takes it.
			if stutters := edge[1] == edge[2] && strings.Contains(line, `[style="dashed"]`); !stutters {
				edges = append(edges, edge[1:])
			}
		} else if node := dotNode.FindStringSubmatch(line); node != nil {
			state, err := ParseState(dotEscape.Replace(upToQuote(line[len(node[0]):])))
			if err != nil {
				return nil, err
			}
			numbers[strings.Clone(node[1])] = len(g.States)
			g.States = append(g.States, Value{kind: record, spelling: state.spelling})
		}
	}
	g.Arcs = make([][]Arc, len(g.States))
	for _, edge := range edges {
		from, knownFrom := numbers[edge[0]]
		to, knownTo := numbers[edge[1]]
		if !knownFrom || !knownTo {
			return nil, fmt.Errorf("the checker's graph has an arc from %s to %s, but not both states", edge[0], edge[1])
		}
		g.Arcs[from] = append(g.Arcs[from], Arc{edge[2], g.States[to]})
	}
	return &g, lines.Err()
}

// Whole restores the parts of a value from a Graph, which keeps only spellings to save memory.
func (v Value) Whole() Value { return newScanner(v.spelling, nil).value() }

func upToQuote(text string) string {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return text[:i]
		}
	}
	return text
}
