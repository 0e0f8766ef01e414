package checker_test

import (
	"testing"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/checkertest"
	"github.com/becp/becp/traces"
)

func preset(base traces.Base) checker.FuzzOptions {
	return checker.FuzzOptions{Rules: traces.Preset(base)}
}

func FuzzPaper(f *testing.F)    { checkertest.Fuzz(f, preset(traces.Paper)) }
func FuzzRepaired(f *testing.F) { checkertest.Fuzz(f, preset(traces.Repaired)) }
func FuzzQuorum(f *testing.F)   { checkertest.Fuzz(f, preset(traces.Quorum)) }
