package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The parts of OpenAPI that openapi.json uses.
type (
	document struct {
		Paths      map[string]map[string]struct{ Responses map[string]described }
		Components struct {
			Responses map[string]described
			Schemas   map[string]schema
		}
	}
	described struct {
		Ref     string `json:"$ref"`
		Headers map[string]json.RawMessage
		Content map[string]struct{ Schema schema }
	}
	schema struct {
		Ref            string `json:"$ref"`
		Type, Pattern  string
		Enum, Required []string
		Properties     map[string]schema
		Items          *schema
	}
)

func readDocument(t *testing.T) *document { return decode[*document](t, string(openAPI)) }

// conformsToOpenAPI says how an answer differs from its description. Every test's answers pass through it.
func conformsToOpenAPI(t *testing.T, response *http.Response, body []byte) error {
	doc, route := readDocument(t), response.Request.URL.Path
	if strings.HasPrefix(route, "/v1/tx/") {
		route = "/v1/tx/{id}"
	}
	operation, known := doc.Paths[route][strings.ToLower(response.Request.Method)]
	if !known {
		return doc.check(doc.Components.Schemas["Error"], decode[any](t, string(body)))
	}
	want := operation.Responses[strconv.Itoa(response.StatusCode)]
	if want.Ref != "" {
		want = doc.Components.Responses[path.Base(want.Ref)]
	}
	for name := range want.Headers {
		if response.Header.Get(name) == "" {
			return fmt.Errorf("the header %s is missing", name)
		}
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	content, known := want.Content[mediaType]
	if !known {
		return fmt.Errorf("status %d with %s is not described", response.StatusCode, mediaType)
	} else if mediaType != "application/json" {
		return nil
	}
	return doc.check(content.Schema, decode[any](t, string(body)))
}

func (d *document) check(s schema, value any) error {
	if s.Ref != "" {
		s = d.Components.Schemas[path.Base(s.Ref)]
	}
	fits := false
	switch v := value.(type) {
	case bool:
		fits = s.Type == "boolean"
	case float64:
		fits = s.Type == "number" || s.Type == "integer" && v == float64(int64(v))
	case string:
		fits = s.Type == "string" && regexp.MustCompile(s.Pattern).MatchString(v) && (s.Enum == nil || slices.Contains(s.Enum, v))
	case []any:
		fits = s.Type == "array" && !slices.ContainsFunc(v, func(item any) bool { return d.check(*s.Items, item) != nil })
	case map[string]any:
		fits = s.Type == "object" && !slices.ContainsFunc(s.Required, func(name string) bool { return v[name] == nil })
		for name, field := range v {
			if err := d.check(s.Properties[name], field); err != nil && s.Properties != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	if !fits {
		return fmt.Errorf("%.200v does not fit %+v", value, s)
	}
	return nil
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
	doc, id := readDocument(t), `"id": "`+strings.Repeat("0", 32)+`"`
	for text, fits := range map[string]bool{
		`{` + id + `, "status": "pending"}`:                 true,
		`{` + id + `}`:                                      false,
		`{` + id + `, "status": "lost"}`:                    false,
		`{` + id + `, "status": "pending", "extra": 1}`:     false,
		`{` + id + `, "status": "confirmed", "height": ""}`: false,
		`{"id": "0", "status": "pending"}`:                  false,
	} {
		require.Equal(t, fits, doc.check(doc.Components.Schemas["Receipt"], decode[any](t, text)) == nil, text)
	}
}
