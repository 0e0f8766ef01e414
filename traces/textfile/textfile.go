// Package textfile reads text as people save it, and words the errors in it.
// [ReadAll] turns UTF-8 or UTF-16 into plain UTF-8, and [Errorf] names the file and the line.
//
// Deprecated: these helpers have nothing to do with the protocol. They stay for
// the programs that already use them, and get no additions.
package textfile

import (
	"io"
	"iter"

	"github.com/becp/becp/internal/textfile"
)

// Setting is a key with its value, or the heading of a table.
type Setting struct {
	Key   string // in lower case, with dots between its parts
	Value string // without quotes; a list is "[a b]"
	Table bool
	Line  int
}

// NewReader returns r as UTF-8 without a byte-order mark.
func NewReader(r io.Reader) io.Reader { return textfile.NewReader(r) }

// ReadAll reads at most limit bytes of text through NewReader. The name is for errors.
func ReadAll(name string, r io.Reader, limit int) ([]byte, error) {
	return textfile.ReadAll(name, r, limit)
}

// Errorf words an error as "file:line: cause". Line 0 means the whole file.
func Errorf(file string, line int, format string, args ...any) error {
	return textfile.Errorf(file, line, format, args...)
}

// Quote returns a user's text in quotes, cut short enough for a message.
func Quote(text string) string { return textfile.Quote(text) }

// Unknown words the error for a name that is not among the valid ones.
func Unknown[T ~string](what string, name T, valid []T) error {
	return textfile.Unknown(what, name, valid)
}

// ShellWord quotes an argument of a command that the user may paste.
func ShellWord(word string) string { return textfile.ShellWord(word) }

// TOML yields the settings of a TOML text in order. It ends at the first error. The name is for errors.
func TOML(name string, text []byte) iter.Seq2[Setting, error] {
	return func(yield func(Setting, error) bool) {
		for s, err := range textfile.TOML(name, text) {
			if !yield(Setting(s), err) {
				return
			}
		}
	}
}
