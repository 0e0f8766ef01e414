package diff_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// fill gives every pointer a target and every list one element.
func fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	}
}

// changeEach changes each part of a value in turn, and changes it back.
func changeEach(v reflect.Value, path string, check func(path string)) {
	old := reflect.New(v.Type()).Elem()
	old.Set(v)
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			changeEach(value, path+"."+field.Name, check)
		}
		return
	case reflect.Array:
		changeEach(v.Index(v.Len()-1), path, check)
		return
	case reflect.Pointer:
		changeEach(v.Elem(), path, check)
		v.SetZero()
	case reflect.Slice:
		changeEach(v.Index(0), path+"[0]", check)
		v.SetZero()
	case reflect.Int32:
		v.SetInt(1)
	default:
		v.SetUint(1)
	}
	check(path)
	v.Set(old)
}

func requireEveryFieldCompared[T any](t *testing.T, compare func(expected, actual *T) *diff.Difference) {
	var expected, actual T
	fill(reflect.ValueOf(&expected).Elem())
	fill(reflect.ValueOf(&actual).Elem())
	changeEach(reflect.ValueOf(&actual).Elem(), "", func(path string) {
		d := compare(&expected, &actual)
		require.NotNil(t, d, path)
		require.NotEqual(t, d.Expected, d.Actual, path)
	})
	require.Nil(t, compare(&expected, &actual))
}

// A field added to the shared types fails here until it is compared.
func TestEveryFieldIsCompared(t *testing.T) {
	requireEveryFieldCompared(t, diff.States)
	requireEveryFieldCompared(t, diff.Outputs)
}

func TestADifferenceNamesItsField(t *testing.T) {
	expected := &traces.State{Slots: []traces.Slot{{Voters: traces.Voters{0b101}}}}
	actual := &traces.State{Slots: []traces.Slot{{Voters: traces.Voters{0b001}}}}
	require.Equal(t, "state.slots[0].voters is [0], but the model has [0 2]", diff.States(expected, actual).String())
	require.Nil(t, diff.Durable(expected, actual))
}
