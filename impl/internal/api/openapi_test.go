package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"
)

// The parts of OpenAPI that lead to a schema.
type (
	document struct {
		Paths      map[string]map[string]struct{ Responses map[string]described }
		Components struct{ Responses map[string]described }
	}
	described struct {
		Ref     string `json:"$ref"`
		Headers map[string]json.RawMessage
		Content map[string]json.RawMessage
	}
)

func readDocument(t *testing.T) *document { return decode[*document](t, string(openAPI)) }

// schemas holds the file with every object closed, so that a field which it does not describe is an error.
var schemas = sync.OnceValue(func() *jsonschema.Compiler {
	closed := bytes.ReplaceAll(openAPI, []byte(`"properties":`), []byte(`"unevaluatedProperties": false, "properties":`))
	doc, _ := jsonschema.UnmarshalJSON(bytes.NewReader(closed)) // a failure shows at each use
	compiler := jsonschema.NewCompiler()
	compiler.AssertContent()
	_ = compiler.AddResource("openapi.json", doc)
	return compiler
})

var compiling sync.Mutex

// validate holds a text to the schema at a JSON pointer into the file.
func validate(pointer string, text []byte) error {
	compiling.Lock()
	schema, err := schemas().Compile("openapi.json" + pointer)
	compiling.Unlock()
	value, malformed := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err = errors.Join(err, malformed); err != nil {
		return err
	}
	return schema.Validate(value)
}

// routeOf returns the path of the file that a request's path is an instance of.
func (d *document) routeOf(requested string) string {
	if _, literal := d.Paths[requested]; !literal {
		for route := range d.Paths {
			if matches, _ := path.Match(regexp.MustCompile(`\{\w+\}`).ReplaceAllString(route, "*"), requested); matches {
				return route
			}
		}
	}
	return requested
}

// conformsToOpenAPI says how an answer differs from its description. Every test's answers pass through it.
func conformsToOpenAPI(t *testing.T, response *http.Response, body []byte) error {
	doc := readDocument(t)
	route, method, status := doc.routeOf(response.Request.URL.Path), strings.ToLower(response.Request.Method), strconv.Itoa(response.StatusCode)
	operation, known := doc.Paths[route][method]
	if !known {
		return validate("#/components/schemas/Error", body)
	}
	want, pointer := operation.Responses[status], "#/paths/"+strings.ReplaceAll(route, "/", "~1")+"/"+method+"/responses/"+status
	if want.Ref != "" {
		want, pointer = doc.Components.Responses[path.Base(want.Ref)], want.Ref
	}
	for name := range want.Headers {
		if response.Header.Get(name) == "" {
			return fmt.Errorf("the header %s is missing", name)
		}
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	if want.Content[mediaType] == nil {
		return fmt.Errorf("status %s with %s is not described", status, mediaType)
	} else if mediaType != "application/json" {
		return nil
	}
	return validate(pointer+"/content/application~1json/schema", body)
}

func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	var served, described []string
	for _, rt := range serve(t, 1, "").routes() {
		served = append(served, strings.ToLower(rt.method)+" "+rt.path)
	}
	for route, operations := range readDocument(t).Paths {
		for method := range operations {
			described = append(described, method+" "+route)
		}
	}
	require.ElementsMatch(t, served, described)
}

func TestTheOpenAPICheckCanFail(t *testing.T) {
	id := `"id": "` + strings.Repeat("0", 32) + `"`
	for text, fits := range map[string]bool{
		`{` + id + `, "status": "pending"}`:                 true,
		`{` + id + `}`:                                      false,
		`{` + id + `, "status": "lost"}`:                    false,
		`{` + id + `, "status": "pending", "extra": 1}`:     false,
		`{` + id + `, "status": "confirmed", "height": ""}`: false,
		`{"id": "0", "status": "pending"}`:                  false,
	} {
		require.Equal(t, fits, validate("#/components/schemas/Receipt", []byte(text)) == nil, text)
	}
}
