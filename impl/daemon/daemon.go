// Package daemon makes node folders, and runs a node from its folder with the
// real network, disk and HTTP API. To bring a transport or store of your own,
// use package node. docs/guides/operating.md is the manual.
//
// A folder is made once. [InitLocal] makes a whole cluster on one machine. On
// separate hosts, [Prepare] makes a key, and then [Join] founds a cluster with
// it or [JoinRunning] enters one.
//
// [Start] runs a node in this process until [Daemon.Wait] returns, and [Spawn]
// runs one as a child. [Daemon.Engine] reaches it without HTTP, and [NewClient] with.
//
// A node notices by itself that its folder was restored, and rejoins safely.
// [Verify] checks a stopped node's store, and [ReplaceStore] replaces a lost one.
// [MarkRolledBack], [AcceptLoss] and [ForgetFork] tell a node what only its
// operator can know; docs/guides/backup.md says when.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"

	"github.com/becp/becp/impl/internal/api"
	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// Options says which node to run.
type Options struct {
	Dir         string
	Trace       string    // a trace file to start or continue; "" records none
	AllowUnsafe bool      // run rules that are known to fork the chain
	Log         io.Writer // nil is standard error
	LogJSON     bool
}

// Daemon is a running node.
type Daemon struct {
	Member
	node    *node.Node
	log     *slog.Logger
	apiErr  chan error
	peerErr <-chan error
	live    *reloadable
	closers []func() error // in the order of opening
}

// Start runs the node in a folder, and returns once it serves peers and clients. Wait stops it.
func Start(options Options) (*Daemon, error) {
	f, err := folder.Read(options.Dir)
	if err != nil {
		return nil, err
	}
	if err := CheckRules(f.Cluster.Rules, options.AllowUnsafe); err != nil {
		return nil, err
	}
	d := &Daemon{Member: Member{f.Self, f.Dir, f.Settings.URL()}, live: &reloadable{started: f.Settings}, apiErr: make(chan error, 1)}
	d.live.level.Set(f.Settings.LogLevel)
	d.log = newLogger(options, f, &d.live.level)
	if err := d.open(f, options); err != nil {
		return nil, errors.Join(err, d.close())
	}
	d.log.Info("serving", "cluster", f.Cluster.ID().String()[:16], "listen", f.Settings.Listen, "api", d.API)
	return d, nil
}

// CheckRules refuses rules that are known to fork the chain, unless they are allowed.
func CheckRules(rules traces.Rules, allowUnsafe bool) error {
	if hazard := node.Hazard(rules); hazard != "" && !allowUnsafe {
		return fmt.Errorf("%w: %v: %s; to run them all the same, pass --allow-unsafe", node.ErrUnsafe, rules, hazard)
	}
	return nil
}

func newLogger(options Options, f *folder.Folder, least slog.Leveler) *slog.Logger {
	out, level := cmp.Or[io.Writer](options.Log, os.Stderr), &slog.HandlerOptions{Level: least}
	if options.LogJSON {
		return slog.New(slog.NewJSONHandler(out, level)).With("node", f.Self)
	}
	return slog.New(slog.NewTextHandler(out, level)).With("node", f.Self)
}

// open takes the store first, whose lock turns a second process away before it
// touches anything, and all else that can fail before the node takes a step.
func (d *Daemon) open(f *folder.Folder, options Options) error {
	db, err := d.openStore(f)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, db.Close)
	served := api.Config{Identity: identityOf(f), Cycle: f.Settings.Cycle, Logger: d.log, Store: api.Timed(db), PoolBytes: f.Settings.PoolBytes}
	if served.Access, err = accessOf(f); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", f.Settings.API)
	if err != nil {
		return fmt.Errorf("cannot listen for clients: %w", err)
	}
	if served.Network, err = d.startNode(f, served.Store, options); err != nil {
		return errors.Join(withAdvice(err), listener.Close())
	}
	if host, _, _ := net.SplitHostPort(f.Settings.API); served.Certificate == nil && !folder.IsLoopback(host) {
		d.log.Warn("the API is open to the network without TLS, so its token and data travel in the clear")
	}
	d.awaitOperator()
	served.Node = d.node
	server := api.New(served)
	d.live.server = server
	go func() { d.apiErr <- server.Serve(listener) }()
	d.closers = append(d.closers, func() error {
		server.Stop()
		_ = listener.Close() // in case Serve had not yet begun
		return nil
	})
	return nil
}

