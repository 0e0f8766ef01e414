// Package smt reads and writes SMT-LIB terms, and runs a solver on them.
package smt

import (
	"fmt"
	"slices"
	"strings"
)

// Term is an atom, or else a list.
type Term struct {
	Atom string
	List []Term
}

// List returns the list of the given terms.
func List(terms ...Term) Term { return Term{List: terms} }

// Head returns the atom that a list starts with, or "".
func (t Term) Head() string {
	if len(t.List) == 0 {
		return ""
	}
	return t.List[0].Atom
}

func (t Term) String() string {
	if t.Atom != "" {
		return t.Atom
	}
	parts := make([]string, len(t.List))
	for i, part := range t.List {
		parts[i] = part.String()
	}
	return "(" + strings.Join(parts, " ") + ")"
}

// Bound returns the names in a list of bindings, such as ((n Node) (b Block)).
func (t Term) Bound() []string {
	var names []string
	for _, binding := range t.List {
		names = append(names, binding.Head())
	}
	return names
}

// Rename returns t with each atom replaced that neither t nor the given names bind.
func (t Term) Rename(bound []string, to func(string) string) Term {
	if t.Atom != "" {
		if slices.Contains(bound, t.Atom) {
			return t
		}
		return Term{Atom: to(t.Atom)}
	}
	if head := t.Head(); len(t.List) == 3 && (head == "forall" || head == "exists" || head == "let") {
		var bindings []Term
		for _, binding := range t.List[1].List {
			if len(binding.List) == 2 {
				binding = List(binding.List[0], binding.List[1].Rename(bound, to))
			}
			bindings = append(bindings, binding)
		}
		return List(t.List[0], List(bindings...), t.List[2].Rename(slices.Concat(bound, t.List[1].Bound()), to))
	}
	parts := make([]Term, len(t.List))
	for i, part := range t.List {
		parts[i] = part.Rename(bound, to)
	}
	return List(parts...)
}

// Command is a term at the top level of a text.
type Command struct {
	Term
	Line    int
	Comment string // the first line of the comment right above it
}

// deepest bounds the nesting of terms, and with it the recursion over them.
const deepest = 1000

// Parse reads a text. It refuses strings and quoted symbols, so that each name has one spelling.
// An error starts with the number of its line.
func Parse(text string) ([]Command, error) {
	var (
		commands []Command
		open     []Term
		next     Command
	)
	for i, line := range strings.Split(text, "\n") {
		code, comment, _ := strings.Cut(line, ";")
		if strings.ContainsAny(code, `"|`) {
			return nil, fmt.Errorf("%d: strings and quoted symbols are not supported", i+1)
		}
		if len(open) == 0 && strings.TrimSpace(code) == "" && (next.Comment == "" || comment == "") {
			next.Comment = strings.TrimSpace(strings.TrimLeft(comment, ";"))
		}
		for _, token := range strings.Fields(strings.NewReplacer("(", " ( ", ")", " ) ").Replace(code)) {
			if len(open) == 0 {
				next.Line = i + 1
			}
			term := Term{Atom: token}
			switch {
			case token == "(" && len(open) == deepest:
				return nil, fmt.Errorf("%d: terms are nested more than %d deep", i+1, deepest)
			case token == "(":
				open = append(open, Term{})
				continue
			case token == ")" && len(open) == 0:
				return nil, fmt.Errorf("%d: this ) closes nothing", i+1)
			case token == ")":
				term, open = open[len(open)-1], open[:len(open)-1]
			}
			if len(open) > 0 {
				open[len(open)-1].List = append(open[len(open)-1].List, term)
			} else {
				next.Term = term
				commands, next = append(commands, next), Command{}
			}
		}
	}
	if len(open) > 0 {
		return nil, fmt.Errorf("%d: this ( is never closed", next.Line)
	}
	return commands, nil
}
