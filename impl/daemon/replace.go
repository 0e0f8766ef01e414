package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/transport"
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

// ReplaceStore gives an empty store to a member that has lost its own, once
// that is safe, and gives up when ctx ends. progress counts the members heard, and may be nil.
//
// It is safe once every other member has confirmed a block that was made after
// the loss. No forgotten vote can concern that block or its descendants, and no
// member will count a vote on anything else again.
func ReplaceStore(ctx context.Context, dir string, progress func(done, total int64)) (*Layout, error) {
	f, err := folder.Read(dir)
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(folder.StorePath(dir)); err == nil {
		return nil, fmt.Errorf("%s exists; if it is damaged, foreign or an old copy, move it away first", folder.StorePath(dir))
	}
	if f.Cluster.Rules.Base != traces.Quorum {
		return nil, fmt.Errorf("under %v a new store would issue its mass a second time; make a new cluster", f.Cluster.Rules)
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
	if err := awaitBarriers(ctx, network, progress); err != nil {
		return nil, fmt.Errorf("the store was not replaced, because %w", err)
	}
	return layoutOf(f), createStore(f)
}

func awaitBarriers(ctx context.Context, network *transport.Transport, progress func(done, total int64)) error {
	type answer struct {
		peer  traces.NodeID
		reply string
	}
	peers := network.Peers()
	answers, silent := make(chan answer, len(peers)), map[traces.NodeID]bool{}
	for _, p := range peers {
		silent[p.Node] = true
		go func() {
			const patience, pause = 10 * time.Second, 50 * time.Millisecond
			for ; ctx.Err() == nil; time.Sleep(pause) {
				if reply, err := network.AskBarrier(p.Node, patience); err == nil {
					answers <- answer{p.Node, string(reply)}
					return
				}
			}
		}()
	}
	passed := false
	for len(silent) > 0 {
		select {
		case a := <-answers:
			delete(silent, a.peer)
			if passed = passed || a.reply == barrierPassed; progress != nil {
				progress(int64(len(peers)-len(silent)), int64(len(peers)))
			}
		case <-ctx.Done():
			return fmt.Errorf("nodes %v did not confirm a new block; every other member must be up, and they must form a quorum",
				slices.Sorted(maps.Keys(silent)))
		}
	}
	if !passed {
		return errors.New("no other member has a store; make a new cluster")
	}
	return nil
}
