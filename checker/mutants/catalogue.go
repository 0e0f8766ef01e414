package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/becp/becp/internal/textfile"
)

// both is the area of the faults that the model and the core share, so that lockstep sees no difference.
const both = "both"

// blind is more such faults, whose author had not seen the checker. Only becp check is tried on them.
const blind = "blind"

// testsOnly is the area of the faults that the edited package's own tests must catch.
const testsOnly = "tests"

// Each area has a file under faults.
var areas = []string{"core", "model", both, blind, "node", "store", "spec", testsOnly}

//go:embed faults/*.toml
var faults embed.FS

type mutant struct {
	Name  string // after loading, "area/name"
	Fault string
	Edits []edit `toml:"edit"`
}

// edit replaces text that occurs exactly once in a file, whose path is from the top of the repository.
type edit struct{ File, Find, Replace string }

func (m *mutant) area() string {
	area, _, _ := strings.Cut(m.Name, "/")
	return area
}

func (m *mutant) touches(prefixes ...string) bool {
	return slices.ContainsFunc(m.Edits, func(e edit) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(e.File, prefix) })
	})
}

func loadCatalogue() ([]mutant, error) {
	var all []mutant
	for _, area := range areas {
		path := "faults/" + area + ".toml"
		text, err := readText(faults, path)
		if err != nil {
			return nil, err
		}
		var file struct{ Mutant []mutant }
		if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&file); err != nil {
			return nil, placed(path, err)
		}
		for _, m := range file.Mutant {
			m.Name = area + "/" + m.Name
			all = append(all, m)
		}
	}
	return all, nil
}

// placed adds the line to an error of the TOML decoder.
func placed(path string, err error) error {
	var at *toml.DecodeError
	if !errors.As(err, &at) {
		return textfile.Errorf(path, 0, "%w", err)
	}
	line, _ := at.Position()
	return textfile.Errorf(path, line, "%w", at)
}

func readText(files fs.FS, path string) ([]byte, error) {
	const most = 1 << 20
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return textfile.ReadAll(path, file, most)
}

// choose keeps the mutants and areas that are named, or all if none is.
func choose(all []mutant, names []string) ([]mutant, error) {
	valid := slices.Clone(areas)
	for _, m := range all {
		valid = append(valid, m.Name)
	}
	for _, name := range names {
		if !slices.Contains(valid, name) {
			return nil, textfile.Unknown("area or mutant", name, valid)
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(m mutant) bool {
		return len(names) > 0 && !slices.Contains(names, m.Name) && !slices.Contains(names, m.area())
	}), nil
}

// apply returns the new text of each file that the mutant edits.
func (m *mutant) apply(tree fs.FS) (map[string]string, error) {
	edited := map[string]string{}
	for i, e := range m.Edits {
		if _, read := edited[e.File]; !read {
			text, err := readText(tree, e.File)
			if err != nil {
				return nil, fmt.Errorf("edit %d: %w", i+1, err)
			}
			edited[e.File] = string(text)
		}
		switch matches := strings.Count(edited[e.File], e.Find); {
		case matches != 1:
			return nil, fmt.Errorf("edit %d: %s has %s %d times, and must have it once", i+1, e.File, textfile.Quote(e.Find), matches)
		case e.Find == e.Replace:
			return nil, fmt.Errorf("edit %d changes nothing", i+1)
		}
		edited[e.File] = strings.Replace(edited[e.File], e.Find, e.Replace, 1)
	}
	return edited, nil
}
