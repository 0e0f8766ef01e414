// Package speccheck runs a TLA+ checker on a configuration of the spec, holds
// what it finds against the model, and drives the core through the same graph.
//
// What is compared depends on the model's graph and on the checker:
//
//   - up to 1,000 states (--whole): with TLC, whole graph. With tla-checker: whole graph.
//   - up to 100,000 states: with TLC, whole graph. With tla-checker: a sample of states, with all their
//     transitions.
//   - larger: with TLC, the counts of states and transitions. With tla-checker: not run.
//   - ends in a counterexample: with TLC, the model must follow its trace, and have none shorter. With
//     tla-checker: the same up to 1,000 states; above that it confirms each step of the model's.
//   - properties: with TLC, checked. With tla-checker: not run.
//
// A sample has one state for each combination of the comparisons on which the rules branch. The tests also
// sample seeded walks, with up to 4 nodes and 7 blocks, to reach branches that lie deeper than any whole graph.
package speccheck

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/spec"
	"github.com/becp/becp/traces"
)

// The modules of the spec.
const (
	estimatingModule = "BECP"
	quorumModule     = "BECPQuorum"
)

const maxModuleBytes = 1 << 20

// invariants gives the protocol's name for each invariant of the spec that has one.
var invariants = map[string]traces.Invariant{
	"PrefChain": traces.PrefChain, "LedgerChain": traces.LedgerChain, "Immutable": traces.Immutable,
	"Agreement": traces.AgreementOnChain, "Validity": traces.Validity, "Mass": traces.MassConserved, "Votes": traces.Votes,
	"Refinement": traces.Refinement,
}

// actionProperties does the same for the invariants that are also stated of steps.
var actionProperties = map[string]traces.Invariant{
	"ConfirmedStays": traces.Immutable, "LedgersOnlyGrow": traces.Immutable, "VotesAreCast": traces.Votes,
}

// roundsStayLow is the invariant whose counterexamples show that rounds can rise for ever.
const roundsStayLow = "RoundsStayLow"

// Setup is a configuration, as a job for a TLA+ checker and as a problem for the explorer.
type Setup struct {
	tla.Job
	explore.Problem
	Expect   string   // the invariant or property that should break, or ""
	SpecOnly []string // the invariants and properties that the explorer does not judge
	modules  string   // the folder of the module, or ""
}

// Names lists the configurations that come with the spec.
func Names() []string {
	files, _ := fs.Glob(spec.Files, "configs/*.cfg") // the pattern is valid
	for i, file := range files {
		files[i] = strings.TrimSuffix(path.Base(file), ".cfg")
	}
	return files
}

// Load reads the configuration at a path, or else the one of that name that comes with the spec.
// The modules are read from the given folder, or are the built-in ones if that is "".
func Load(nameOrPath, modules string) (*Setup, error) {
	file, err := open(nameOrPath)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	config, err := tla.ReadConfig(nameOrPath, file)
	if err != nil {
		return nil, err
	}
	s := &Setup{Job: tla.Job{Config: config, Module: moduleFor(config)}, modules: modules}
	if s.Source, err = readModule(s.Module+".tla", modules); err != nil {
		return nil, err
	}
	for _, read := range []func() error{s.readConstants, s.readFormulas, s.readExpectation} {
		if err := read(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func open(nameOrPath string) (fs.File, error) {
	name := strings.TrimSuffix(strings.TrimPrefix(filepath.ToSlash(nameOrPath), "spec/configs/"), ".cfg")
	info, err := os.Stat(nameOrPath)
	switch absent := errors.Is(err, fs.ErrNotExist); {
	case (absent || err == nil && info.IsDir()) && slices.Contains(Names(), name):
		return spec.Files.Open("configs/" + name + ".cfg")
	case absent:
		return nil, fmt.Errorf("%s: no such file, and %w", nameOrPath, textfile.Unknown("configuration", name, Names()))
	}
	return os.Open(nameOrPath)
}

func readModule(name, folder string) (string, error) {
	var files fs.FS = spec.Files
	if folder != "" {
		files = os.DirFS(folder)
	}
	file, err := files.Open(name)
	if err != nil {
		return "", fmt.Errorf("%s: %w", folder, err)
	}
	defer file.Close()
	source, err := textfile.ReadAll(filepath.Join(folder, name), file, maxModuleBytes)
	return string(source), err
}

func (s *Setup) errorAt(line int, err error) error {
	return textfile.Errorf(s.Config.Name, line, "%w", err)
}

var plainDefinition = regexp.MustCompile(`(?m)^(\w+) *==`)

// readFormulas checks the names against the module, since tla-checker may pass over one that it does not find.
func (s *Setup) readFormulas() error {
	_, properties, _ := strings.Cut(s.Source, "\nSpec ==")
	var defined []string
	for _, definition := range plainDefinition.FindAllStringSubmatch(properties, -1) {
		defined = append(defined, definition[1])
	}
	c := s.Config
	behaviours := slices.DeleteFunc(append([]string{"Spec"}, defined...), func(name string) bool { return !strings.HasSuffix(name, "Spec") })
	for _, slot := range []struct {
		what    string
		words   []tla.Word
		allowed []string
	}{
		{"specification", []tla.Word{c.Specification}, behaviours},
		{"initial predicate", []tla.Word{c.Init}, []string{"Init"}},
		{"next-state relation", []tla.Word{c.Next}, []string{"Next"}},
		{"invariant", c.Invariants, defined},
		{"property", c.Properties, defined},
	} {
		for _, word := range slot.words {
			if word.Text != "" && !slices.Contains(slot.allowed, word.Text) {
				return s.errorAt(word.Line, textfile.Unknown(slot.what, word.Text, slot.allowed))
			}
		}
	}
	for _, word := range slices.Concat(c.Invariants, c.Properties) {
		if name := protocolName(word.Text); name == "" {
			s.SpecOnly = append(s.SpecOnly, word.Text)
		} else if !slices.Contains(s.Invariants, name) {
			s.Invariants = append(s.Invariants, name)
		}
	}
	return nil
}

func protocolName(formula string) traces.Invariant {
	if name, ok := invariants[formula]; ok {
		return name
	}
	return actionProperties[formula]
}

func lists(words []tla.Word, name string) bool {
	return slices.ContainsFunc(words, func(w tla.Word) bool { return w.Text == name })
}

// readExpectation reads the comment "expect: holds" or "expect: violates NAME". Without one, all should hold.
func (s *Setup) readExpectation() error {
	first := 0
	for _, comment := range s.Config.Comments {
		key, value, isSetting := strings.Cut(comment.Text, ":")
		if !isSetting || !strings.EqualFold(strings.TrimSpace(key), "expect") {
			continue
		}
		words := strings.Fields(value)
		switch {
		case first != 0:
			return s.errorAt(comment.Line, fmt.Errorf("the expected outcome is already given on line %d", first))
		case len(words) == 1 && strings.EqualFold(words[0], "holds"):
		case len(words) != 2 || !strings.EqualFold(words[0], "violates"):
			return s.errorAt(comment.Line, errors.New(`write "expect: holds", or "expect: violates" and one name`))
		case !lists(s.Config.Invariants, words[1]) && !lists(s.Config.Properties, words[1]):
			return s.errorAt(comment.Line, fmt.Errorf("%s is expected to break, but no INVARIANT or PROPERTY lists it", textfile.Quote(words[1])))
		default:
			s.Expect = words[1]
		}
		first = comment.Line
	}
	return nil
}
