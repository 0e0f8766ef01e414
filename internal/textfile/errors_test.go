package textfile

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyANearMissGetsASuggestion(t *testing.T) {
	valid := []string{"psi", "local", "quorum", "linearizable"}
	for typed, suggestion := range map[string]string{
		"pis": "psi", "QUORUM": "quorum", "qourm": "quorum", "linearisible": "linearizable", "linear": "linearizable",
		"strong": "", "x": "", "": "", "p": "", "raft": "", "qxxxum": "",
	} {
		message := Unknown("name", typed, valid).Error()
		assert.Contains(t, message, "; choose from psi, local, quorum, linearizable")
		if suggestion == "" {
			assert.NotContains(t, message, "did you mean")
		} else {
			assert.Contains(t, message, `(did you mean "`+suggestion+`"?)`)
		}
	}
}
