package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/becp/becp/checker/chaos/internal/nemesis"
	"github.com/becp/becp/checker/chaos/internal/workload"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/impl/client"
)

type campaign struct {
	Options
	cluster *nemesis.Cluster
	clients *workload.Workload
	rounds  []string // in words, each with the time at which it began
}

// outcome is what was seen of the running cluster.
type outcome struct {
	unfinished gap.Gap // why the faults ended early
	nodeErr    error   // a node ended by itself, did not come back, or did not stop
	stuck      error   // the cluster made no progress although nothing was wrong with it
	settled    bool
	ledgers    [][]client.Block
	ledgersErr error
}

// play takes the cluster through the campaign, and stops it.
func (c *campaign) play(ctx context.Context) (o outcome) {
	if o.stuck = c.demand(ctx, "before any fault", func(ctx context.Context) error { return c.clients.Touch(ctx, "first") }); o.stuck == nil {
		o.unfinished, o.nodeErr = c.underLoad(ctx)
		if stuck, is := errors.AsType[nemesis.Stuck](o.nodeErr); is {
			o.stuck, o.nodeErr = stuck, nil
		}
	}
	if o.stuck == nil && o.nodeErr == nil {
		o.stuck = c.demand(ctx, "after the last fault", func(ctx context.Context) error {
			if err := c.clients.Touch(ctx, "last"); err != nil {
				return err
			}
			return c.clients.Settle(ctx)
		})
		o.settled = o.stuck == nil
	}
	if ctx.Err() != nil {
		o.unfinished, o.stuck = gap.Interrupt, nil
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	late, cancel = context.WithTimeout(late, 10*time.Minute)
	defer cancel()
	o.ledgers, o.ledgersErr = c.clients.Ledgers(late)
	o.nodeErr = cmp.Or(o.nodeErr, c.cluster.CheckAlive(), c.cluster.Stop())
	return o
}

func (c *campaign) demand(ctx context.Context, when string, progress func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, c.Settle)
	defer cancel()
	if err := progress(ctx); err != nil {
		return fmt.Errorf("%s, and given %v, %w", when, c.Settle, err)
	}
	return nil
}

// underLoad inflicts rounds while the clients work, and leaves the cluster healed.
func (c *campaign) underLoad(ctx context.Context) (unfinished gap.Gap, err error) {
	ctx, cancel := context.WithCancel(ctx)
	var load sync.WaitGroup
	defer load.Wait()
	defer cancel()
	if c.Time > 0 {
		defer time.AfterFunc(c.Time, cancel).Stop()
	}
	load.Go(func() { c.clients.Run(ctx, c.Clients, c.Seed) })

	plan, start := nemesis.NewPlan(c.Seed, c.Nodes, c.Faults), time.Now()
	for ctx.Err() == nil && !c.enough() {
		round := plan.Next()
		c.rounds = append(c.rounds, fmt.Sprintf("%s  %v", time.Now().Format("15:04:05.000"), &round))
		if err := c.cluster.Inflict(ctx, round); err != nil {
			return gap.New(gap.Failed, "the cluster failed"), err
		}
		if c.Progress != nil && c.Kills > 0 {
			c.Progress(int64(min(c.cluster.Injected[nemesis.Kill], c.Kills)), int64(c.Kills))
		} else if c.Progress != nil {
			c.Progress(int64(min(time.Since(start), c.Time).Seconds()), int64(c.Time.Seconds()))
		}
	}
	if err := c.cluster.AwaitVoters(ctx); err != nil {
		return gap.New(gap.Failed, "the cluster failed"), err
	}
	if kills := c.cluster.Injected[nemesis.Kill]; kills < c.Kills {
		return gap.New(gap.Limit, "the time limit ended the campaign after %d of %d kills", kills, c.Kills), nil
	}
	return gap.Gap{}, nil
}

// enough holds once the kills are done and every kind of fault has had its turn.
func (c *campaign) enough() bool {
	return c.Kills > 0 && c.cluster.Injected[nemesis.Kill] >= c.Kills && len(c.rounds) >= len(c.Faults)
}
