package revision

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"go/scanner"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Claims follows the path of a TLA+ module or configuration, to name the part of it that says what must hold.
const Claims = " (its invariants)"

// Sources has a digest of each file that goes into a build, by its path, and of each part that Claims names.
type Sources map[string][sha256.Size]byte

// ReadSources digests a source folder. It leaves out tests, what they write, and comments in Go and SMT-LIB.
func ReadSources(dir string) (Sources, error) {
	sources, files := Sources{}, os.DirFS(dir)
	visit := func(name string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{"testdata", "becp-out", "node_modules"}, entry.Name()):
			return fs.SkipDir
		case strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, ".md") || strings.HasPrefix(entry.Name(), "."):
			return nil
		}
		if info, err := fs.Stat(files, name); err != nil || !info.Mode().IsRegular() { // Go follows a link to a file
			return nil //nolint:nilerr // a link that leads nowhere is no source
		}
		text, err := fs.ReadFile(files, name)
		sources.add(name, text)
		return err
	}
	for _, top := range []string{"go.mod", "spec", "model", "impl", "checker", "traces", "cmd", "internal"} {
		if err := fs.WalkDir(files, top, visit); err != nil {
			return nil, err
		}
	}
	return sources, nil
}

var (
	// A module keeps its invariants and properties at its end. If the heading is gone, all of it counts.
	moduleClaims = regexp.MustCompile(`(?ms)^\(\* The invariants .*`)
	configClaims = regexp.MustCompile(`(?ms)^\\\* expect:[^\n]*|^\s*(INVARIANT|PROPERT).*`)
	tlaComments  = regexp.MustCompile(`(?m)^\s*\(\*.*\*\)\s*$|\\\* .*`)
	smtComments  = regexp.MustCompile(`(?m)^\s*;[^\r\n]*\n`)
)

func (s Sources) add(name string, text []byte) {
	switch path.Ext(name) {
	case ".go":
		text = goTokens(text)
	case ".smt2":
		text = smtComments.ReplaceAll(text, nil)
	case ".tla":
		claims := text
		if found := moduleClaims.Find(text); found != nil {
			claims = found
		}
		s[name+Claims] = sha256.Sum256(tlaComments.ReplaceAll(claims, nil))
	case ".cfg":
		s[name+Claims] = sha256.Sum256(slices.Concat(configClaims.FindAll(text, -1)...))
	}
	s[name] = sha256.Sum256(text)
}

// goTokens spells a Go file without its layout, and with only those comments that the compiler reads.
func goTokens(text []byte) (tokens []byte) {
	var s scanner.Scanner
	s.Init(token.NewFileSet().AddFile("", -1, len(text)), text, nil, scanner.ScanComments)
	for {
		switch _, kind, literal := s.Scan(); {
		case kind == token.EOF:
			return tokens
		case kind != token.COMMENT || strings.HasPrefix(literal, "//go:"):
			tokens = fmt.Appendf(tokens, "%d%q", kind, literal)
		}
	}
}

// Changed lists the files that differ from the base's, or that only one of the two has.
// A new configuration takes nothing away from what must hold.
func (s Sources) Changed(base Sources) []string {
	both := Sources{}
	maps.Copy(both, s)
	maps.Copy(both, base)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(name string) bool {
		_, old := base[name]
		return s[name] == base[name] || !old && strings.HasSuffix(name, ".cfg"+Claims)
	})
}
