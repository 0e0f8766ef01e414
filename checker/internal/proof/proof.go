// Package proof has a solver check the proof in spec/proof.
//
// The proof is SMT-LIB text that only declares and defines. [Load] reads it, and refuses whatever
// could make a false theorem pass. [Proof.Obligations] derives the queries from the names that
// the text defines, as the top of statement.smt2 lists them. [Proof.Check] asks one, and
// [Proof.Tell] words its counterexample with the text's own comments.
package proof

import (
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/proof/smt"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/spec"
)

// statementFiles say what is proved, and from what. The other files are the argument.
var statementFiles = []string{"statement.smt2", "counting.smt2"}

// largestFile bounds one file of a proof, in bytes.
const largestFile = 1 << 20

// nameParts is the number of parts in a name of each kind, such as guard/move/rank-kept.
var nameParts = map[string]int{
	"assume": 2, "init": 2, "step": 2, "given": 2, "guard": 3, "next": 3,
	"invariant": 2, "theorem": 2, "always": 2, "concrete": 3, "fact": 2, "hint": 2,
}

// symbol is one sort, declaration or definition.
type symbol struct {
	smt.Command
	name, file string
	params     []smt.Term // the sorts of a declaration, or the bindings of a definition
	sort       smt.Term
	body       *smt.Term       // nil unless it is a definition
	uses       []*symbol       // directly
	reach      map[string]bool // itself, and all that it uses at any remove
}

// Proof is a proof that is well formed, though perhaps wrong.
type Proof struct {
	symbols []*symbol // each after those that it uses
	named   map[string]*symbol
}

// BuiltIn returns the files of the proof that the binary carries.
func BuiltIn() fs.FS {
	files, _ := fs.Sub(spec.Proof, "proof") // the name is valid
	return files
}

// Load reads every .smt2 file at the top of files.
func Load(files fs.FS) (*Proof, error) {
	entries, err := fs.ReadDir(files, ".")
	if err != nil {
		return nil, err
	}
	names := slices.Clone(statementFiles)
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasSuffix(strings.ToLower(name), ".smt2") && name[0] != '.' && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	p := &Proof{named: map[string]*symbol{}}
	for _, name := range names {
		if err := p.read(files, name); err != nil {
			return nil, err
		}
	}
	asWritten := p.symbols
	p.symbols = nil
	for _, s := range asWritten {
		if err := p.link(s, nil); err != nil {
			return nil, err
		}
	}
	for _, s := range p.symbols {
		if fault := p.misnamed(s) + p.misused(s); fault != "" {
			return nil, s.errorf("%s", fault)
		}
	}
	return p, nil
}

func (p *Proof) read(files fs.FS, name string) error {
	file, err := files.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	text, err := textfile.ReadAll(name, file, largestFile)
	if err != nil {
		return err
	}
	commands, err := smt.Parse(string(text))
	if err != nil {
		return fmt.Errorf("%s:%w", name, err)
	}
	for _, c := range commands {
		s := &symbol{Command: c, file: name}
		switch head, n := c.Head(), len(c.List); {
		case head == "declare-sort" && n == 3:
		case head == "declare-const" && n == 3:
			s.sort = c.List[2]
		case head == "declare-fun" && n == 4:
			s.params, s.sort = c.List[2].List, c.List[3]
		case head == "define-fun" && n == 5:
			s.params, s.sort, s.body = c.List[2].List, c.List[3], &c.List[4]
		default:
			return s.errorf("a proof has only whole declare-sort, declare-const, declare-fun and define-fun commands, not %.40s", c.Term)
		}
		s.name = c.List[1].Atom
		// Either would make a name that is not followed into the state after a step.
		if text := c.String(); s.name == "" || strings.Contains(text, "@") || strings.Contains(text, ":named") {
			return s.errorf("a name must be a plain symbol without @, and :named is not supported")
		}
		if first := p.named[s.name]; first != nil {
			return s.errorf("%s is already at %s:%d", s.name, first.file, first.Line)
		}
		p.named[s.name], p.symbols = s, append(p.symbols, s)
	}
	return nil
}

