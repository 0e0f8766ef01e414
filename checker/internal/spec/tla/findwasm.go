package tla

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// WasmVersion is the one release of tla-checker whose faults are known and guarded against.
const WasmVersion = "0.9.0"

const wasmPackage = "tla-checker"

// Wasm is an installed tla-checker.
type Wasm struct{ node, folder string }

// FindWasm looks where npm puts packages: in node_modules or .tools/node_modules, in or above
// the working folder or the program's; then along NODE_PATH; then among the global packages.
func FindWasm(ctx context.Context) (*Wasm, error) {
	node, err := exec.LookPath("node")
	if err != nil {
		return nil, fmt.Errorf("there is no node on the PATH to run %s", wasmPackage)
	}
	var other string
	isIn := func(modules string) bool {
		var manifest struct{ Version string }
		text, err := os.ReadFile(filepath.Join(modules, wasmPackage, "package.json"))
		if err == nil && json.Unmarshal(text, &manifest) == nil && manifest.Version != WasmVersion {
			other = fmt.Sprintf(" (%s has version %s)", modules, manifest.Version)
		}
		return manifest.Version == WasmVersion
	}
	for _, modules := range localModules() {
		if isIn(modules) {
			return &Wasm{node, filepath.Join(modules, wasmPackage)}, nil
		}
	}
	global, err := exec.CommandContext(ctx, "npm", "root", "--global").Output()
	if modules := strings.TrimSpace(string(global)); err == nil && isIn(modules) {
		return &Wasm{node, filepath.Join(modules, wasmPackage)}, nil
	}
	return nil, fmt.Errorf("%s %s is not installed%s", wasmPackage, WasmVersion, other)
}

func localModules() []string {
	var starts, folders []string
	if dir, err := os.Getwd(); err == nil {
		starts = append(starts, dir)
	}
	if program, err := os.Executable(); err == nil {
		starts = append(starts, filepath.Dir(program))
	}
	for _, dir := range starts {
		for below := ""; dir != below; below, dir = dir, filepath.Dir(dir) {
			folders = append(folders, filepath.Join(dir, ".tools", "node_modules"), filepath.Join(dir, "node_modules"))
		}
	}
	for _, dir := range filepath.SplitList(os.Getenv("NODE_PATH")) {
		if dir, err := filepath.Abs(dir); err == nil {
			folders = append(folders, dir)
		}
	}
	return folders
}
