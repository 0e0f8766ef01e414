package node

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

const (
	maxRollCallsOut = 16
	// If an earlier attempt's block was made, the voters soon come to its parent again. After so many surveys in vain, it was not.
	maxWaitedFor = 20
	// A lone voter's copy may be from before others joined. They need time to find its old connections dead, and to call.
	loneWait = 3500 * time.Millisecond
)

// regroup is the way up when those that abstain leave no quorum.
//
// They plead with the coordinator, which surveys all members. If every voter has
// its tip and B_pref it freezes them, and once all have answered it regroups.
// Each freeze is on disk before it is answered, and the attempt is only in the coordinator's
// memory. So an attempt that a crash or a silent voter cuts short can never be completed
// later. The next survey then shows whether anyone has its block. If so, the voters get
// it by catch-up. If it cannot have been made, they are frozen anew or thawed. And if the
// coordinator may have made it and been restored since, it makes the very same block again.
type regroup struct {
	pause, patience uint64 // in cycles: between tries, and for a silent member

	// Of every member.
	token              uint64
	calls              []rollCall
	pleading           bool
	pleadAt, sponsorAt uint64 // cycles
	obstacle           string // as the coordinator last told it

	// Of the coordinator.
	pleas       map[traces.NodeID]uint64 // the cycle of each member's last
	frozenUntil uint64                   // the cycle until which the last plea of a frozen member counts
	round       *round
	nextAt      uint64    // the cycle of the next round
	found       string    // the obstacle
	abandoned   wire.Plan // the last that this process drew and gave up
	waitedFor   int       // surveys in a row that found an earlier attempt unaccounted for
}

func newRegroup(cfg *Config) regroup {
	return regroup{
		pause: cfg.cycles(100*time.Millisecond, 2), patience: cfg.cycles(2*time.Second, 20),
		pleas: map[traces.NodeID]uint64{},
	}
}

// round asks each of some members until it answers.
type round struct {
	tip, pref *traces.Block
	voters    []traces.NodeID // before and after B_pref
	learners  []traces.NodeID
	plan      wire.Plan                        // zero in a survey
	fresh     bool                             // the plan was drawn after every answer to the survey
	surveyed  map[traces.NodeID]*wire.Presence // for the tokens
	answers   map[traces.NodeID]*wire.Presence

	unasked    []traces.NodeID
	again      []traces.NodeID // asked in vain since retryAt was set
	retryAt    uint64
	out        int
	answeredAt uint64
}

func (r *round) freezes() bool { return r.plan != wire.Plan{} }

func (n *Node) coordinate() {
	r := &n.regroup
	if len(r.pleas) == 0 && r.round == nil || !n.isSettled() {
		return
	}
	maps.DeleteFunc(r.pleas, func(_ traces.NodeID, at uint64) bool { return n.cycle > at+r.patience })
	if len(r.pleas) == 0 {
		n.endRound("")
		return
	}
	if r.round == nil {
		if now := n.roster(); n.cycle < r.nextAt || roster.Voters(&now) == 1 && n.cycle <= n.cfg.cycles(loneWait, 1) {
			return
		}
		// Mostly a quorum is left, and a survey of a large cluster is not cheap.
		if n.cycle > r.frozenUntil && n.quorumLeft(func(id traces.NodeID) bool { return r.pleas[id] == 0 }) {
			n.endRound("")
			return
		}
		n.beginSurvey()
	}
	n.askRound(r.round)
	silent := r.round.silent(r.round.voters)
	switch waited := n.cycle > r.round.answeredAt+r.patience; {
	case len(silent) > 0 && waited:
		if r.found = fmt.Sprintf("every voter must be up and of this release to regroup, and nodes %v do not answer", silent); r.round.freezes() {
			n.endRound(r.found)
		}
	case len(silent) > 0 || !n.isSettled():
	case r.round.freezes():
		n.finishRegroup(r.round)
	case waited || len(r.round.silent(r.round.learners)) == 0:
		n.judgeSurvey(r.round)
	}
}

func (n *Node) endRound(obstacle string) {
	r := &n.regroup
	if r.round != nil && r.round.fresh && n.core.Tip().Height <= r.round.plan.Height {
		r.abandoned = r.round.plan
	}
	r.round, r.nextAt, r.found = nil, n.cycle+r.pause, obstacle
}

