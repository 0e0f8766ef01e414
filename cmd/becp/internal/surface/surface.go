// Package surface describes what other programs can depend on: the exported Go
// API, the JSON that commands print, and the HTTP routes. The descriptions are
// plain text, so a release's can be stored and compared with today's code
// without the git history, and under any later version of Go.
package surface

import (
	"errors"
	"fmt"
	"go/types"
	"slices"

	"golang.org/x/tools/go/packages"
)

// Module is a type-checked Go module.
type Module struct {
	path     string
	packages []*packages.Package
	imports  map[string]*types.Package // the module's packages and all that their types mention
}

// Load reads the module in a folder.
func Load(dir string) (*Module, error) {
	const mode = packages.NeedName | packages.NeedModule | packages.NeedTypes | packages.NeedTypesInfo | packages.NeedSyntax | packages.NeedImports
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, "./...")
	if err != nil {
		return nil, err
	}
	if len(loaded) == 0 || loaded[0].Module == nil {
		return nil, fmt.Errorf("%s holds no Go module", dir)
	}
	m := &Module{path: loaded[0].Module.Path, packages: loaded, imports: map[string]*types.Package{}}
	for _, p := range loaded {
		for _, problem := range p.Errors {
			err = errors.Join(err, problem)
		}
		m.remember(p.Types)
	}
	return m, err
}

func (m *Module) remember(p *types.Package) {
	if m.imports[p.Path()] == nil {
		m.imports[p.Path()] = p
		for _, imported := range p.Imports() {
			m.remember(imported)
		}
	}
}

// Import makes a Module a types.Importer, for the packages that a description mentions.
func (m *Module) Import(path string) (*types.Package, error) {
	if p := m.imports[path]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("the module no longer uses %s", path)
}

// Missing returns the released lines that are not among the current ones.
func Missing(released, current []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(line string) bool { return slices.Contains(current, line) })
}

func sorted(lines []string) []string {
	slices.Sort(lines)
	return slices.Compact(lines)
}
