package nemesis

// This file is the faults in which a node's disk is lost: a restore from a backup, and the replacement of a member.

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
)

// Clients is told when a node's disk will be lost, since that frees the node from its latest promises, and only from those.
type Clients interface {
	// Checkpoint waits until all that a node has accepted so far is confirmed.
	Checkpoint(ctx context.Context, node int) error
	// Excuse forgets what a node, which is down, has accepted since its checkpoint.
	Excuse(node int)
}

// Stuck is something that a healed cluster did not do in time.
type Stuck struct{ error }

// demand tries something on a healed cluster until it succeeds, or Config.Settle has passed. The end of ctx does not cut it short.
func (c *Cluster) demand(ctx context.Context, what string, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.cfg.Settle)
	defer cancel()
	for {
		err := try(ctx)
		if err == nil {
			return nil
		} else if failure := c.CheckAlive(); failure != nil {
			return failure
		}
		if sleep(ctx, 20*time.Millisecond); ctx.Err() != nil {
			return Stuck{fmt.Errorf("given %v, %s: %w", c.cfg.Settle, what, err)}
		}
	}
}

func (c *Cluster) client(i int) *client.Client { return &client.Client{URL: c.Nodes[i].API} }

// AwaitVoters demands that every node that was restored or is new has come to vote, by itself.
func (c *Cluster) AwaitVoters(ctx context.Context) error {
	if c.Injected[Restore]+c.Injected[Replace] == 0 {
		return nil
	}
	return c.demand(ctx, "not every node votes", func(ctx context.Context) error {
		for i, m := range c.Nodes {
			if s, err := c.client(i).Status(ctx); err != nil {
				return err
			} else if s.Role != client.Voter || s.Abstaining {
				return fmt.Errorf("node %d has the role %s, and abstains: %v", m.Node, s.Role, s.Abstaining)
			}
		}
		return nil
	})
}

// beforeLoss makes sure that only one disk is lost at a time. With a quorum of them, confirmed blocks could be gone.
func (c *Cluster) beforeLoss(ctx context.Context, i int) error {
	if err := c.AwaitVoters(ctx); err != nil {
		return err
	}
	return c.demand(ctx, "what was accepted is not confirmed", func(ctx context.Context) error { return c.Clients.Checkpoint(ctx, i) })
}

// backup is the files of a node's folder, by their paths.
type backup map[string][]byte

// backUp copies the folder of a node while it runs.
func (c *Cluster) backUp(r *Restoring) error {
	dir := c.Nodes[r.Node].Dir
	if r.Old && c.backups[dir] != nil {
		return nil
	}
	files := backup{}
	c.backups[dir] = files
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && path != c.processes[r.Node].Log {
			var content []byte
			if content, err = os.ReadFile(path); err == nil {
				files[path] = content
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // the node renamed it meanwhile
		}
		return err
	})
}

// restore writes over the files of a node that is down, as cp does.
func (c *Cluster) restore(r *Restoring) error {
	c.Clients.Excuse(r.Node)
	c.Injected[Restore]++
	for path, content := range c.backups[c.Nodes[r.Node].Dir] {
		if r.Whole || filepath.Base(path) == "store.db" {
			if err := os.WriteFile(path, content, 0o600); err != nil {
				return err
			}
		}
	}
	return nil
}

// beginRemoval asks once, in the background, so that the change meets the faults of the round.
func (c *Cluster) beginRemoval(ctx context.Context, r *Replacing) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done, via, id := make(chan struct{}), c.client(r.Via), c.Nodes[r.Node].Node
	go func() {
		defer close(done)
		_, _ = via.RemoveMember(ctx, id) // replace asks again
	}()
	return func() { cancel(); <-done }
}

// replace removes a member, and gives its place and address to a new one, which the next rounds meet as a learner.
func (c *Cluster) replace(ctx context.Context, r *Replacing) error {
	i, old, via := r.Node, c.Nodes[r.Node], c.client(r.Via)
	err := c.demand(ctx, fmt.Sprintf("node %d is not removed", old.Node), func(ctx context.Context) error {
		_, err := via.RemoveMember(ctx, old.Node)
		return err
	})
	if err != nil {
		return err
	}
	line, dir, err := c.prepare(i, len(c.Nodes)+len(c.Removed))
	if err != nil {
		return err
	}
	newcomer, err := daemon.ParseMemberLine(line)
	if err != nil {
		return err
	}
	var joined *daemon.Layout
	err = c.demand(ctx, "a new node cannot join", func(ctx context.Context) (err error) {
		if _, err = via.AddMember(ctx, newcomer); err == nil {
			joined, err = daemon.JoinRunning(ctx, dir, via)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := c.processes[i].Stop(); err != nil {
		return &NodeFailure{c.processes[i].Log, fmt.Errorf("node %d did not stop once it was removed: %w", old.Node, err)}
	}
	c.Clients.Excuse(i)
	delete(c.backups, old.Dir)
	c.Nodes[i], c.Removed = joined.Nodes[0], append(c.Removed, old)
	c.Injected[Replace]++
	return c.restart(ctx, i)
}
