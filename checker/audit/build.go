package audit

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/becp/becp/checker/audit/internal/revision"
)

// build compiles each side that is not the running binary, and returns the files in which the sides differ.
func (p *plan) build(ctx context.Context, advance func()) (changed []string, err error) {
	var sources [2]revision.Sources
	for i, c := range []*code{p.head, p.base} { // the head is the likelier to be at fault
		if c.ask == nil {
			if sources[i], err = p.compile(ctx, c, fmt.Sprintf("becp-%d.exe", i)); err != nil {
				return nil, err
			}
		}
		advance()
	}
	return sources[0].Changed(sources[1]), nil
}

func (p *plan) compile(ctx context.Context, c *code, program string) (_ revision.Sources, err error) {
	if p.scratch == "" {
		if p.scratch, err = revision.Scratch(); err != nil {
			return nil, err
		}
	}
	source := string(p.checkout)
	if c.Commit != "" {
		// Two revisions take turns in one folder, so that what they have in common is compiled once.
		source = filepath.Join(p.scratch, "source")
		if err := p.checkout.Export(ctx, c.Commit, source); err != nil {
			return nil, fmt.Errorf("%v cannot be exported: %w", c.Side, err)
		}
	}
	if c.process.Program, err = filepath.Abs(filepath.Join(p.scratch, program)); err != nil {
		return nil, err
	}
	if err := revision.Build(ctx, source, c.process.Program); err != nil {
		return nil, fmt.Errorf("%v does not build:\n%w", c.Side, err)
	}
	c.ask, c.patience = c.process.Ask, patience
	return revision.ReadSources(source)
}

func (p *plan) close() {
	p.base.process.Close()
	p.head.process.Close()
	if p.scratch != "" {
		_ = os.RemoveAll(p.scratch) // the system clears what is left
	}
}
