package surface

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
)

// API describes the exported Go API as the declarations of one Go file, in which
// impl/core's Node is ImplCore_Node. Types of internal packages that the API
// hands out are there too, under unexported names, so they may move but not shrink.
func (m *Module) API() string {
	d := &describer{module: m, byPrefix: map[string]*types.Package{}, seen: map[types.Object]bool{}, sealing: map[string]bool{}}
	for _, p := range m.packages {
		for _, name := range p.Types.Scope().Names() {
			if object := p.Types.Scope().Lookup(name); d.public(object) {
				d.want(object)
				d.noteSealing(object.Type())
			}
		}
	}
	for i := 0; i < len(d.queue); i++ { //nolint:intrange // the queue grows
		d.declare(d.queue[i])
	}
	return "package api\n\n" + strings.Join(sorted(d.imports), "") + "\n" + strings.Join(sorted(d.declarations), "\n") + "\n"
}

// Breaks lists what apidiff finds incompatible between a released description and the module.
func (m *Module) Breaks(released string) ([]string, error) {
	old, err := m.typeCheck(released)
	if err != nil {
		return nil, fmt.Errorf("the released API: %w", err)
	}
	current, err := m.typeCheck(m.API())
	if err != nil {
		return nil, fmt.Errorf("today's API: %w", err)
	}
	var breaks []string
	for _, change := range apidiff.Changes(old, current).Changes {
		if !change.Compatible {
			breaks = append(breaks, change.Message)
		}
	}
	return sorted(breaks), nil
}

func (m *Module) typeCheck(description string) (*types.Package, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "api.txt", description, 0)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: m, IgnoreFuncBodies: true}
	return config.Check("api", files, []*ast.File{file}, nil)
}

type describer struct {
	module                *Module
	byPrefix              map[string]*types.Package
	seen                  map[types.Object]bool
	sealing               map[string]bool // the unexported methods of exported interfaces
	queue                 []types.Object
	imports, declarations []string
}

func (d *describer) public(o types.Object) bool {
	return o.Exported() && o.Pkg().Name() != "main" && !slices.Contains(strings.Split(o.Pkg().Path(), "/"), "internal")
}

func (d *describer) want(o types.Object) {
	if !d.seen[o] {
		d.seen[o] = true
		d.queue = append(d.queue, o)
	}
}

func (d *describer) noteSealing(t types.Type) {
	if methods, ok := t.Underlying().(*types.Interface); ok {
		for method := range methods.Methods() {
			d.sealing[method.Name()] = true
		}
	}
}

var (
	pathWord  = regexp.MustCompile(`[a-zA-Z0-9]+`)
	qualified = regexp.MustCompile(`«(\w+)»\.(\w+)`)
)

func prefix(path string) string {
	var joined strings.Builder
	for _, word := range pathWord.FindAllString(path, -1) {
		joined.WriteString(strings.ToUpper(word[:1]) + word[1:])
	}
	return joined.String()
}

func (d *describer) name(o types.Object) string {
	name := prefix(strings.TrimPrefix(o.Pkg().Path(), d.module.path)) + "_" + o.Name()
	if d.public(o) {
		return name
	}
	return "in" + name
}

// text writes a type, and queues the module's own types that it mentions.
func (d *describer) text(t types.Type) string {
	marked := types.TypeString(t, func(p *types.Package) string {
		short := prefix(p.Path())
		if !strings.HasPrefix(p.Path()+"/", d.module.path+"/") {
			d.imports = append(d.imports, fmt.Sprintf("import %s %q\n", strings.ToLower(short), p.Path()))
			return strings.ToLower(short)
		}
		d.byPrefix[short] = p
		return "«" + short + "»"
	})
	return qualified.ReplaceAllStringFunc(marked, func(mention string) string {
		parts := qualified.FindStringSubmatch(mention)
		object := d.byPrefix[parts[1]].Scope().Lookup(parts[2])
		d.want(object)
		return d.name(object)
	})
}

func (d *describer) add(format string, args ...any) {
	d.declarations = append(d.declarations, fmt.Sprintf(format, args...))
}

func (d *describer) declare(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		kind, value := " "+d.text(o.Type()), o.Val().ExactString()
		if strings.HasPrefix(kind, " untyped") {
			kind = ""
		}
		if basic := o.Type().Underlying().(*types.Basic); basic.Info()&types.IsFloat != 0 {
			value = "1.0 * " + value // the exact value is a fraction of integers
		}
		d.add("const %s%s = %s", d.name(o), kind, value)
	case *types.Var:
		d.add("var %s %s", d.name(o), d.text(o.Type()))
	case *types.Func:
		d.add("func %s%s {}", d.name(o), d.signature(o))
	case *types.TypeName:
		switch t := o.Type().(type) {
		case *types.Alias:
			d.add("type %s%s = %s", d.name(o), d.typeParams(t.TypeParams(), true), d.text(t.Rhs()))
		case *types.Named:
			d.declareType(t)
		}
	}
}

func (d *describer) signature(f *types.Func) string {
	return strings.TrimPrefix(d.text(f.Type()), "func")
}

func (d *describer) typeParams(list *types.TypeParamList, constrained bool) string {
	var params []string
	for param := range list.TypeParams() {
		params = append(params, param.Obj().Name())
		if constrained {
			params[len(params)-1] += " " + d.text(param.Constraint())
		}
	}
	if params == nil {
		return ""
	}
	return "[" + strings.Join(params, ", ") + "]"
}

func (d *describer) declareType(t *types.Named) {
	name := d.name(t.Obj())
	d.add("type %s%s %s", name, d.typeParams(t.TypeParams(), true), d.underlying(t))
	for method := range t.Methods() {
		receiver := name + d.typeParams(method.Signature().RecvTypeParams(), false)
		if _, pointer := method.Signature().Recv().Type().(*types.Pointer); pointer {
			receiver = "*" + receiver
		}
		if method.Exported() || d.sealing[method.Name()] {
			d.add("func (%s) %s {}", receiver, d.method(method))
		}
	}
}

// method leaves out the signature of an unexported method, on which no user can depend.
func (d *describer) method(f *types.Func) string {
	if f.Exported() {
		return f.Name() + d.signature(f)
	}
	return f.Name() + "()"
}

func (d *describer) underlying(t *types.Named) string {
	var members strings.Builder
	switch u := t.Underlying().(type) {
	case *types.Struct:
		for field := range u.Fields() {
			members.WriteString(d.field(field))
		}
		if t.TypeParams() == nil && !types.Comparable(u) {
			members.WriteString("\t_ func()\n")
		}
		return "struct {\n" + members.String() + "}"
	case *types.Interface:
		if u.IsMethodSet() {
			for method := range u.Methods() {
				members.WriteString("\t" + d.method(method) + "\n")
			}
			return "interface {\n" + members.String() + "}"
		}
	}
	return d.text(t.Underlying())
}

func (d *describer) field(f *types.Var) string {
	switch {
	case f.Embedded():
		return "\t" + d.text(f.Type()) + "\n"
	case !f.Exported():
		return ""
	}
	return "\t" + f.Name() + " " + d.text(f.Type()) + "\n"
}
