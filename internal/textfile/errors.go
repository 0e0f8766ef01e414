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

// Unknown words the error for a name that is not among the valid ones, and suggests one if it is a near miss.
func Unknown[T ~string](what string, name T, valid []T) error {
	const longest = 64 // bounds the work of distance
	typed := strings.ToLower(string(name[:min(len(name), longest)]))
	var names []string
	suggestion, least := "", longest*2
	for _, v := range valid {
		names = append(names, string(v))
		meant := strings.ToLower(string(v))
		d := distance(typed, meant)
		if near := d <= max(len(meant)/3, 1) && d < len(meant) || len(typed) >= 3 && strings.HasPrefix(meant, typed); near && d < least {
			suggestion, least = fmt.Sprintf(" (did you mean %q?)", v), d
		}
	}
	return fmt.Errorf("unknown %s %s%s; choose from %s", what, Quote(string(name)), suggestion, strings.Join(names, ", "))
}

// distance counts the slips from a to b: a letter added, left out or changed, or two neighbours swapped.
func distance(a, b string) int {
	slips := make([][]int, len(a)+1)
	for i := range slips {
		slips[i] = make([]int, len(b)+1)
		for j := range slips[i] {
			switch {
			case i == 0 || j == 0:
				slips[i][j] = i + j
			case a[i-1] == b[j-1]:
				slips[i][j] = slips[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				slips[i][j] = 1 + min(slips[i-2][j-2], slips[i-1][j], slips[i][j-1])
			default:
				slips[i][j] = 1 + min(slips[i-1][j-1], slips[i-1][j], slips[i][j-1])
			}
		}
	}
	return slips[len(a)][len(b)]
}
