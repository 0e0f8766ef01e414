package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/becp/becp/impl/internal/pool"
	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/traces"
)

// The errors of changing members, for errors.Is.
var (
	ErrChangeRefused = errors.New("the change is refused")
	ErrNoSuchMember  = errors.New("there is no such member")
	ErrRemoved       = errors.New("this node has been removed from the cluster")
)

func refusef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrChangeRefused, fmt.Sprintf(format, args...))
}

// AddMember makes a new node a learner, and returns its id. Once the newcomer runs and has caught
// up, it has itself promoted. Adding a member's key again only returns that member's id.
//
// If ctx ends first, the change may still take effect.
func (n *Node) AddMember(ctx context.Context, key []byte, address string) (traces.NodeID, error) {
	p, err := n.pursue(ctx, traces.Add, Member{Key: key, Address: address})
	for err == nil {
		_, grown := n.served()
		if int(p.Node) < len(n.Members()) { // It is on disk.
			return p.Node, nil
		}
		err = n.await(ctx, grown, nil)
	}
	return traces.NoNode, err
}

// RemoveMember removes a member for good, and returns once it is safe to switch that node off: a quorum
// of the remaining voters has confirmed the change, and if the node could be reached, so is all that it
// had accepted from clients. It refuses a removal that would leave no quorum among the voters that answer.
//
// If ctx ends first, the change may still take effect.
func (n *Node) RemoveMember(ctx context.Context, id traces.NodeID) error {
	p, err := n.pursue(ctx, traces.Remove, Member{Node: id})
	for err == nil {
		height, grown := n.served()
		// Peers shut a node out only once they have confirmed a child of its removal.
		if height > p.doneAt || id == n.cfg.Self && isClosed(n.members.turnedAway) {
			break
		}
		err = n.awaitOrTurnedAway(ctx, grown, id)
	}
	return err
}

func (n *Node) awaitOrTurnedAway(ctx context.Context, event <-chan struct{}, leaver traces.NodeID) error {
	err := n.await(ctx, event, n.members.turnedAway)
	if err == nil && !isClosed(event) && leaver != n.cfg.Self {
		return ErrRemoved
	}
	return err
}

// SubmitChange asks for one change without blocking, and without asking who can be reached. It reads the
// member's Key and Address to add it, and else its Node. The ticket ends when the request is confirmed.
// The request is void if another change came first, so look at Members then.
func (n *Node) SubmitChange(kind traces.ChangeKind, member Member) (*Ticket, error) {
	n.mu.Lock()
	defer n.unlock()
	defer n.onWork()
	p, err := n.plan(kind, member)
	if err == nil && p.done {
		err = refusef("the chain already has %v", p.Change())
	}
	if err == nil {
		err = n.checkNoneTooOld(traces.NoNode)
	}
	if err != nil {
		return nil, err
	}
	return n.submitHidden(p.Data())
}

// plan is a request that makes sense after the node's tip.
type plan struct {
	tx.Request
	before traces.Roster
	done   bool   // there is nothing left to ask for
	doneAt uint64 // the height of the block that removed the node, if the node has it
}

func (n *Node) plan(kind traces.ChangeKind, member Member) (plan, error) {
	p := plan{Request: tx.Request{Kind: kind, Node: member.Node, Since: n.ledger.ChangedAt()}, before: n.roster()}
	role := n.role(member.Node)
	switch {
	case n.stage >= stopping:
		return p, n.errStopped()
	case isClosed(n.forked):
		return p, n.errForked()
	case n.cfg.Rules.Base != traces.Quorum:
		return p, refusef("members can change only under the quorum rules, and these are %v", n.cfg.Rules.Base)
	case n.cfg.Directory == nil:
		return p, refusef("the node was given no Directory")
	case kind == traces.Remove && (role == Removed || member.Node == n.cfg.Self && n.ownRole() == Removed):
		p.done, p.doneAt = true, n.ledger.Member(member.Node).Removed
		return p, nil
	case n.ownRole() == Removed:
		return p, ErrRemoved
	case kind == traces.Add:
		return n.planAdd(p, member)
	case role == Stranger:
		return p, fmt.Errorf("%w: the ids so far are 0 to %d, not %d", ErrNoSuchMember, p.before.Next-1, member.Node)
	}
	if _, changed := roster.Apply(&p.before, p.Change()); changed {
		return p, nil
	} else if role == Voter && roster.Voters(&p.before) == 1 {
		return p, refusef("node %d is the only voter", member.Node)
	}
	return p, refusef("cannot %v, whose role is %v", p.Change(), role)
}

