package proof

import (
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

// edited returns the built-in proof with text added to the end of a file.
func edited(t *testing.T, file, text string) fstest.MapFS {
	files := fstest.MapFS{file: {}}
	names, err := fs.Glob(BuiltIn(), "*")
	require.NoError(t, err)
	for _, name := range names {
		data, err := fs.ReadFile(BuiltIn(), name)
		require.NoError(t, err)
		files[name] = &fstest.MapFile{Data: data}
	}
	files[file].Data = append(files[file].Data, text...)
	return files
}

func TestLoadRefusesWhatCouldProveAnything(t *testing.T) {
	for text, want := range map[string]string{
		"(assert false)": "mine.smt2:1: a proof has only",
		"\n(define-fun assume/luck () Bool false)":                "mine.smt2:2: only the statement may assume",
		"(define-fun ledger ((n Node)) Bool true)":                "ledger is already at statement.smt2",
		"(define-fun init/child ((a Block) (b Block)) Bool true)": "this file declares no child",
		"(define-fun next/move/change ((b Block)) Bool true)":     "change is no state",
		"(define-fun next/send/made ((n Node)) Bool true)":        "must have the sorts (Block) Bool, not (Node) Bool",
		"(define-fun guard/mvoe/mine () Bool true)":               "step/mvoe is not declared",
		"(define-fun invariants/mine () Bool true)":               "none of the forms",
		"(declare-const invariant/mine Bool)":                     "defined with define-fun",
		"(define-fun invariant/mine () Bool (not (abstains me)))": "must not depend on me",
		"(define-fun invariant/mine () Bool (not step/forget))":   "must not depend on step/forget",
		"(define-fun guard/move/mine () Bool (after votes))":      "only a claim named always",
		"(define-fun distinct ((a Block) (b Block)) Bool false)":  "must not depend on distinct",
		"(define-fun a () Bool b) (define-fun b () Bool a)":       "in terms of itself",
		"(define-fun a () Bool (|made| genesis))":                 "quoted symbols",
		"(define-fun a () Bool (! (made genesis) :named b))":      ":named is not supported",
		"(define-fun made@after () Bool true)":                    "without @",
		"\n\n(define-fun a () Bool\n(and true":                    "mine.smt2:3: this ( is never closed",
		")":                                                       "closes nothing",
		strings.Repeat("(", 2000):                                 "nested more than",
		strings.Repeat(" ", largestFile+1):                        "limit",
	} {
		_, err := Load(edited(t, "mine.smt2", text))
		require.ErrorContains(t, err, want)
	}
	files := edited(t, "mine.smt2", "")
	delete(files, "counting.smt2")
	_, err := Load(files)
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func TestOnlyAnEditOfItsTermsChangesTheStatement(t *testing.T) {
	same := func(files fstest.MapFS) bool {
		p, err := Load(files)
		require.NoError(t, err)
		return p.SameStatement(builtIn(t))
	}
	files := edited(t, "statement.smt2", "; a remark\n")
	for _, file := range files {
		file.Data = []byte("\ufeff" + strings.ReplaceAll(string(file.Data), "\n", " \r\n"))
	}
	require.True(t, same(files))
	require.True(t, same(edited(t, "steps.smt2", "(declare-const step/idle Bool)")))
	require.False(t, same(edited(t, "statement.smt2", "(define-fun assume/luck () Bool false)")))
	require.False(t, same(edited(t, "counting.smt2", "(define-fun assume/luck () Bool false)")))
}
