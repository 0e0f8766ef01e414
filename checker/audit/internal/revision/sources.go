package revision

import (
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
)

// Sources has a digest of each file that goes into a build, by its path.
type Sources map[string][sha256.Size]byte

// ReadSources digests a source folder. It leaves out tests and what they write.
func ReadSources(dir string) (Sources, error) {
	sources, files := Sources{}, os.DirFS(dir)
	visit := func(path string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || entry.Name() == "becp-out"):
			return fs.SkipDir
		case !entry.Type().IsRegular() || strings.HasSuffix(path, "_test.go") || strings.HasPrefix(entry.Name(), "."):
			return nil
		}
		text, err := fs.ReadFile(files, path)
		sources[path] = sha256.Sum256(text)
		return err
	}
	for _, top := range []string{"go.mod", "spec", "model", "impl", "checker", "traces", "cmd"} {
		if err := fs.WalkDir(files, top, visit); err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// Changed lists the files that differ, or that only one of the two has.
func (s Sources) Changed(other Sources) []string {
	both := maps.Clone(s)
	maps.Copy(both, other)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(path string) bool { return s[path] == other[path] })
}
