package surface_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/cmd/becp/internal/surface"
)

var sources = map[string]string{
	"go.mod": "module example.org/m\n\ngo 1.26\n",
	"internal/report/report.go": `package report
type Report struct { Runs int; Seed uint64; Notes []Note }
type Note struct { Text string ` + "`json:\"text\"`" + ` }`,
	"lib/lib.go": `package lib
import "example.org/m/internal/report"
const Half = 0.5
type Report = report.Report
type Store interface { Get() int }
type Key struct { Name string; id int }
type List[T any] struct { Items []T }
func (l *List[T]) Add(item T) {}
func Run(seed int) {}
func Stop() {}`,
	"main.go": `package main
import "example.org/m/lib"
func show[R any](R) {}
func main() { show(lib.Report{}) }`,
}

func load(t *testing.T, edits ...string) *surface.Module {
	dir, edit := t.TempDir(), strings.NewReplacer(edits...)
	for name, text := range sources {
		path := filepath.Join(dir, edit.Replace(name))
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(edit.Replace(text)), 0o600))
	}
	m, err := surface.Load(dir)
	require.NoError(t, err)
	return m
}

func TestPlantedBreaksAreCaught(t *testing.T) {
	released := load(t)
	broken := load(t, "Get() int", "Get() int; Put()", "id int", "id []int", "seed int", "seed int64", "func Stop() {}", "",
		"Seed uint64;", "", "0.5", "0.25", "Add(item T)", "Add(item T, at int)", `"text"`, `"words"`, "Runs int", "Runs string")
	breaks, err := broken.Breaks(released.API())
	require.NoError(t, err)
	for _, want := range []string{"Lib_Store.Put: added", "Lib_Key: old is comparable", "Lib_Run: changed", "Lib_Stop: removed",
		"Report.Seed: removed", "Lib_Half: value changed", "Add: changed"} {
		assert.Contains(t, strings.Join(breaks, "\n"), want)
	}
	assert.Equal(t, []string{"lib.Report .Notes[].text string", "lib.Report .Runs number", "lib.Report .Seed number"},
		surface.LostResults(released.Results(), broken.Results()))
}

func TestAdditionsAndInternalMovesAreNoBreak(t *testing.T) {
	released := load(t)
	grown := load(t, "internal/report", "internal/deeper/report", "Runs int", "Runs, Steps int", "id int", "id, more int64", "func Stop", "func Go() {}\nfunc Stop")
	breaks, err := grown.Breaks(released.API())
	require.NoError(t, err)
	assert.Empty(t, breaks)
	assert.Empty(t, surface.LostResults(released.Results(), grown.Results()))
}

func TestALostRouteParameterOrFieldIsCaught(t *testing.T) {
	const document = `{"paths": {"/a": {"get": {"parameters": [{"name": "from", "in": "query"}],
		"responses": {"200": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Page"}}}}}}}, "/b": {"post": {}}},
		"components": {"schemas": {"Page": {"properties": {"blocks": {"items": {"properties": {"hash": {}}}}}}}}}`
	released, err := surface.Routes([]byte(document))
	require.NoError(t, err)
	broken, err := surface.Routes([]byte(strings.NewReplacer("from", "start", "hash", "id", "post", "put").Replace(document)))
	require.NoError(t, err)
	assert.Equal(t, []string{"GET /a 200.blocks[].hash", "GET /a query from", "POST /b"}, surface.Missing(released, broken))

	released, err = surface.Fields([]byte(`{"peers": [{"node": 1}], "rules": "quorum"}`))
	require.NoError(t, err)
	broken, err = surface.Fields([]byte(`{"peers": [{"node": "1"}], "rules": "paper", "more": 1}`))
	require.NoError(t, err)
	assert.Equal(t, []string{".peers[].node float64"}, surface.Missing(released, broken))
}
