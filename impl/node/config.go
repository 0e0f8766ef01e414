package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/becp/becp/impl/internal/pool"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// Fixed limits.
const (
	MaxTxBytes    = tx.MaxBytes // of one transaction
	MaxBlockTxs   = tx.MaxBodyTxs
	MaxKeyBytes   = 1024 // of an idempotency key
	MaxReadBlocks = 1000 // in one answer of Blocks
	MinCycle      = time.Millisecond
)

// Identity is one member of one cluster. A store is bound to it for good.
type Identity struct {
	Cluster traces.Hash // any value that all members share and other clusters do not
	Self    traces.NodeID
	Members int          // the founders, whose ids are 0 to Members-1; a later member has a higher one
	Rules   traces.Rules // start from traces.Preset(traces.Quorum)
}

// Config describes a node. Identity, Cycle, Store and Transport are required.
type Config struct {
	Identity
	// Cycle is the time between pushes to a random peer, and the unit of every timeout.
	Cycle time.Duration
	// Paced keeps to the paper's one proposal and one push in each cycle, so that a
	// confirmation takes a handful of cycles. Without it the node acts as soon as it
	// has news, and pushes less often when idle. Rules other than quorum are always paced.
	Paced bool
	// Bootstrap is where NCP starts; if empty, it starts from random members.
	// The quorum rules draw peers from all members, and do not use it.
	Bootstrap []traces.NodeID
	// AllowUnsafe admits rules that have a Hazard.
	AllowUnsafe bool
	Limits      Limits

	Store     store.Store // made by CreateStore or InitStore
	Transport Transport   // may be nil in a cluster of one
	Clock     Clock       // nil is the system's
	Directory Directory   // nil keeps the node from asking for changes of members, and its transport from hearing of any
	// DemoteAfter, unless it is 0, is how long a voter may be silent before this node has it demoted. It needs a Directory.
	DemoteAfter time.Duration

	// Trace records every step, if it is set. Its header must be Batched. The
	// caller closes it once the node is done.
	Trace  *traces.Recorder
	Logger *slog.Logger // nil logs nothing
	// Seed draws the peers and the ids of transactions. Leave it 0, for a random
	// one, except in tests: two nodes or two starts with one seed can reuse an id.
	Seed uint64
}

// Limits bound a node's memory. Zero stands for the default.
type Limits struct {
	// PoolTxs (20,000) and PoolBytes (16 MiB) bound the unconfirmed transactions
	// of the node's own clients. Those that peers hand over have as much again.
	PoolTxs, PoolBytes int
	// BlockTxs (MaxBlockTxs) is the most that the node puts in one block.
	BlockTxs int
	// CacheBytes (8 MiB) of recent bodies stay in memory.
	CacheBytes int
	// IndexTxs (65,536) confirmed transactions are gathered before they are
	// written to the index. A start reads the blocks of about as many at most.
	IndexTxs int
}

func (l Limits) withDefaults() Limits {
	return Limits{
		PoolTxs: cmp.Or(l.PoolTxs, 20_000), PoolBytes: cmp.Or(l.PoolBytes, pool.DefaultBytes),
		BlockTxs:   cmp.Or(l.BlockTxs, MaxBlockTxs),
		CacheBytes: cmp.Or(l.CacheBytes, 8<<20), IndexTxs: cmp.Or(l.IndexTxs, 1<<16),
	}
}

// Transport carries requests to peers and brings back their replies. At the far
// end it passes each to Node.Handle or Node.Serve, with a sender that it has
// authenticated as a member of the same cluster. It may lose and reorder calls.
//
// A Transport may also have the method LevelOf(peer traces.NodeID) (level int, known bool).
// If that gives 1 or more, the peer reads a wire.Parcel, and small bodies go with the gossip.
type Transport interface {
	// Ready reports whether a call to the peer would go out now, and if not, starts
	// to connect. The node asks before it splits mass. Ready must neither block nor call the node.
	Ready(peer traces.NodeID) bool
	// Call sends a request without blocking. It calls done exactly once, from any
	// goroutine, and with an error if no reply comes in reasonable time. The error
	// wraps ErrNotSent if the request is known not to have left.
	Call(peer traces.NodeID, request []byte, done func(reply []byte, err error))
}

// Clock is the node's time. Every timeout is counted in calls of AfterFunc, so
// Now, which only dates blocks and ids, may be wrong or jump.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f once, after d and never from within AfterFunc itself.
	AfterFunc(d time.Duration, f func())
}

type systemClock struct{}

func (systemClock) Now() time.Time                      { return time.Now() }
func (systemClock) AfterFunc(d time.Duration, f func()) { time.AfterFunc(d, f) }

// Hazard says why rules can break the ledger of a cluster in which nothing is
// lost and no node fails. It is empty for rules that start without Config.AllowUnsafe.
func Hazard(rules traces.Rules) string {
	switch {
	case rules.Base == traces.Quorum && rules.PropagationQuorum+rules.AgreementQuorum < traces.One:
		return "the two quorums need not overlap, so nodes can confirm different blocks at one height"
	case rules.Base == traces.Quorum:
		return ""
	case !rules.ParentHash || !rules.InOrder || !rules.OwnPhase || !rules.CatchUp:
		return "without all four switches of the repaired rules, message delay alone can break the chain, repeat transactions or stall the cluster"
	}
	return ""
}

func (c *Config) validate() error {
	l := c.Limits
	switch {
	case c.Store == nil:
		return errors.New("a node needs a store")
	case c.Transport == nil && (c.Members > 1 || c.Self > 0 || c.Directory != nil):
		return errors.New("a node with peers needs a transport")
	case c.DemoteAfter < 0 || c.DemoteAfter > 0 && (c.Directory == nil || c.Rules.Base != traces.Quorum):
		return errors.New("demoting silent voters needs a positive time, the quorum rules and a Directory")
	case c.Cycle < MinCycle:
		return fmt.Errorf("the cycle must be at least %v, not %v", MinCycle, c.Cycle)
	case min(l.PoolTxs, l.PoolBytes, l.BlockTxs, l.CacheBytes, l.IndexTxs) < 0:
		return errors.New("a limit cannot be negative")
	case l.BlockTxs > MaxBlockTxs:
		return fmt.Errorf("a block holds at most %d transactions, not %d", MaxBlockTxs, l.BlockTxs)
	}
	if err := c.Rules.Validate(); err != nil {
		return err
	}
	if hazard := Hazard(c.Rules); hazard != "" && !c.AllowUnsafe {
		return fmt.Errorf("%w: %v: %s", ErrUnsafe, c.Rules, hazard)
	}
	return nil
}

// cycles returns how many cycles last at least d, but no fewer than least.
func (c *Config) cycles(d time.Duration, least uint64) uint64 {
	return max(uint64((d+c.Cycle-1)/c.Cycle), least)
}