// link finds what s uses, and lists s after all of that.
func (p *Proof) link(s *symbol, path []*symbol) error {
	if slices.Contains(path, s) {
		return s.errorf("%s is defined in terms of itself", s.name)
	}
	if s.reach != nil {
		return nil
	}
	s.reach = map[string]bool{s.name: true}
	smt.List(s.List[2:]...).Rename(s.bound(), func(name string) string {
		if used := p.named[name]; used != nil && !slices.Contains(s.uses, used) {
			s.uses = append(s.uses, used)
		}
		return name
	})
	for _, used := range s.uses {
		if err := p.link(used, append(path, s)); err != nil {
			return err
		}
		maps.Copy(s.reach, used.reach)
	}
	p.symbols = append(p.symbols, s)
	return nil
}

// misnamed says what is wrong with a name that has a slash. A slip there would silently drop a claim or an update.
func (p *Proof) misnamed(s *symbol) string {
	parts := strings.Split(s.name, "/")
	kind, last := parts[0], parts[len(parts)-1]
	switch {
	case len(parts) == 1:
		return ""
	case nameParts[kind] != len(parts):
		return s.name + " has none of the forms that the top of statement.smt2 lists"
	case (kind == "step") != (s.body == nil):
		return "a step is declared with declare-const, and every other name with a slash is defined with define-fun"
	case kind == "assume" && !s.inStatement():
		return "only the statement may assume; make this a guard or an invariant"
	case kind == "init" && (p.named[last] == nil || p.named[last].body != nil || p.named[last].file != s.file):
		return "this file declares no " + last
	case (len(parts) == 3 || kind == "given") && p.named["step/"+parts[1]] == nil:
		return "step/" + parts[1] + " is not declared"
	case kind == "next" && !p.isState(last):
		return last + " is no state, since there is no init/" + last
	}
	want := "() Bool"
	if kind == "init" || kind == "next" {
		want = p.named[last].signature()
	}
	if s.signature() != want {
		return fmt.Sprintf("%s must have the sorts %s, not %s", s.name, want, s.signature())
	}
	return ""
}

// misused says what s uses that it must not.
func (p *Proof) misused(s *symbol) string {
	for _, used := range p.symbols {
		switch {
		case !s.reach[used.name] || used == s:
		case s.inStatement() && !used.inStatement():
			return fmt.Sprintf("the statement must not depend on %s of %s", used.name, used.file)
		case used.name == "after" && s.kind() != "always":
			return "only a claim named always/NAME may use after"
		// The solver would take a parameter to be the same in every step, and so prove that only one node ever steps.
		case s.kind() == "invariant" && p.isParameter(used):
			return fmt.Sprintf("an invariant must not depend on %s, which each step chooses afresh; state needs an init/%[1]s", used.name)
		}
	}
	return ""
}

// SameStatement reports whether two proofs prove the same from the same, whatever their comments and layout.
func (p *Proof) SameStatement(other *Proof) bool { return maps.Equal(p.statement(), other.statement()) }

func (p *Proof) statement() map[string]string {
	texts := map[string]string{}
	for _, s := range p.symbols {
		if s.inStatement() {
			texts[s.name] = s.String()
		}
	}
	return texts
}

// under lists the symbols whose names start with the given parts.
func (p *Proof) under(parts ...string) []*symbol {
	prefix := strings.Join(parts, "/") + "/"
	return slices.DeleteFunc(slices.Clone(p.symbols), func(s *symbol) bool { return !strings.HasPrefix(s.name, prefix) })
}

func (p *Proof) isState(name string) bool { return p.named["init/"+name] != nil }

func (p *Proof) isParameter(s *symbol) bool {
	return s.kind() == "step" || s.isDeclared() && !s.inStatement() && !p.isState(s.name)
}

func (s *symbol) isSort() bool { return s.Head() == "declare-sort" }

func (s *symbol) isDeclared() bool { return s.body == nil && !s.isSort() }

func (s *symbol) inStatement() bool { return slices.Contains(statementFiles, s.file) }

func (s *symbol) kind() string {
	if kind, _, found := strings.Cut(s.name, "/"); found {
		return kind
	}
	return ""
}

func (s *symbol) lastPart() string { return s.name[strings.LastIndex(s.name, "/")+1:] }

func (s *symbol) bound() []string { return smt.List(s.params...).Bound() }

func (s *symbol) signature() string {
	sorts := slices.Clone(s.params)
	for i, param := range sorts {
		if s.body != nil && len(param.List) == 2 {
			sorts[i] = param.List[1]
		}
	}
	return smt.List(sorts...).String() + " " + s.sort.String()
}

func (s *symbol) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", s.file, s.Line, fmt.Sprintf(format, args...))
}
