package viewer

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"io"
	"os"
	"path/filepath"
	"strings"
)

//go:embed assets
var assets embed.FS

const doctype = "<!doctype html>"

// NewFilm returns a film for a page at path, or nil if that is empty.
func NewFilm(path string) (*Film, error) {
	if path == "" {
		return nil, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	return &Film{path: path}, Reserve(path)
}

// Reserve checks, before a long run, that a page can be written at path, whose folder
// exists. It refuses to replace a file that is no page, such as the run's own input.
func Reserve(path string) error {
	info, absent := os.Stat(path)
	if absent == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return nil // a device or a pipe
	}
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	start, _ := io.ReadAll(io.LimitReader(f, int64(len(doctype)))) // what cannot be read is not protected
	f.Close()
	if absent != nil {
		return os.Remove(path)
	}
	if len(start) > 0 && !strings.EqualFold(string(start), doctype) && !strings.HasPrefix(strings.ToLower(filepath.Ext(path)), ".htm") {
		return fmt.Errorf("%s exists and is not an HTML page; give --html another name", path)
	}
	return nil
}

// Save writes the page.
func (f *Film) Save(run Run) error {
	if f == nil {
		return nil
	}
	var script []byte
	for _, name := range []string{"dom.js", "lanes.js", "trees.js", "main.js"} {
		script = append(script, asset(name)...)
	}
	var page bytes.Buffer
	// The template writes the data as JSON in which no text can end the script.
	err := template.Must(template.New("").Parse(string(asset("page.html")))).Execute(&page, struct {
		Style  template.CSS
		Script template.JS
		Data   *pageData
	}{template.CSS(asset("page.css")), template.JS(script), f.data(&run)})
	if err != nil {
		return err
	}
	return os.WriteFile(f.path, page.Bytes(), 0o644)
}

func asset(name string) []byte {
	content, _ := assets.ReadFile("assets/" + name) // it is embedded
	return content
}
