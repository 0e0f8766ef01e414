// Package chaos runs real node processes under client load, and does to them what operators meet.
//
// [Run] makes a cluster on loopback, whose packets pass through a relay. In rounds it kills and
// pauses nodes, spoils their network, puts old disks back and replaces members. It then heals
// the cluster, demands progress, and checks the ledgers, the stores, the traces and the clients'
// history. The nodes have no hook for any of this. docs/guides/chaos.md has the method.
package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/becp/becp/checker/chaos/internal/nemesis"
	"github.com/becp/becp/checker/chaos/internal/workload"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Fault is a kind of fault: kill, pause, partition, loss, delay, mtu, restore or replace.
type Fault = nemesis.Kind

// Faults lists every kind.
func Faults() []Fault { return nemesis.Kinds() }

const (
	maxNodes   = 32
	maxClients = 256
)

// Options describes a campaign. It ends at Kills or at Time, so one of them must be set.
type Options struct {
	Program string // the becp binary; "" is the running program
	Rules   traces.Rules
	Nodes   int
	Clients int
	Cycle   time.Duration // 0 is a node's default
	Seed    uint64        // fixes the faults and the clients' choices, but not how they interleave
	Faults  []Fault       // nil is all that the cluster can survive

	Kills  int
	Time   time.Duration // if it cuts Kills short, the result is inconclusive
	Settle time.Duration // within which the healed cluster must make progress; 0 is a minute

	Out      string                  // a new or empty folder for the evidence; "" is one under becp-out
	Progress func(done, total int64) // in kills, or else in seconds
}

func (o *Options) complete() error {
	// One lost disk must leave a quorum of the others.
	tooGrave := func(f Fault) bool {
		few := o.Nodes < 3 || o.Rules.Committee == 1 || o.Rules.Committee == 2
		return (f == nemesis.Restore || f == nemesis.Replace) && (few || o.Rules.Base != traces.Quorum)
	}
	if o.Faults == nil {
		o.Faults = slices.DeleteFunc(Faults(), tooGrave)
	}
	o.Settle = cmp.Or(o.Settle, time.Minute)
	for _, f := range o.Faults {
		if !slices.Contains(Faults(), f) {
			return textfile.Unknown("fault", f, Faults())
		}
	}
	switch {
	case o.Nodes < 1 || o.Nodes > maxNodes:
		return fmt.Errorf("nodes must be from 1 to the limit of %d, not %d", maxNodes, o.Nodes)
	case o.Clients < 1 || o.Clients > maxClients:
		return fmt.Errorf("clients must be from 1 to the limit of %d, not %d", maxClients, o.Clients)
	case o.Kills < 0 || o.Time < 0 || o.Settle < 0:
		return errors.New("kills, time and settle cannot be negative")
	case slices.ContainsFunc(o.Faults, tooGrave):
		return errors.New("the faults restore and replace need the quorum rules and three seats or more")
	case len(o.Faults) == 0:
		return errors.New("faults must name at least one kind")
	case o.Kills > 0 && !slices.Contains(o.Faults, nemesis.Kill):
		return errors.New("kills cannot end a campaign whose faults leave out kill; set a time instead")
	case o.Kills == 0 && o.Time == 0:
		return errors.New("set kills or a time to end the campaign")
	}
	return o.Rules.Validate()
}

func (o *Options) makeFolder() error {
	if o.Out == "" {
		o.Out = filepath.Join(evidence.DefaultDir, fmt.Sprintf("chaos-%d", o.Seed))
		for base, n := o.Out, 2; inUse(o.Out); n++ {
			o.Out = fmt.Sprintf("%s-%d", base, n)
		}
	} else if inUse(o.Out) {
		return fmt.Errorf("%s is not empty; a campaign needs a folder of its own", o.Out)
	}
	return os.MkdirAll(o.Out, 0o755)
}

func inUse(dir string) bool {
	entries, _ := os.ReadDir(dir) // one that cannot be read fails when it is written
	return len(entries) > 0
}

// Run plays one campaign. It leaves no process behind.
func Run(ctx context.Context, options Options) (*Report, error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	if err := options.makeFolder(); err != nil {
		return nil, err
	}
	start := time.Now()
	cluster, err := nemesis.Start(context.WithoutCancel(ctx), nemesis.Config{
		Program: options.Program, Dir: options.Out, Nodes: options.Nodes, Rules: options.Rules, Cycle: options.Cycle, Seed: options.Seed, Settle: options.Settle,
	})
	if err != nil {
		return nil, err
	}
	var urls []string
	for _, m := range cluster.Nodes {
		urls = append(urls, m.API)
	}
	c := &campaign{Options: options, cluster: cluster, clients: workload.New(urls)}
	cluster.Clients = c.clients
	defer c.clients.Close()
	report, err := c.judge(ctx, c.play(ctx))
	if err != nil {
		return nil, err
	}
	report.Seconds = time.Since(start).Round(time.Millisecond).Seconds()
	return report, nil
}
