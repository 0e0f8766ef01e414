package nodesim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// Membership is broken if demotion leaves too few voters, or two members have one key.
const Membership traces.Invariant = "membership"

const maxIDs = 12 // that a run gives out

// DrawChanging returns the plan of a seed under the quorum rules, with changes of members, and in some plans demotion or a committee.
func DrawChanging(seed uint64) Plan {
	r, p := rand.New(rand.NewPCG(seed, 2)), Draw(seed)
	p.Rules = traces.Preset(traces.Quorum)
	p.Rules.FreshPull, p.Rules.Committee = oneOf(r, false, true), oneOf(r, 0, 0, 0, 1, 3)
	if p.Changes = oneOf(r, 0.02, 0.05, 0.2); r.IntN(3) == 0 {
		// A demotion needs voters to spare, and the time to notice an outage.
		p.DemoteAfter, p.Members, p.Cycles, p.Changes = 20*cycle, max(p.Members, 5), 300, 0.02
	}
	return p
}

func (p *Plan) changesMembers() bool { return p.Changes > 0 || p.DemoteAfter > 0 }

func keyOf(number int) []byte { return fmt.Append(nil, "key ", number) }

// askForChange is an operator who asks any node, however far behind, and takes no care that a quorum
// is left up. Where silence leads to demotion, the operator sometimes takes the node down for long instead.
func (w *world) askForChange() {
	p := w.anyMember().process
	if !p.reachable() {
		return
	}
	if w.DemoteAfter > 0 && w.chance(0.5) {
		p.absent = true
		p.kill()
		w.after(w.upTo(200*cycle), func() {
			p.absent = p.absent && p.removed
			p.start()
		})
		return
	}
	// Few keys, so that two nodes are sometimes asked to add the same one.
	kind, member := traces.Add, node.Member{Key: keyOf(len(w.everyone) + w.random.IntN(2)), Address: fmt.Sprint("address ", w.planned)}
	if len(w.everyone) >= maxIDs || w.chance(0.5) {
		kind, member = traces.Remove, node.Member{Node: w.anyMember().Self}
	}
	if kind == traces.Remove && w.Restores > 0 && p.node.Status().Voters <= node.MinVoters {
		return // or those that have lost votes could be a quorum
	}
	_, err := p.node.SubmitChange(kind, member)
	expected := []error{nil, node.ErrChangeRefused, node.ErrNoSuchMember, node.ErrRemoved, node.ErrPoolFull, node.ErrStopped}
	if !slices.ContainsFunc(expected, func(target error) bool { return errors.Is(err, target) }) {
		w.violate(Recovery, "node %d could not ask to %v: %v", p.Self, kind, err)
	}
	p.afterEvent()
}

// Known implements node.Directory, with the members at the time of joining.
func (p *process) Known() []node.Member { return p.known }

// Vouch implements node.Directory. This network admits every newcomer.
func (p *process) Vouch(node.Member) []byte { return nil }

// Update implements node.Directory. The operator acts on the first word of a change, from any node.
func (p *process) Update(m node.Member) {
	switch w := p.world; {
	case p.dead:
	case m.Role == node.Removed:
		p.shutOut[m.Node] = true
		if gone := w.everyone[m.Node]; !gone.removed {
			gone.removed = true
			w.after(w.upTo(oneOf(w.random, 0, 50*cycle)), gone.switchOff)
		}
	case int(m.Node) == len(w.everyone):
		w.join(m)
	case !slices.Equal(w.everyone[m.Node].key, m.Key):
		w.violate(Membership, "node %d has another key for node %d than the first to add it", p.Self, m.Node)
	}
}

func (w *world) join(added node.Member) {
	if slices.ContainsFunc(w.everyone, func(m *member) bool { return slices.Equal(m.key, added.Key) }) {
		w.violate(Membership, "node %d was added with the key of another", added.Node)
	}
	m, err := newMember(w, added.Node)
	if err != nil {
		w.violate(Recovery, "node %d cannot join: %v", added.Node, err)
	}
	m.key, w.members, w.everyone = added.Key, append(w.members, m), append(w.everyone, m)
	m.noteMembers()
	w.after(w.upTo(oneOf(w.random, cycle, 100*cycle)), m.start)
}

// noteMembers is the cluster file.
func (m *member) noteMembers() {
	for _, other := range m.world.everyone {
		known := node.Member{Node: other.Self, Key: other.key}
		if other.removed {
			known.Role = node.Removed
		}
		m.known = append(m.known, known)
	}
}

// switchOff ends a removed member for good, as soon as the chain says that this is safe.
func (m *member) switchOff() {
	w := m.world
	m.absent = true
	m.process.kill()
	m.voidPromises() // SubmitChange, unlike RemoveMember, does not wait for them
	w.members = slices.DeleteFunc(w.members, func(other *member) bool { return other == m })
}

// checkChanges follows the roles through a chain, by a count of its own.
func (w *world) checkChanges(chain []node.Block) {
	voters := map[traces.NodeID]bool{}
	for id := range traces.NodeID(w.Members) {
		voters[id] = true
	}
	for _, b := range chain {
		switch b.Change.Kind {
		case traces.NoChange:
			continue
		case traces.Promote:
			voters[b.Change.Node] = true
		case traces.Demote, traces.Remove:
			delete(voters, b.Change.Node)
		}
		w.saw(fmt.Sprint("change: ", b.Change.Kind))
		if b.Change.Kind == traces.Demote && len(voters) < node.MinVoters {
			w.violate(Membership, "%v leaves %d voters", &b.Block, len(voters))
		}
	}
}
