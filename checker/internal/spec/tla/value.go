// Package tla reads TLA+ values and TLC configurations, and runs the two
// TLA+ checkers, TLC and tla-checker. It knows nothing of BECP.
//
// # Faults of tla-checker
//
// Version 0.9.0 has these faults. Each is followed by the guard against it.
//
//   - It binds parameters one by one, so swapped arguments go wrong: Each operator is declared RECURSIVE on the
//     way in.
//   - It may pass over an invariant: Names are checked against the module, any warning fails the run, and each
//     invariant has a test in which it breaks.
//   - It stops at depth 100: That limit is lifted, and meeting the limit on states fails the run.
//   - It is reported to get negative \div and % wrong, and to load none of our modules: The spec divides no
//     negative number, and each module stands alone.
//
// This package looks for tla-checker in node_modules and .tools/node_modules, in or above the working folder or
// the binary's, then along NODE_PATH, and then among npm's global packages.
package tla

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

type kind uint8

const (
	integer kind = iota
	boolean
	text
	set
	sequence
	record
	function
)

// Value is a TLA+ value. Equal values have equal strings, however a checker printed them.
type Value struct {
	kind     kind
	spelling string
	keys     []Value // of a record or function
	items    []Value
}

func (v Value) String() string { return v.spelling }

// Int returns an integer.
func Int[T ~int | ~int32 | ~int64 | ~uint16 | ~uint64](n T) Value {
	return Value{kind: integer, spelling: strconv.FormatInt(int64(n), 10)}
}

// Bool returns TRUE or FALSE.
func Bool(b bool) Value {
	return Value{kind: boolean, spelling: strings.ToUpper(strconv.FormatBool(b))}
}

// String returns a string, which must need no escapes.
func String(s string) Value { return Value{kind: text, spelling: `"` + s + `"`} }

// Sequence returns a tuple.
func Sequence(items ...Value) Value {
	return Value{kind: sequence, spelling: "<<" + join(items) + ">>", items: items}
}

// Set returns a set. It takes over its argument.
func Set(items ...Value) Value {
	slices.SortFunc(items, compare)
	items = slices.CompactFunc(items, func(a, b Value) bool { return a.spelling == b.spelling })
	return Value{kind: set, spelling: "{" + join(items) + "}", items: items}
}

// Pair is one point of a function.
type Pair struct{ Key, Value Value }

// Field is one field of a record.
func Field(name string, v Value) Pair { return Pair{String(name), v} }

// Function returns a function, which in TLA+ is also a record if its keys are
// strings and a sequence if they are 1 to n. It takes over its argument.
func Function(pairs ...Pair) Value {
	slices.SortFunc(pairs, func(a, b Pair) int { return compare(a.Key, b.Key) })
	v := Value{kind: function}
	isSequence, isRecord := true, true
	for i, p := range pairs {
		v.keys, v.items = append(v.keys, p.Key), append(v.items, p.Value)
		isSequence, isRecord = isSequence && p.Key.spelling == strconv.Itoa(i+1), isRecord && p.Key.kind == text
	}
	parts := make([]string, len(pairs))
	switch {
	case isSequence:
		return Sequence(v.items...)
	case isRecord:
		for i, p := range pairs {
			parts[i] = p.Key.unquoted() + " |-> " + p.Value.spelling
		}
		v.kind, v.spelling = record, "["+strings.Join(parts, ", ")+"]"
	default:
		for i, p := range pairs {
			parts[i] = p.Key.spelling + " :> " + p.Value.spelling
		}
		v.spelling = "(" + strings.Join(parts, " @@ ") + ")"
	}
	return v
}

func (v Value) unquoted() string { return strings.Trim(v.spelling, `"`) }

// compare puts natural numbers in their usual order.
func compare(a, b Value) int {
	if a.kind == integer && b.kind == integer {
		return cmp.Or(cmp.Compare(len(a.spelling), len(b.spelling)), cmp.Compare(a.spelling, b.spelling))
	}
	return cmp.Compare(a.spelling, b.spelling)
}

func join(items []Value) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = item.spelling
	}
	return strings.Join(parts, ", ")
}

// AsInt returns the value of an integer.
func (v Value) AsInt() (int, bool) {
	n, err := strconv.Atoi(v.spelling)
	return n, err == nil
}

// AsBool returns the value of a Boolean.
func (v Value) AsBool() (value, ok bool) { return v.spelling == "TRUE", v.kind == boolean }

// AsSet returns the members of a set.
func (v Value) AsSet() ([]Value, bool) { return v.items, v.kind == set }

// Differences lists the smallest parts in which two values differ, each as its path and both sides.
func Differences(path string, a, b Value) [][3]string {
	if a.spelling == b.spelling {
		return nil
	}
	if a.kind != b.kind || a.keys == nil || join(a.keys) != join(b.keys) {
		return [][3]string{{path, a.spelling, b.spelling}}
	}
	var all [][3]string
	for i, key := range a.keys {
		inner := path + "[" + key.spelling + "]"
		if a.kind == record {
			inner = strings.TrimPrefix(path+"."+key.unquoted(), ".")
		}
		all = append(all, Differences(inner, a.items[i], b.items[i])...)
	}
	return all
}

// MarshalJSON writes the value as tla-checker reads it.
func (v Value) MarshalJSON() ([]byte, error) { return json.RawMessage(v.json()), nil }

func (v Value) json() string {
	parts := make([]string, len(v.items))
	for i, item := range v.items {
		switch parts[i] = item.json(); v.kind {
		case record:
			parts[i] = v.keys[i].spelling + ":" + parts[i]
		case function:
			parts[i] = "[" + v.keys[i].json() + "," + parts[i] + "]"
		}
	}
	switch v.kind {
	case boolean:
		return strings.ToLower(v.spelling)
	case integer, text:
		return v.spelling
	}
	shapes := map[kind]string{set: "[%s]", sequence: `{"__tuple":[%s]}`, record: "{%s}", function: `{"__fn":[%s]}`}
	return fmt.Sprintf(shapes[v.kind], strings.Join(parts, ","))
}
