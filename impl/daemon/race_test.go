//go:build full

package daemon_test

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

// The race detector needs a C compiler and a build of its own, so plain go test leaves it out.
func TestTheEmbeddedClusterHasNoRace(t *testing.T) {
	output, err := exec.CommandContext(t.Context(), "go", "test", "-race", "-vet=off", "-count=1", "-v", "-run", "^TestEmbeddedCluster$", ".").CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Contains(t, string(output), "--- PASS: TestEmbeddedCluster")
}
