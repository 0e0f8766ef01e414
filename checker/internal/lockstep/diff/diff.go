// Package diff finds the first field in which two states, messages or outputs differ.
// Blocks are compared by content, and a nil list equals an empty one.
package diff

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

// Difference is one field that does not have the expected value.
type Difference struct{ Field, Expected, Actual string }

func (d *Difference) String() string {
	return fmt.Sprintf("%s is %s, but the model has %s", d.Field, d.Actual, d.Expected)
}

// in prefixes the field's name. It passes nil through, so equal values cost no formatting.
func (d *Difference) in(parent string) *Difference {
	switch {
	case d == nil:
	case d.Field == "":
		d.Field = parent
	default:
		d.Field = parent + "." + d.Field
	}
	return d
}

func value[T comparable](field string, expected, actual T) *Difference {
	if expected == actual {
		return nil
	}
	return &Difference{field, fmt.Sprint(expected), fmt.Sprint(actual)}
}

func list[T any](field string, expected, actual []T, each func(expected, actual *T) *Difference) *Difference {
	for i := range min(len(expected), len(actual)) {
		if d := each(&expected[i], &actual[i]); d != nil {
			return d.in(fmt.Sprintf("%s[%d]", field, i))
		}
	}
	return value("length", len(expected), len(actual)).in(field)
}

// States returns the first difference, or nil.
func States(expected, actual *traces.State) *Difference {
	return cmp.Or(
		value("ticks", expected.Ticks, actual.Ticks),
		value("v", expected.V, actual.V),
		value("w", expected.W, actual.W),
		block(&expected.Tip, &actual.Tip).in("tip"),
		block(&expected.Pref, &actual.Pref).in("pref"),
		list("entries", expected.Entries, actual.Entries, entry),
		list("slots", expected.Slots, actual.Slots, slot),
		members(expected, actual),
	).in("state")
}

// Outputs returns the first difference, or nil.
func Outputs(expected, actual *traces.Output) *Difference {
	return cmp.Or(
		list("confirmed", expected.Confirmed, actual.Confirmed, block),
		Messages(expected.Send, actual.Send).in("send"),
		list("effects", expected.Effects, actual.Effects, effect),
	)
}

// Messages returns the first difference, or nil. Either message may be nil.
func Messages(expected, actual *traces.Message) *Difference {
	if expected == nil || actual == nil {
		return value("", kindOf(expected), kindOf(actual))
	}
	return cmp.Or(
		value("kind", expected.Kind, actual.Kind),
		value("from", expected.From, actual.From),
		value("to", expected.To, actual.To),
		value("v", expected.V, actual.V),
		value("w", expected.W, actual.W),
		list("confirmed", expected.Confirmed, actual.Confirmed, block),
		list("entries", expected.Entries, actual.Entries, entry),
		list("slots", expected.Slots, actual.Slots, slot),
	)
}

func kindOf(m *traces.Message) string {
	if m == nil {
		return "nothing"
	}
	return m.Kind.String()
}

// same lets the common case, in which nothing differs, skip the search for a field.
func same(e, a *traces.Block) bool { return e == a || e != nil && a != nil && *e == *a }

func block(expected, actual **traces.Block) *Difference {
	e, a := *expected, *actual
	if same(e, a) {
		return nil
	}
	if d := value("", e.String(), a.String()); d != nil {
		return d
	}
	return cmp.Or(value("parent", e.Parent, a.Parent), value("payload", e.Payload, a.Payload),
		value("proposer", e.Proposer, a.Proposer), value("time", e.Time, a.Time),
		value("change", e.Change, a.Change), value("hash", e.Hash, a.Hash))
}

func mass(expected, actual *traces.Mass) *Difference {
	if *expected == *actual {
		return nil
	}
	return cmp.Or(value("vp", expected.VP, actual.VP), value("wp", expected.WP, actual.WP),
		value("va", expected.VA, actual.VA), value("wa", expected.WA, actual.WA))
}

func entry(expected, actual *traces.Entry) *Difference {
	if expected.Streak == actual.Streak && expected.Mass == actual.Mass {
		return durableEntry(expected, actual)
	}
	return cmp.Or(
		durableEntry(expected, actual),
		value("streak", expected.Streak, actual.Streak),
		mass(&expected.Mass, &actual.Mass),
	)
}

func slot(expected, actual *traces.Slot) *Difference {
	if d := durableSlot(expected, actual); d != nil || slices.Equal(expected.Voters, actual.Voters) {
		return d
	}
	return cmp.Or(value("voters", fmt.Sprint(expected.Voters.Members()), fmt.Sprint(actual.Voters.Members())),
		value("voters.words", len(expected.Voters), len(actual.Voters)))
}

func effect(expected, actual *traces.Effect) *Difference {
	return cmp.Or(
		value("kind", expected.Kind, actual.Kind),
		block(&expected.Block, &actual.Block).in("block"),
		mass(&expected.Lost, &actual.Lost).in("lost"),
	)
}

// Durable is States for the fields that must outlive a crash.
func Durable(expected, actual *traces.State) *Difference {
	return cmp.Or(
		value("ticks", expected.Ticks, actual.Ticks),
		block(&expected.Tip, &actual.Tip).in("tip"),
		block(&expected.Pref, &actual.Pref).in("pref"),
		list("entries", expected.Entries, actual.Entries, durableEntry),
		list("slots", expected.Slots, actual.Slots, durableSlot),
		members(expected, actual),
	).in("state")
}

func members(expected, actual *traces.State) *Difference {
	if expected.Marker != actual.Marker {
		return value("marker", expected.Marker, actual.Marker)
	}
	e, a := expected.Roster, actual.Roster
	if e == a || e != nil && a != nil && e.Next == a.Next && slices.Equal(e.Learners, a.Learners) && slices.Equal(e.Removed, a.Removed) {
		return nil
	}
	return value("roster", e.String(), a.String())
}

func durableEntry(expected, actual *traces.Entry) *Difference {
	if expected.ParentProposer == actual.ParentProposer && expected.Phase == actual.Phase && same(expected.Block, actual.Block) {
		return nil
	}
	return cmp.Or(
		block(&expected.Block, &actual.Block).in("block"),
		value("parent_proposer", expected.ParentProposer, actual.ParentProposer),
		value("phase", expected.Phase, actual.Phase),
	)
}

func durableSlot(expected, actual *traces.Slot) *Difference {
	if expected.Round == actual.Round && expected.Lock == actual.Lock && same(expected.Block, actual.Block) {
		return nil
	}
	return cmp.Or(
		block(&expected.Block, &actual.Block).in("block"),
		value("round", expected.Round, actual.Round),
		value("lock", expected.Lock, actual.Lock),
	)
}
