package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

const (
	maxSurveyed    = 256 // members in one survey; of more it asks a random sample
	quickSample    = 48  // that a transport with a bound on its connections can ask at once
	surveysAtOnce  = 16
	surveyPatience = 2500 * time.Millisecond // a little more than a handshake may take
	drainLease     = 10 * time.Second        // that a node refuses transactions after it was last told to leave
)

// Standing is what a survey found out about one member.
type Standing struct {
	Reachable bool
	TooOld    bool // its release does not understand changes of members, nor tell its Height
	Abstains  bool
	Height    uint64

	owed uint64
}

// prober is a Transport that can wait for a connection.
type prober interface {
	AwaitRoom(ctx context.Context, peer traces.NodeID)
	Probe(ctx context.Context, peer traces.NodeID) (level int, err error)
}

// Survey asks the members how they stand, this node included, and waits up to 2.5 s for each. Of more
// than 256 it asks a random sample. It leaves out those that it had not asked when ctx ended.
func (n *Node) Survey(ctx context.Context) map[traces.NodeID]Standing {
	return n.survey(ctx, maxSurveyed, traces.NoNode)
}

// surveyForChange spares a large cluster the long survey if a quick one shows it far from losing its quorum.
func (n *Node) surveyForChange(ctx context.Context, leaver traces.NodeID) map[traces.NodeID]Standing {
	answers := n.survey(ctx, quickSample, leaver)
	voters, missing := 0, 0
	n.mu.Lock()
	for id, a := range answers {
		if n.role(id) == Voter {
			if voters++; !a.votes() {
				missing++
			}
		}
	}
	n.mu.Unlock()
	if spare := voters - n.quorumOf(voters); len(answers) < quickSample || voters > quickSample/2 && missing <= spare/3 {
		return answers
	}
	return n.survey(ctx, maxSurveyed, leaver)
}

// survey asks up to so many members, and also one more unless that is traces.NoNode.
func (n *Node) survey(ctx context.Context, most int, also traces.NodeID) map[traces.NodeID]Standing {
	answers := map[traces.NodeID]Standing{}
	select {
	case n.members.surveying <- struct{}{}: // one at a time, so that clients cannot multiply the dials
		defer func() { <-n.members.surveying }()
	case <-ctx.Done():
		return answers
	}
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(surveysAtOnce)
	for _, id := range n.surveyed(most, also) {
		asking.Go(func() error {
			standing := n.inquire(ctx, id, false)
			mu.Lock()
			defer mu.Unlock()
			if standing.Reachable || ctx.Err() == nil {
				answers[id] = standing
			}
			return nil
		})
	}
	_ = asking.Wait() // none fails
	return answers
}

func (n *Node) surveyed(most int, also traces.NodeID) []traces.NodeID {
	n.mu.Lock()
	defer n.mu.Unlock()
	ids := slices.DeleteFunc(slices.Clone(n.members.peers), func(id traces.NodeID) bool { return n.role(id) == Removed })
	n.random.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	ids = append(ids[:min(len(ids), most-1)], n.cfg.Self)
	if also != traces.NoNode && !slices.Contains(ids, also) {
		ids = append(ids, also)
	}
	return ids
}

func (n *Node) inquire(ctx context.Context, id traces.NodeID, leave bool) Standing {
	inquiry := &wire.Inquiry{Leave: leave}
	if id == n.cfg.Self {
		n.mu.Lock()
		defer n.mu.Unlock()
		return standingOf(n.standing(inquiry))
	}
	transport, probes := n.cfg.Transport.(prober)
	if probes {
		transport.AwaitRoom(ctx, id) // or this node's own lack of room would count against the peer
	}
	ctx, cancel := context.WithTimeout(ctx, surveyPatience)
	defer cancel()
	if probes {
		if _, err := transport.Probe(ctx, id); err != nil || n.isReleased(id) {
			return Standing{Reachable: err == nil, TooOld: n.isReleased(id)}
		}
	}
	request, _ := wire.Encode(inquiry) // it is far below the limit
	answers := make(chan *wire.Standing, 1)
	again := time.NewTicker(surveyPatience / 10) // since a transport may lose a call
	defer again.Stop()
	for {
		if n.cfg.Transport.Ready(id) {
			n.cfg.Transport.Call(id, request, func(reply []byte, _ error) {
				if answer, _, err := decodeReply[*wire.Standing](reply); err == nil {
					select {
					case answers <- answer:
					default:
					}
				}
			})
		}
		select {
		case answer := <-answers:
			return standingOf(answer)
		case <-again.C:
		case <-ctx.Done():
			return Standing{}
		}
	}
}

func standingOf(s *wire.Standing) Standing {
	return Standing{Reachable: true, Abstains: s.Abstains, Height: s.Height, owed: s.Owed}
}