// rosters returns the members of the preferred chain, and those of the block after it.
func (n *Node) rosters() [2]traces.Roster {
	now := n.roster()
	next := now
	if pref := n.core.Pref(); pref.Height > n.core.Tip().Height {
		next, _ = roster.Apply(&now, pref.Change)
	}
	return [2]traces.Roster{now, next}
}

func (n *Node) beginSurvey() {
	survey, both := &round{tip: n.core.Tip(), pref: n.core.Pref()}, n.rosters()
	for id := range both[0].Next {
		switch role := roster.RoleOf(&both[0], id); {
		case role == Voter || roster.RoleOf(&both[1], id) == Voter:
			survey.voters = append(survey.voters, id)
		case role == Learner:
			survey.learners = append(survey.learners, id)
		}
	}
	// A peer that the roster does not know yet shows that the chain is longer than this node's.
	first, _ := slices.BinarySearch(n.members.peers, both[0].Next)
	survey.learners = append(survey.learners, n.members.peers[first:]...)
	n.begin(survey)
}

func (n *Node) begin(next *round) {
	next.answers, next.unasked, next.answeredAt = map[traces.NodeID]*wire.Presence{}, slices.Concat(next.voters, next.learners), n.cycle
	n.regroup.round = next
}

func (n *Node) askRound(r *round) {
	if len(r.unasked) == 0 && len(r.again) > 0 && n.cycle >= r.retryAt {
		r.unasked, r.again, r.retryAt = r.again, nil, n.cycle+n.regroup.pause
	}
	for ; len(r.unasked) > 0 && r.out < maxRollCallsOut; r.unasked = r.unasked[1:] {
		peer, call := r.unasked[0], &wire.RollCall{Step: wire.Survey}
		if r.freezes() {
			call = &wire.RollCall{Step: wire.Freeze, Token: r.surveyed[peer].Token, Tip: r.tip.Hash, Plan: r.plan, Fresh: r.fresh}
		}
		sent := n.askPresence(peer, call, func(p *wire.Presence) {
			if r.out--; p == nil {
				r.again = append(r.again, peer)
			} else {
				r.answers[peer], r.answeredAt = p, n.cycle
			}
		})
		if sent {
			r.out++
		} else {
			r.again = append(r.again, peer)
		}
	}
}

// silent returns the first few of some members that have not answered.
func (r *round) silent(members []traces.NodeID) (silent []traces.NodeID) {
	const few = 8
	for _, id := range members {
		if r.answers[id] == nil {
			if silent = append(silent, id); len(silent) == few {
				break
			}
		}
	}
	return silent
}

func (r *round) anyone(is func(*wire.Presence) bool) bool {
	for _, p := range r.answers {
		if is(p) {
			return true
		}
	}
	return false
}

func (r *round) lossAccepted() bool {
	return r.anyone(func(p *wire.Presence) bool { return p.LossAccepted })
}

func (n *Node) judgeSurvey(survey *round) {
	r := &n.regroup
	may, obstacle := n.mayRegroup(survey)
	earlier, silent := survey.unaccounted(r.abandoned), survey.silent(survey.learners)
	if r.waitedFor++; earlier == (wire.Plan{}) {
		r.waitedFor = 0
	}
	switch {
	case r.waitedFor > 0 && may && earlier.Parent == survey.pref.Hash:
		n.freezeAll(survey, earlier, false)
	case r.waitedFor > 0 && r.waitedFor <= maxWaitedFor:
		n.endRound(obstacle)
	case r.waitedFor > 0 && len(silent) > 0 && !survey.lossAccepted():
		n.endRound(fmt.Sprintf("an earlier regroup was cut short, and the learners %v, which may have its block, do not answer; %s", silent, acceptLossAdvice))
	case may:
		now := uint64(max(n.cfg.Clock.Now().UnixNano(), 0) / int64(n.cfg.Cycle))
		n.freezeAll(survey, wire.Plan{Parent: survey.pref.Hash, Height: survey.pref.Height, Time: now, Barrier: tx.MarkerID(n.random)}, true)
	default:
		n.thaw(survey)
		n.endRound(obstacle)
	}
}

// unaccounted returns the plan of an earlier attempt whose block nobody has, and yet may have been made and forgotten.
func (r *round) unaccounted(abandoned wire.Plan) (latest wire.Plan) {
	for _, id := range r.voters {
		plan := r.answers[id].FrozenFor
		// A voter that has forgotten nothing would still be frozen for it.
		disproves := func(id traces.NodeID) bool { return !r.answers[id].Abstains && r.answers[id].FrozenFor != plan }
		if plan != (wire.Plan{}) && plan != abandoned && plan != latest && plan.Time >= latest.Time &&
			!r.hasPassed(plan) && !slices.ContainsFunc(r.voters, disproves) {
			latest = plan
		}
	}
	return latest
}

