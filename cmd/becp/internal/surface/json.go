package surface

import (
	"cmp"
	"encoding/json"
	"fmt"
	"go/types"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Results describes what the commands print under --json: the fields of each
// type that a main package passes to its generic function show or conclude.
// A line is "TYPE .path.to[].field kind".
func (m *Module) Results() []string {
	var lines []string
	for _, p := range m.packages {
		for name, instance := range p.TypesInfo.Instances {
			if p.Name == "main" && (name.Name == "show" || name.Name == "conclude") {
				result := instance.TypeArgs.At(0)
				label := types.TypeString(result, (*types.Package).Name)
				if strings.Contains(label, " ") {
					label = "unnamed"
				}
				lines = appendFields(lines, strings.TrimPrefix(label, "*")+" ", result, nil)
			}
		}
	}
	return sorted(lines)
}

// LostResults returns the released lines that Results no longer covers. A Go type may be
// renamed, so each released result is held against today's result that lacks the least of it.
func LostResults(released, current []string) []string {
	var lost []string
	today := byResult(current)
	for name, fields := range byResult(released) {
		least := fields
		for _, candidate := range today {
			if missing := Missing(fields, candidate); len(missing) < len(least) {
				least = missing
			}
		}
		if same, kept := today[name]; kept {
			least = Missing(fields, same)
		}
		for _, field := range least {
			lost = append(lost, name+" "+field)
		}
	}
	return sorted(lost)
}

func byResult(lines []string) map[string][]string {
	results := map[string][]string{}
	for _, line := range lines {
		name, field, _ := strings.Cut(line, " ")
		results[name] = append(results[name], field)
	}
	return results
}

func appendFields(lines []string, path string, t types.Type, within []types.Type) []string {
	if slices.Contains(within, t) {
		return lines
	}
	within = append(slices.Clip(within), t)
	if types.NewMethodSet(types.NewPointer(t)).Lookup(nil, "MarshalText") != nil {
		return append(lines, path+" string")
	}
	switch u := t.Underlying().(type) {
	case *types.Pointer:
		return appendFields(lines, path, u.Elem(), within)
	case interface{ Elem() types.Type }:
		return appendFields(lines, path+"[]", u.Elem(), within)
	case *types.Struct:
		for i := range u.NumFields() {
			field := u.Field(i)
			switch name, _, _ := strings.Cut(reflect.StructTag(u.Tag(i)).Get("json"), ","); {
			case name == "" && field.Embedded():
				lines = appendFields(lines, path, field.Type(), within)
			case name != "-" && field.Exported():
				lines = appendFields(lines, path+"."+cmp.Or(name, field.Name()), field.Type(), within)
			}
		}
	case *types.Basic:
		if u.Info()&types.IsNumeric != 0 {
			return append(lines, path+" number")
		}
		return append(lines, path+" "+u.Name())
	}
	return lines
}

// Fields lists the path and kind of every value in a JSON text.
func Fields(text []byte) ([]string, error) {
	var root any
	err := json.Unmarshal(text, &root)
	var lines []string
	var walk func(path string, value any)
	walk = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for key, inner := range value {
				walk(path+"."+key, inner)
			}
		case []any:
			for _, inner := range value {
				walk(path+"[]", inner)
			}
		default:
			lines = append(lines, fmt.Sprintf("%s %T", path, value))
		}
	}
	walk("", root)
	return sorted(lines), err
}

// object is any object of an OpenAPI document, as far as Routes reads it.
type object struct {
	Ref                                     string `json:"$ref"`
	Name, In                                string
	Parameters, AllOf, OneOf                []object
	Responses, Content, Properties, Headers map[string]object
	Schema, Items                           *object
}

// Routes describes an OpenAPI document: each route, its parameters, and the statuses, headers and fields of its answers.
func Routes(openAPI []byte) ([]string, error) {
	var document struct{ Paths, Components map[string]map[string]object }
	if err := json.Unmarshal(openAPI, &document); err != nil {
		return nil, err
	}
	var lines []string
	var walk func(path string, o object)
	walk = func(path string, o object) {
		if kind, name, found := strings.Cut(strings.TrimPrefix(o.Ref, "#/components/"), "/"); found {
			o = document.Components[kind][name]
		}
		lines = append(lines, path)
		if o.In != "" {
			lines = append(lines, path+" "+o.In+" "+o.Name)
			return
		}
		for _, part := range slices.Concat(o.Parameters, o.AllOf, o.OneOf, slices.Collect(maps.Values(o.Content))) {
			walk(path, part)
		}
		for separator, children := range map[string]map[string]object{" ": o.Responses, " header ": o.Headers, ".": o.Properties} {
			for name, child := range children {
				walk(path+separator+name, child)
			}
		}
		for suffix, child := range map[string]*object{"": o.Schema, "[]": o.Items} {
			if child != nil {
				walk(path+suffix, *child)
			}
		}
	}
	for path, methods := range document.Paths {
		for method, operation := range methods {
			walk(strings.ToUpper(method)+" "+path, operation)
		}
	}
	return sorted(lines), nil
}
