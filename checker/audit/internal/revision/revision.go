// Package revision builds git revisions of BECP. It only ever reads the user's checkout and its .git.
package revision

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const mainPackage = "cmd/becp"

// Checkout is the top folder of a git checkout of BECP.
type Checkout string

// Find returns the checkout that a folder lies in.
func Find(ctx context.Context, dir string) (Checkout, error) {
	out, err := run(command(ctx, dir, "git", "rev-parse", "--show-toplevel"))
	if err != nil {
		return "", err
	}
	top := strings.TrimSuffix(string(out), "\n")
	if _, err := os.Stat(filepath.Join(top, mainPackage)); err != nil {
		return "", fmt.Errorf("%s has no %s", top, mainPackage)
	}
	return Checkout(top), nil
}

// Resolve returns the commit that a name stands for.
func (c Checkout) Resolve(ctx context.Context, name string) (commit string, found bool) {
	// It takes two questions, because a name such as :/text would read the suffix as more of its text.
	for _, suffix := range []string{"", "^{commit}"} {
		out, err := run(command(ctx, string(c), "git", "rev-parse", "--verify", "--quiet", "--end-of-options", name+suffix))
		if name = strings.TrimSpace(string(out)); err != nil || strings.HasPrefix(name, "^") {
			return "", false
		}
	}
	return name, true
}

// MainFromHere returns the path of becp's main package for go run, if the current folder lies in the checkout.
func (c Checkout) MainFromHere() (path string, inside bool) {
	here, err := os.Getwd()
	if err == nil {
		here, err = filepath.EvalSymlinks(here)
	}
	if err == nil {
		here, err = filepath.Rel(string(c), here)
	}
	if err != nil || !filepath.IsLocal(here) {
		return "", false
	}
	path, err = filepath.Rel(here, mainPackage)
	if !strings.HasPrefix(path, ".") {
		path = "./" + path
	}
	return filepath.ToSlash(path), err == nil
}

// Export writes the files of a commit into a folder, in place of all that it held.
func (c Checkout) Export(ctx context.Context, commit, dir string) error {
	archive, err := run(command(ctx, string(c), "git", "archive", "--format=tar", commit))
	if err = cmp.Or(err, os.RemoveAll(dir), os.Mkdir(dir, 0o700)); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := extract(root, header, files); err != nil {
			return err
		}
	}
}

func extract(root *os.Root, header *tar.Header, content io.Reader) error {
	switch name := filepath.Clean(header.Name); header.Typeflag {
	case tar.TypeDir:
		return root.MkdirAll(name, 0o700)
	case tar.TypeSymlink:
		return root.Symlink(header.Linkname, name)
	case tar.TypeReg:
		text, err := io.ReadAll(content)
		return cmp.Or(err, root.WriteFile(name, text, 0o600))
	}
	return nil
}

// Scratch makes a temporary folder. Go's cache knows a package by its path, so the
// folder gets the same name each time that it can, and the next audit compiles only what changed.
func Scratch() (string, error) {
	const names = 8
	for n := range names {
		dir := filepath.Join(os.TempDir(), fmt.Sprintf("becp-audit-%d-%d", os.Getuid(), n))
		if os.Mkdir(dir, 0o700) == nil {
			return dir, nil
		}
	}
	return os.MkdirTemp("", "becp-audit-")
}

// Build compiles the becp binary of a source folder, and writes nothing there.
func Build(ctx context.Context, source, program string) error {
	cmd := command(ctx, source, "go", "build", "-mod=readonly", "-buildvcs=false", "-ldflags=-s -w", "-o", program, "./"+mainPackage)
	// Go's own scratch files go beside the program, so that an interrupted build leaves none behind.
	cmd.Env = append(cmd.Environ(), "GOWORK=off", "GOTMPDIR="+filepath.Dir(program))
	_, err := run(cmd)
	return err
}

func command(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	return cmd
}

// run returns a command's output, or an error with the start of what it complained of.
func run(cmd *exec.Cmd) ([]byte, error) {
	const mostLines = 12
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err == nil || complaint.Len() == 0 {
		return out, err
	}
	lines := strings.Split(strings.TrimSpace(complaint.String()), "\n")
	if len(lines) > mostLines {
		lines = append(lines[:mostLines], "...")
	}
	return nil, errors.New(strings.Join(lines, "\n"))
}
