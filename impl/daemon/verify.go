package daemon

import (
	"context"
	"fmt"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/node"
)

// Verify checks the whole store of the stopped node in a folder, as node.VerifyStore does.
// It also makes sure that the store is that node's own.
func Verify(ctx context.Context, dir string) (report node.StoreReport, path string, err error) {
	f, err := folder.Read(dir)
	if err != nil {
		return report, "", err
	}
	path = folder.StorePath(dir)
	if report, err = node.VerifyStore(ctx, path); err != nil {
		return report, path, withAdvice(err)
	}
	if got, want := report.Identity, identityOf(f); got.Cluster != want.Cluster || got.Self != want.Self || got.Rules.String() != want.Rules.String() {
		err = fmt.Errorf("%s: %w: it is that of node %d of cluster %.16s under %v", path, node.ErrForeignStore, got.Self, got.Cluster, got.Rules)
	}
	return report, path, withAdvice(err)
}
