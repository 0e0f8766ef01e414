package nemesis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/becp/becp/checker/chaos/internal/relay"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/traces"
)

// Config describes the cluster.
type Config struct {
	Program string
	Dir     string
	Nodes   int
	Rules   traces.Rules
	Cycle   time.Duration
	Seed    uint64
	Settle  time.Duration // within which a healed cluster must do what is asked of it
}

// Counts is how many faults of each kind were inflicted: nodes killed, paused, restored and replaced, and rounds of the others.
type Counts map[Kind]int

// Cluster is the nodes, each with its trace, and the relay between them.
type Cluster struct {
	Nodes    []daemon.Member // by place; a member that replaces another takes its place
	Removed  []daemon.Member
	Clients  Clients // must be set before a restore or a replacement
	Traces   string
	Injected Counts

	cfg       Config
	addresses []netip.AddrPort
	backups   map[string]backup // by folder
	relay     *relay.Relay
	options   daemon.ClusterOptions
	processes daemon.Processes
}

// NodeFailure is a node that ended or did not start, by no doing of the nemesis.
type NodeFailure struct {
	Log   string
	Cause error
}

func (f *NodeFailure) Error() string { return f.Cause.Error() }

// Start makes the nodes as an operator would on separate hosts, with the relay's fronts as their addresses, and runs them.
func Start(ctx context.Context, cfg Config) (*Cluster, error) {
	// Below the ports that the kernel hands out, so that none is taken while its node is dead.
	base, err := daemon.FreePorts(10_000+rand.IntN(18_000), cfg.Nodes)
	if err != nil {
		return nil, err
	}
	addresses := make([]netip.AddrPort, cfg.Nodes)
	for i := range addresses {
		addresses[i] = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(base+i))
	}
	c := &Cluster{Traces: filepath.Join(cfg.Dir, "traces"), Injected: Counts{}, cfg: cfg, addresses: addresses, backups: map[string]backup{}}
	for _, kind := range Kinds() {
		c.Injected[kind] = 0
	}
	c.options = daemon.ClusterOptions{Program: cfg.Program, TraceDir: c.Traces, AllowUnsafe: true}
	if c.relay, err = relay.New(addresses, cfg.Seed); err != nil {
		return nil, err
	}
	if err = c.makeNodes(cfg); err == nil {
		c.processes, err = daemon.SpawnAll(ctx, &daemon.Layout{Nodes: c.Nodes}, c.options)
	}
	if err != nil {
		return nil, errors.Join(err, c.relay.Close())
	}
	return c, nil
}

// prepare makes the folder and key of the node with an id, at a place.
func (c *Cluster) prepare(place, id int) (line, dir string, err error) {
	dir = filepath.Join(c.cfg.Dir, fmt.Sprintf("node%d", id))
	line, err = daemon.Prepare(daemon.HostOptions{Dir: dir, Address: c.relay.Front(place), Listen: c.addresses[place].String(), Cycle: c.cfg.Cycle})
	return line, dir, err
}

func (c *Cluster) makeNodes(cfg Config) error {
	var dirs []string
	var members strings.Builder
	for i := range c.addresses {
		line, dir, err := c.prepare(i, i)
		if err != nil {
			return err
		}
		dirs = append(dirs, dir)
		fmt.Fprintln(&members, line)
	}
	membersFile := filepath.Join(cfg.Dir, "members.txt")
	if err := os.WriteFile(membersFile, []byte(members.String()), 0o644); err != nil {
		return err
	}
	for _, dir := range dirs {
		layout, err := daemon.Join(context.Background(), daemon.JoinOptions{Dir: dir, MembersFile: membersFile, Rules: cfg.Rules, NewKey: true})
		if err != nil {
			return err
		}
		c.Nodes = append(c.Nodes, layout.Nodes...)
	}
	return nil
}

// Inflict plays a round, and leaves the cluster healed even if ctx cuts the round short.
func (c *Cluster) Inflict(ctx context.Context, r Round) error {
	if r.Restore != nil {
		if err := cmp.Or(c.beforeLoss(ctx, r.Restore.Node), c.backUp(r.Restore)); err != nil {
			return err
		}
		sleep(ctx, r.Calm) // so that it casts votes that the copy lacks
	} else if r.Replace != nil {
		if err := c.beforeLoss(ctx, r.Replace.Node); err != nil {
			return err
		}
		defer c.beginRemoval(ctx, r.Replace)()
	}
	c.relay.Set(r.network())
	for kind, present := range map[Kind]bool{Partition: r.Shape != "", Loss: r.Loss > 0, Delay: r.Delay > 0, MTU: r.MTU > 0} {
		if present {
			c.Injected[kind]++
		}
	}
	err := c.strike(ctx, r)
	sleep(ctx, r.Lead)
	c.relay.Set(relay.Faults{})
	if err == nil && r.Replace != nil {
		err = c.replace(ctx, r.Replace)
	}
	if err != nil {
		return err
	}
	sleep(ctx, r.Calm)
	return c.CheckAlive()
}

func (c *Cluster) strike(ctx context.Context, r Round) error {
	for _, i := range r.Pause {
		if pause(c.processes[i].Process) == nil { // a node that has died is found by CheckAlive
			c.Injected[Pause]++
			defer resume(c.processes[i].Process)
		}
	}
	for _, i := range r.Kill {
		sleep(ctx, r.Lead)
		p := c.processes[i]
		if p.Ended() || p.Kill() != nil {
			return c.failure(i)
		}
		_ = p.Wait() // it says "killed"
		c.Injected[Kill]++
	}
	sleep(ctx, r.Hold)
	if r.Restore != nil {
		if err := c.restore(r.Restore); err != nil {
			return err
		}
	}
	for _, i := range r.Kill {
		if err := c.restart(ctx, i); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) restart(ctx context.Context, i int) error {
	const patience = time.Minute
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	p, err := daemon.Spawn(ctx, c.options.For(c.Nodes[i]))
	if err != nil {
		return &NodeFailure{c.processes[i].Log, fmt.Errorf("node %d did not come back from kill -9: %w", c.Nodes[i].Node, err)}
	}
	c.processes[i] = p
	return nil
}

// CheckAlive returns a *NodeFailure if a node has ended by itself.
func (c *Cluster) CheckAlive() error {
	for i, p := range c.processes {
		if p.Ended() {
			return c.failure(i)
		}
	}
	return nil
}

func (c *Cluster) failure(i int) error {
	cause := c.processes[i].Wait()
	if cause == nil {
		cause = errors.New("it stopped cleanly")
	}
	return &NodeFailure{c.processes[i].Log, fmt.Errorf("node %d ended by itself: %w", c.Nodes[i].Node, cause)}
}

// Packets says what the relay has done.
func (c *Cluster) Packets() relay.Counts { return c.relay.Counts() }

// Stop ends the nodes and the relay. It reports a node that did not stop cleanly.
func (c *Cluster) Stop() error { return errors.Join(c.processes.Stop(), c.relay.Close()) }

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
