package main

import (
	"os"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// If this fails after a change to the code, reword the edit under faults and run that mutant.
func TestEveryEditStillMatches(t *testing.T) {
	mutants, err := loadCatalogue()
	require.NoError(t, err)
	require.NotEmpty(t, mutants)
	named := map[string]bool{}
	for _, m := range mutants {
		_, err := m.apply(os.DirFS("../.."))
		assert.NoError(t, err, m.Name)
		assert.NotEmpty(t, m.Fault, m.Name)
		assert.NotEmpty(t, checksFor(&m, ladder), "no check watches %s", m.Name)
		assert.Equal(t, m.area() == both || m.area() == blind, m.touches("model/") && m.touches("impl/core/"), "%s is in the wrong area", m.Name)
		assert.False(t, named[m.Name], "there are two of %s", m.Name)
		named[m.Name] = true
	}
}

func TestAnEditMustMatchOnceAndChangeSomething(t *testing.T) {
	tree := fstest.MapFS{"a.go": {Data: []byte("one\r\ntwo two\r\n")}}
	edited, err := (&mutant{Edits: []edit{{"a.go", "one\n", "1 "}, {"a.go", "1 two", "12"}}}).apply(tree)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"a.go": "12 two\n"}, edited)

	for cause, e := range map[string]edit{
		"0 times": {"a.go", "three", ""}, "2 times": {"a.go", "two", ""},
		"changes nothing": {"a.go", "one", "one"}, "does not exist": {"b.go", "one", ""},
	} {
		_, err := (&mutant{Edits: []edit{e}}).apply(tree)
		assert.ErrorContains(t, err, cause)
	}
}

func TestChoose(t *testing.T) {
	all := []mutant{{Name: "core/a"}, {Name: "node/b"}, {Name: "node/c"}, {Name: "spec/d"}}
	chosen, err := choose(all, []string{"spec/d", "node"})
	require.NoError(t, err)
	assert.Equal(t, all[1:], chosen)

	chosen, err = choose(all, nil)
	require.NoError(t, err)
	assert.Equal(t, all, chosen)

	_, err = choose(all, []string{"nodes"})
	assert.ErrorContains(t, err, `did you mean "node"?`)
}
