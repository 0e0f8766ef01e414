package speccheck

// This file is the part of the projection that covers changes of members and rejoining.

import (
	"encoding/binary"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/traces"
)

func (p *projection) memberVariables(s *explore.State) []tla.Pair {
	var history []tla.Pair
	for _, l := range s.Nodes {
		backup := tla.Sequence()
		if l.Backup != nil {
			backup = tla.Sequence(p.node(l.Backup))
		}
		history = append(history, tla.Pair{Key: tla.Int(l.Node), Value: tla.Function(
			tla.Field("made", tla.Sequence(each(l.Made, p.block)...)), tla.Field("backup", backup),
			tla.Field("lost", tla.Sequence(each(l.Lost, p.block)...)), tla.Field("forgot", tla.Bool(l.Forgot)))})
	}
	spent := tla.Function(
		tla.Field("backups", tla.Int(int(s.Backups))), tla.Field("restores", tla.Int(int(s.Restores))),
		tla.Field("abstentions", tla.Int(int(s.Abstentions))), tla.Field("regroups", tla.Int(int(s.Regroups))))
	return []tla.Pair{tla.Field("history", tla.Function(history...)), tla.Field("spent", spent)}
}

func (p *projection) roster(r *traces.Roster) tla.Value {
	if r == nil {
		r = &traces.Roster{Next: traces.NodeID(p.founders)}
	}
	return tla.Function(tla.Field("next", tla.Int(r.Next)),
		tla.Field("learners", tla.Set(each(r.Learners, tla.Int)...)), tla.Field("removed", tla.Set(each(r.Removed, tla.Int)...)))
}

// payload undoes traces.SchedulePayload. A marker has its first byte set.
func payload(h traces.Hash) tla.Value {
	number := tla.Int(binary.BigEndian.Uint64(h[24:]))
	if h[0] == 0 {
		return tla.Sequence(number)
	}
	return tla.Sequence(tla.Int(uint64(binary.BigEndian.Uint32(h[20:]))), number)
}

func marker(h traces.Hash) tla.Value {
	if h == (traces.Hash{}) {
		return tla.Sequence()
	}
	return payload(h)
}

func change(c traces.Change) tla.Value {
	if c.Kind == traces.NoChange {
		return tla.Sequence()
	}
	return tla.Sequence(tla.String(c.Kind.String()), tla.Int(c.Node))
}

// hasTwins reports whether a state has rivals with one proposer and one time. Under quorum only an unnoticed restore makes them.
func (p *projection) hasTwins(state int) bool {
	first := map[traces.Block]traces.Hash{}
	for _, l := range p.States[state].Nodes {
		for _, b := range l.Made {
			place := traces.Block{Parent: b.Parent, Proposer: b.Proposer, Time: b.Time}
			if hash, seen := first[place]; seen && hash != b.Hash {
				return p.members && p.States[state].Restores > 0
			}
			first[place] = b.Hash
		}
	}
	return false
}