func (r *round) hasPassed(plan wire.Plan) bool {
	return r.anyone(func(p *wire.Presence) bool { return p.Height > plan.Height })
}

func (n *Node) freezeAll(survey *round, plan wire.Plan, fresh bool) {
	n.begin(&round{tip: survey.tip, pref: survey.pref, voters: survey.voters, plan: plan, fresh: fresh, surveyed: survey.answers})
	n.askRound(n.regroup.round)
}

const acceptLossAdvice = `to go on all the same, run "becp recover --dir D --accept-loss" at a node that abstains`

// mayRegroup judges the answers of all voters. It names an obstacle only if that will not pass by itself.
func (n *Node) mayRegroup(r *round) (may bool, obstacle string) {
	differs := func(id traces.NodeID) bool {
		return r.answers[id].Tip != r.tip.Hash || r.answers[id].Pref != r.pref.Hash
	}
	if n.coordinator() != n.cfg.Self || n.core.Tip().Hash != r.tip.Hash || n.core.Pref().Hash != r.pref.Hash ||
		slices.ContainsFunc(r.voters, differs) || r.anyone(func(p *wire.Presence) bool { return p.Height > r.tip.Height }) ||
		n.quorumLeft(func(id traces.NodeID) bool { return !r.answers[id].Abstains }) {
		return false, ""
	}
	for _, members := range n.rosters() {
		certain := slices.DeleteFunc(slices.Clone(r.voters), func(id traces.NodeID) bool {
			return !r.answers[id].Certain || roster.RoleOf(&members, id) != Voter
		})
		// With a committee this counts them as if all had seats.
		seats := min(roster.Voters(&members), cmp.Or(n.cfg.Rules.Committee, roster.MaxIDs))
		if len(certain) >= moreThan(n.cfg.Rules.AgreementQuorum, seats) && !r.lossAccepted() {
			return false, fmt.Sprintf("%d of the %d voters have lost votes, so confirmed blocks may be gone; %s", len(certain), roster.Voters(&members), acceptLossAdvice)
		}
	}
	return true, ""
}

func moreThan(share traces.Fraction, seats int) int {
	return int(uint64(share)*uint64(seats)/uint64(traces.One)) + 1
}

// quorum is how many seats a block needs in both of its phases.
func (n *Node) quorum() int {
	return moreThan(max(n.cfg.Rules.PropagationQuorum, n.cfg.Rules.AgreementQuorum), n.core.Seats())
}

// countSeats counts those of the next height whose holder passes a test.
func (n *Node) countSeats(counts func(traces.NodeID) bool) (count int) {
	for seat := range n.core.Seats() {
		if counts(n.core.SeatHolder(n.core.Tip().Height+1, seat)) {
			count++
		}
	}
	return count
}

func (n *Node) quorumLeft(votes func(traces.NodeID) bool) bool {
	return n.countSeats(votes) >= n.quorum()
}

// thaw releases those that wait for a block that nobody has. The survey began after the
// last attempt ended, and the next attempt spends the tokens, so no late Thaw can undo its Freeze.
func (n *Node) thaw(survey *round) {
	for _, id := range slices.Concat(survey.voters, survey.learners) {
		frozen := survey.answers[id]
		if frozen != nil && frozen.FrozenFor != (wire.Plan{}) && !survey.hasPassed(frozen.FrozenFor) {
			n.askPresence(id, &wire.RollCall{Step: wire.Thaw, Token: frozen.Token}, func(*wire.Presence) {})
		}
	}
}

func (n *Node) finishRegroup(r *round) {
	may, obstacle := n.mayRegroup(r)
	if may && n.notes.Freeze == r.plan && !r.anyone(func(p *wire.Presence) bool { return p.FrozenFor != r.plan }) {
		n.log.Warn("regrouping: too many members abstain, and every voter has the same chain", "height", r.pref.Height+1)
		body := bodyOf(r.plan)
		n.counters.Regroups++
		n.ledger.Keep(r.pref.Height+1, body)
		n.core.Regroup(r.plan.Time, body.Hash, &n.out)
		n.afterStep(&traces.Input{Kind: traces.Regroup, Time: r.plan.Time, Payload: body.Hash}, 0, nil)
		clear(n.regroup.pleas)
	}
	n.endRound(obstacle)
}