// answerInquiry fails while the disk hangs. The node cannot vote then, so it must not pass for one that is there.
func (n *Node) answerInquiry(inquiry *wire.Inquiry, reply replyFunc) {
	if n.diskHangs() {
		n.refuse(reply, errors.New("its disk is slow or hung"))
	} else {
		n.answer(reply, n.standing(inquiry))
	}
}

func (n *Node) standing(inquiry *wire.Inquiry) *wire.Standing {
	s := &wire.Standing{Height: n.disk.head.Height, Abstains: n.core.Marker() != traces.Hash{}}
	if inquiry.Leave {
		n.members.drainUntil = n.cycle + n.cfg.cycles(drainLease, 64)
		for e := range n.pool.All() {
			if !e.ID.IsBarrier() && (e.Note.outcome != nil || e.Note.saved != nil) {
				s.Owed++
			}
		}
	}
	return s
}

// checkNoneTooOld refuses the first change while it would cut off a member, which could not read the chain
// from there on. It takes no notice of the exempt one.
func (n *Node) checkNoneTooOld(exempt traces.NodeID) error {
	if n.ledger.ChangedAt() > 0 {
		return nil
	}
	var old []traces.NodeID
	for _, id := range n.members.peers {
		if id != exempt && n.isReleased(id) {
			old = append(old, id)
		}
	}
	if len(old) > 0 {
		return refusef("the release on %s is too old to understand a change of members; upgrade every member first", nameNodes(old))
	}
	return nil
}

func nameNodes(ids []traces.NodeID) string {
	const most = 20
	text := ""
	for _, id := range ids[:min(len(ids), most)] {
		text += fmt.Sprintf(", node %d", id)
	}
	if len(ids) > most {
		text += fmt.Sprintf(" and %d more", len(ids)-most)
	}
	return text[min(len(text), 2):]
}

// judge refuses a change that the members could not confirm, or could not go on from.
func (n *Node) judge(p *plan, answers map[traces.NodeID]Standing) error {
	exempt := traces.NoNode
	if p.Kind == traces.Remove && !answers[p.Node].Reachable {
		exempt = p.Node // or a node that died before its upgrade could never be removed
	}
	n.mu.Lock()
	err := n.checkNoneTooOld(exempt)
	n.mu.Unlock()
	if err != nil {
		return err
	}
	after, _ := roster.Apply(&p.before, p.Change())
	if lack := n.lackOfQuorum(&p.before, answers); lack != "" {
		return refusef("there is no reachable quorum to confirm it: %s", lack)
	}
	if lack := n.lackOfQuorum(&after, answers); lack != "" {
		return refusef("it would leave no reachable quorum: %s", lack)
	}
	// A committee that can already stall must not stand in the way of its own repair.
	if n.committeeCanStall(&after, answers) && !n.committeeCanStall(&p.before, answers) {
		return refusef("it would leave no reachable quorum of the seats at some heights; first remove the voters that are down")
	}
	return nil
}

func (s Standing) votes() bool { return s.Reachable && !s.TooOld && !s.Abstains }

func (n *Node) quorumOf(seats int) int {
	return moreThan(max(n.cfg.Rules.PropagationQuorum, n.cfg.Rules.AgreementQuorum), seats)
}

// lackOfQuorum says who is missing, unless a quorum of the voters that were asked can vote.
func (n *Node) lackOfQuorum(members *traces.Roster, answers map[traces.NodeID]Standing) string {
	asked := 0
	var missing []traces.NodeID
	for id, a := range answers {
		if roster.RoleOf(members, id) == Voter {
			if asked++; !a.votes() {
				missing = append(missing, id)
			}
		}
	}
	if asked-len(missing) >= n.quorumOf(asked) {
		return ""
	}
	slices.Sort(missing)
	return fmt.Sprintf("%d of %d voters can vote, and a quorum is %d; missing: %s", asked-len(missing), asked, n.quorumOf(asked), nameNodes(missing))
}

// committeeCanStall reports whether some height of the rotation has too few seats that can vote. A sample cannot tell.
func (n *Node) committeeCanStall(members *traces.Roster, answers map[traces.NodeID]Standing) bool {
	voters, identity := roster.Voters(members), ledger.Identity(n.cfg.Identity)
	if n.cfg.Rules.Committee == 0 || voters > len(answers) {
		return false
	}
	seating, err := core.Restore(identity.CoreConfig(traces.Chain{}), traces.State{Tip: core.Genesis(), Pref: core.Genesis(), Roster: members})
	for height := uint64(0); err == nil && height < uint64(voters); height++ {
		able := 0
		for seat := range seating.Seats() {
			if a, asked := answers[seating.SeatHolder(height, seat)]; !asked || a.votes() {
				able++
			}
		}
		if able < n.quorumOf(seating.Seats()) {
			return true
		}
	}
	return false
}