func (n *Node) planAdd(p plan, member Member) (plan, error) {
	addressed, sharer := member.Address != "", traces.NoNode
	for id := range p.before.Next {
		switch other := n.member(id); {
		case bytes.Equal(other.Key, member.Key) && other.Role == Removed:
			return p, refusef("that is the key of node %d, which was removed; make a new folder with a new key", id)
		case bytes.Equal(other.Key, member.Key) && len(member.Key) > 0:
			p.Node, p.done = id, true
			return p, nil
		case other.Role != Removed && other.Address != "":
			if addressed = true; other.Address == member.Address {
				sharer = id
			}
		}
	}
	p.Node, member.Node = p.before.Next, p.before.Next
	switch {
	case len(member.Key) == 0:
		return p, refusef("the newcomer has no key")
	case sharer != traces.NoNode:
		return p, refusef("node %d already has the address %s; remove that node first", sharer, member.Address)
	case !addressed:
		return p, refusef("no member has an address, so the newcomer needs one")
	case int(p.Node)-len(p.before.Removed) >= MaxMembers || p.Node >= roster.MaxIDs:
		return p, refusef("the limits are %d members, and %d ids in a cluster's life", MaxMembers, roster.MaxIDs)
	}
	p.Contact = tx.Contact{Key: bytes.Clone(member.Key), Address: member.Address, Voucher: n.cfg.Directory.Vouch(member)}
	if size := len(p.Data()); size > tx.MaxRequestBytes {
		return p, refusef("its key, address and voucher take %d bytes, over the limit of %d", size, tx.MaxRequestBytes)
	}
	return p, nil
}

// pursue asks for a change until the chain has it. Each time that another change comes first, it judges afresh.
func (n *Node) pursue(ctx context.Context, kind traces.ChangeKind, member Member) (plan, error) {
	for {
		n.mu.Lock()
		p, err := n.plan(kind, member)
		n.mu.Unlock()
		switch {
		case p.done:
			return p, nil
		case errors.Is(err, ErrNoSuchMember):
			// The node may only lag.
			if changed, _ := n.catchUpWith(ctx, n.survey(ctx, quickSample, traces.NoNode), p.Since); !changed {
				return p, err
			}
		case err != nil:
			return p, err
		default:
			if err := n.attempt(ctx, &p); err != nil {
				return p, err
			}
		}
	}
}

func (n *Node) attempt(ctx context.Context, p *plan) error {
	leaver := traces.NoNode
	if p.Kind == traces.Remove {
		leaver = p.Node
	}
	answers := n.surveyForChange(ctx, leaver)
	if changed, err := n.catchUpWith(ctx, answers, p.Since); changed || err != nil {
		return err
	}
	if n.judge(p, answers) != nil && len(answers) < quickSample {
		// A member that was merely busy for a moment should not cost the operator a refusal.
		for id, again := range n.surveyForChange(ctx, leaver) {
			if again.Reachable {
				answers[id] = again
			}
		}
	}
	if err := n.judge(p, answers); err != nil {
		return err
	}
	if answers[leaver].Reachable {
		if err := n.drain(ctx, leaver); err != nil {
			return err
		}
	}
	n.mu.Lock()
	t, err := n.submitHidden(p.Data())
	if err == nil && leaver != traces.NoNode {
		n.upkeep.noteRemoval(leaver, t)
	}
	n.onWork()
	n.unlock()
	if err != nil {
		return err
	}
	return n.awaitOrTurnedAway(ctx, t.outcome.done, leaver)
}

// catchUpWith waits until the node is as far as those that answered, and reports whether the members have changed.
func (n *Node) catchUpWith(ctx context.Context, answers map[traces.NodeID]Standing, since uint64) (changed bool, err error) {
	var height uint64
	for _, a := range answers {
		height = max(height, a.Height)
	}
	if err := errors.Join(ctx.Err(), n.WaitHeight(ctx, height)); err != nil {
		return false, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ledger.ChangedAt() != since, nil
}

// drain has a node refuse new transactions, and waits until those that it has taken are confirmed.
// Once it is shut out, nobody would hear of them.
func (n *Node) drain(ctx context.Context, id traces.NodeID) error {
	for {
		standing := n.inquire(ctx, id, true)
		if standing.owed == 0 {
			return ctx.Err() // One that has stopped answering is removed as any dead node is.
		}
		select {
		case <-time.After(n.cfg.Cycle):
		case <-ctx.Done():
			return fmt.Errorf("node %d still has %d unconfirmed transactions: %w", id, standing.owed, ctx.Err())
		}
	}
}

// submitHidden puts a barrier of the node's own in the pool.
func (n *Node) submitHidden(data []byte) (*Ticket, error) {
	switch {
	case n.stage >= stopping:
		return nil, n.errStopped()
	case isClosed(n.forked): // It proposes nothing, but a peer would do so for it.
		return nil, n.errForked()
	// An operator must be able to change the members of a cluster that clients keep full.
	case !n.pool.HasRoom(pool.Client, 0) && n.upkeep.overdrawn != nil && !isClosed(n.upkeep.overdrawn.outcome.done):
		return nil, ErrPoolFull
	}
	full := !n.pool.HasRoom(pool.Client, len(data))
	t := n.ticketFor(n.admit(tx.Tx{ID: tx.BarrierID(n.cfg.Clock.Now(), n.random), Data: data}, n.cfg.Self))
	if full {
		n.upkeep.overdrawn = t
	}
	return t, nil
}

// changeIn returns the change that a block with this body must carry. The node proposes only when no change is
// pending, so the last one in its ledger is also the last one among the block's ancestors.
func (n *Node) changeIn(body *tx.Body) traces.Change {
	if r := body.Request(n.ledger.ChangedAt()); r != nil && n.cfg.Rules.Base == traces.Quorum {
		return r.Change()
	}
	return traces.Change{}
}
