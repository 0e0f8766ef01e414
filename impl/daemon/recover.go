package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// acceptLossFile carries the operator's word to a running node, which deletes it. Unlike a
// route it needs no token, and is as well guarded as the store itself.
const (
	acceptLossFile = "accept-loss"
	acceptLossPoll = 100 * time.Millisecond
)

// MarkRolledBack tells the stopped node in a folder that its disk was rolled back, which leaves
// no evidence. At its next start it abstains, catches up, and then votes again by itself.
func MarkRolledBack(dir string) error {
	return withStore(dir, func(db store.Store) error {
		return node.MarkRestored(db, "the operator says that its disk was rolled back")
	})
}

// ForgetFork lets the stopped node in a folder serve again after it has met a fork.
func ForgetFork(dir string) error {
	return withStore(dir, func(db store.Store) error {
		knew, err := node.ForgetFork(db)
		if err == nil && !knew {
			err = fmt.Errorf("the node in %s has met no fork", dir)
		}
		return err
	})
}

// AcceptLoss lets a cluster regroup although a quorum has lost votes, as [node.Node.AcceptLoss]
// does. The node in the folder may be running or stopped. If it has no store it gets an empty one.
func AcceptLoss(ctx context.Context, dir string) error {
	accept := func(db store.Store) error {
		return ledger.EditNotes(db, func(notes *ledger.Notes) error {
			if notes.Doubt.LossAccepted = true; notes.Doubt.Reason == "" {
				return node.ErrNotAbstaining
			}
			return nil
		})
	}
	err := withStore(dir, accept)
	if errors.Is(err, store.ErrLocked) {
		return tellRunningNode(ctx, filepath.Join(dir, acceptLossFile))
	}
	if !errors.Is(err, store.ErrMissing) {
		return err
	}
	f, err := folder.Read(dir)
	if err != nil {
		return err
	}
	if err := installEmptyStore(f, reasonReplaced); err != nil {
		return err
	}
	return withStore(dir, accept)
}

func withStore(dir string, use func(store.Store) error) error {
	if _, err := folder.Read(dir); err != nil {
		return err
	}
	db, err := store.Open(folder.StorePath(dir))
	if errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("%w; stop the node first", err)
	} else if err != nil {
		return withAdvice(err)
	}
	return errors.Join(use(db), db.Close())
}

func tellRunningNode(ctx context.Context, path string) error {
	const patience = 5 * time.Second
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	for end := time.Now().Add(patience); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(acceptLossPoll / 2) {
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			return nil
		}
	}
	if errors.Is(os.Remove(path), fs.ErrNotExist) { // The node was quicker after all.
		return nil
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("the running node did not take it up; most likely %w", node.ErrNotAbstaining))
}

// awaitOperator listens for AcceptLoss while the node abstains, which it only ever begins to do as it starts.
func (d *Daemon) awaitOperator() {
	path := filepath.Join(d.Dir, acceptLossFile)
	_ = os.Remove(path) // one that came back with a backup was about another loss
	go func() {
		for d.node.Status().Abstaining {
			select {
			case <-d.node.Done():
				return
			case <-time.After(acceptLossPoll):
			}
			if os.Remove(path) == nil {
				_ = d.node.AcceptLoss() // it fails only if there is no more need
			}
		}
	}()
}

// openStore opens a node's store. A copy that was taken from a running node can be torn
// between two commits. That is no fault of the disk, so such a store is set aside for an empty one.
func (d *Daemon) openStore(f *folder.Folder) (*store.File, error) {
	path := folder.StorePath(f.Dir)
	if f.Cluster.Rules.Base == traces.Quorum && len(f.Cluster.Members)+len(f.Cluster.Added) > 1 && store.MayBeTorn(path) {
		if _, err := node.VerifyStore(context.Background(), path); errors.Is(err, store.ErrDamaged) {
			aside := fmt.Sprintf("%s.torn-%d", path, time.Now().UnixNano())
			d.log.Warn("the store is a torn copy, so the node starts from an empty one and catches up", "damage", err, "kept", aside)
			if err := os.Link(path, aside); err != nil {
				return nil, err
			}
			if err := installEmptyStore(f, "its store was a torn copy"); err != nil {
				return nil, err
			}
		}
	}
	db, err := store.Open(path)
	return db, withAdvice(err)
}