func (d *Daemon) startNode(f *folder.Folder, db store.Store, options Options) (*transport.Transport, error) {
	identity := identityOf(f)
	peerConfig := transportConfig(f, d.log)
	peerConfig.Barrier, peerConfig.TurnedAway = d.passBarrier, func(traces.NodeID) { d.node.TurnedAway() }
	network, err := transport.Listen(peerConfig)
	if err != nil {
		return nil, err
	}
	d.closers, d.peerErr = append(d.closers, network.Close), network.Failed()
	config := node.Config{
		Identity: identity, Cycle: f.Settings.Cycle, Paced: f.Settings.Paced, Bootstrap: f.Cluster.Bootstrap(),
		AllowUnsafe: options.AllowUnsafe, Store: db, Transport: network, Logger: d.log,
		Directory: directory{&f.Cluster, network, d.log}, DemoteAfter: f.Settings.DemoteAfter,
		Limits: node.Limits{PoolTxs: f.Settings.PoolTxs, PoolBytes: f.Settings.PoolBytes},
	}
	if options.Trace != "" {
		header := traces.Header{Node: f.Self, Members: identity.Members, Rules: identity.Rules, Cluster: identity.Cluster.String(), Batched: true}
		if config.Trace, err = traces.OpenRecorder(options.Trace, header); err != nil {
			return nil, err
		}
		d.closers = append(d.closers, config.Trace.Close)
	}
	if d.node, err = node.New(config); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.node.Close)
	d.node.Start() // before any push can arrive, since one that is refused loses its mass
	network.ServeDirectly(d.node.Handle)
	return network, network.Start(d.node.Serve)
}

func listenForPeers(f *folder.Folder, log *slog.Logger, barrier func(context.Context) ([]byte, error)) (*transport.Transport, error) {
	config := transportConfig(f, log)
	config.Barrier = barrier
	return transport.Listen(config)
}

func transportConfig(f *folder.Folder, log *slog.Logger) transport.Config {
	var members []transport.Member
	for id, m := range f.Cluster.All {
		members = append(members, make([]transport.Member, int(id)+1-len(members))...)
		members[id] = transport.Member{Key: m.Key, Address: m.Address}
	}
	return transport.Config{
		Listen: f.Settings.Listen, Self: f.Self, Key: f.Key, Members: members, Cluster: f.Cluster.ID(),
		Rules: f.Cluster.Rules.String(), Wire: wire.Version, MaxMessage: wire.MaxMessage, Logger: log,
		KeepSilent: f.Cluster.Rules.Base != traces.Quorum, Met: f.Met(), Voucher: f.Voucher(),
	}
}

func withAdvice(err error) error {
	if errors.Is(err, store.ErrMissing) || errors.Is(err, store.ErrDamaged) || errors.Is(err, node.ErrForeignStore) {
		return fmt.Errorf(`%w; see "A lost store" in docs/guides/backup.md`, err)
	}
	return err
}

// Engine returns the node itself, for a program that submits and reads without HTTP.
func (d *Daemon) Engine() *node.Node { return d.node }

// Wait runs the node until ctx ends or the node fails, as after a failed
// write, and then stops it. It returns nil after a clean stop. Call it once.
func (d *Daemon) Wait(ctx context.Context) error {
	var failure error
	select {
	case <-ctx.Done():
	case <-d.node.Done():
		failure = d.node.Err()
	case failure = <-d.apiErr:
	case failure = <-d.peerErr:
	}
	if err := cmp.Or(failure, d.close()); err != nil {
		return err
	}
	d.log.Info("stopped", "height", d.node.Status().Height)
	return nil
}

func (d *Daemon) close() error {
	var errs []error
	for _, closer := range slices.Backward(d.closers) {
		errs = append(errs, closer())
	}
	return errors.Join(errs...)
}
