package textfile_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/internal/textfile"
)

func TestShellWordQuotesOnlyWhatAShellWouldRead(t *testing.T) {
	for word, want := range map[string]string{
		"out/a-1.schedule": "out/a-1.schedule",
		"30%@100s":         "30%@100s",
		"":                 "''",
		"my files":         "'my files'",
		"$HOME*":           "'$HOME*'",
		"it's":             `'it'\''s'`,
	} {
		assert.Equal(t, want, textfile.ShellWord(word))
	}
}
