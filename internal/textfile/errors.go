package textfile

import (
	"fmt"
	"strconv"
	"strings"
)

// Errorf words an error as "file:line: cause". Line 0 means the whole file.
func Errorf(file string, line int, format string, args ...any) error {
	cause := fmt.Errorf(format, args...)
	if line == 0 {
		return fmt.Errorf("%s: %w", file, cause)
	}
	return fmt.Errorf("%s:%d: %w", file, line, cause)
}

// Quote returns a user's text in quotes, cut short enough for a message.
func Quote(text string) string {
	const most = 60
	if len(text) > most {
		text = text[:most] + "..."
	}
	return strconv.Quote(text)
}

// Unknown words the error for a name that is not among the valid ones, and names the nearest.
func Unknown[T ~string](what string, name T, valid []T) error {
	const longest = 64 // bounds the work of distance
	typed := strings.ToLower(string(name[:min(len(name), longest)]))
	var names []string
	nearest, least := "", longest*2
	for _, v := range valid {
		names = append(names, string(v))
		if d := distance(typed, strings.ToLower(string(v))); d < least {
			nearest, least = string(v), d
		}
	}
	return fmt.Errorf("unknown %s %s (did you mean %q?); choose from %s",
		what, Quote(string(name)), nearest, strings.Join(names, ", "))
}

// distance is the Levenshtein distance.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
