package audit

// This file makes the commands that a report prints. Each must run the very code that it speaks of.

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/internal/textfile"
)

// command returns the line that runs becp with this code, from the current folder.
func (c *code) command(out, arguments string) string {
	if c.invocation == "" {
		c.invocation = c.invoke(cmp.Or(out, evidence.DefaultDir))
	}
	if c.invocation == "" {
		return fmt.Sprintf("# check out %s, whose program could not be kept in %s, and run: go run ./cmd/becp %s", c.Code, textfile.ShellWord(out), arguments)
	}
	return c.invocation + " " + arguments
}

// invoke keeps the program of a commit, since neither an installed becp nor the working tree need behave as it does.
func (c *code) invoke(out string) string {
	if c.Code == runningBinary {
		return "becp"
	}
	if c.Commit == "" {
		if main, inside := c.checkout.MainFromHere(); inside {
			return "go run " + textfile.ShellWord(main)
		}
	}
	kept := filepath.Join(out, fmt.Sprintf("becp-%.12s.exe", cmp.Or(c.Commit, "working-tree")))
	program, err := os.ReadFile(c.process.Program)
	_ = os.Remove(kept) // it may be running, and then cannot be written
	if err != nil || os.MkdirAll(out, 0o755) != nil || os.WriteFile(kept, program, 0o755) != nil {
		return ""
	}
	if filepath.Base(kept) == kept {
		kept = "." + string(filepath.Separator) + kept
	}
	return textfile.ShellWord(kept)
}
