package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// The replies to a member that asks for a barrier.
const (
	barrierPassed = "passed"
	barrierNoNeed = "no store" // this member is replacing its own, so it remembers no vote either
)

func (d *Daemon) passBarrier(ctx context.Context) ([]byte, error) {
	_, err := d.node.Barrier(ctx)
	return []byte(barrierPassed), err
}

const reasonReplaced = "its store was lost and replaced"

// ReplaceStore gives an empty store to a member that has lost its own, and gives up when ctx ends.
// progress is told when the others have answered, and may be nil.
//
// The node will abstain until it has rejoined, which is what makes this safe. That takes a quorum of
// the others, so ReplaceStore first has one of them confirm a block, and changes nothing if none can.
func ReplaceStore(ctx context.Context, dir string, progress func(done, total int64)) (*Layout, error) {
	f, err := folder.Read(dir)
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(folder.StorePath(dir)); err == nil {
		return nil, fmt.Errorf("%s exists; if it is damaged or foreign, move it away first", folder.StorePath(dir))
	}
	if err := checkReplaceable(f); err != nil {
		return nil, err
	}
	// Holding the node's port also shows that its old process is gone, if that ran on this host.
	network, err := listenForPeers(f, slog.New(slog.DiscardHandler), func(context.Context) ([]byte, error) { return []byte(barrierNoNeed), nil })
	if err != nil {
		return nil, err
	}
	defer network.Close()
	err = network.Start(func(context.Context, traces.NodeID, []byte) ([]byte, error) { return nil, errors.New("no store") })
	if err != nil {
		return nil, err
	}
	if err := awaitBarrier(ctx, network); err != nil {
		return nil, fmt.Errorf(`the store was not replaced, because %w; if too many have lost theirs, see "A quorum has lost votes" in docs/guides/backup.md`, err)
	}
	if progress != nil {
		progress(1, 1)
	}
	return layoutOf(f), installEmptyStore(f, reasonReplaced)
}

func checkReplaceable(f *folder.Folder) error {
	if f.Cluster.Rules.Base != traces.Quorum {
		return fmt.Errorf("under %v a new store would issue its mass a second time; make a new cluster", f.Cluster.Rules)
	}
	return nil
}

// installEmptyStore makes the store under another name, so that no crash can leave an empty one that would vote.
func installEmptyStore(f *folder.Folder, reason string) error {
	if err := checkReplaceable(f); err != nil {
		return err
	}
	path := folder.StorePath(f.Dir)
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := store.Create(draft)
	if err != nil {
		return err
	}
	if err := errors.Join(node.InitStore(db, identityOf(f)), node.MarkRestored(db, reason), db.Close()); err != nil {
		return err
	}
	return store.Replace(path, draft)
}

// awaitBarrier asks the other members in turn, a few at a time, until one has confirmed a new block.
// Those that were added after the folder was made become known only as they call.
func awaitBarrier(ctx context.Context, network *transport.Transport) error {
	const atOnce, patience, pause, callWithin = 16, 10 * time.Second, 50 * time.Millisecond, 5 * time.Second
	var passed atomic.Bool
	var asking sync.Map
	places := semaphore.NewWeighted(atOnce)
	for began := time.Now(); !passed.Load(); time.Sleep(pause) {
		peers := network.Peers()
		if len(peers) == 0 && time.Since(began) > callWithin {
			return errors.New("no other member has a store")
		}
		if ctx.Err() != nil {
			return errors.New("no other member confirmed a new block, and a quorum of them must be up")
		}
		rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
		for _, p := range peers {
			if _, busy := asking.Load(p.Node); busy || !network.Ready(p.Node) || !places.TryAcquire(1) {
				continue
			}
			asking.Store(p.Node, true)
			go func() {
				defer places.Release(1)
				defer asking.Delete(p.Node)
				if reply, err := network.AskBarrier(p.Node, patience); err == nil && string(reply) == barrierPassed {
					passed.Store(true)
				}
			}()
		}
	}
	return nil
}
