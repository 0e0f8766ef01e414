package viewer

// This file turns a film into the data that the page's script reads.

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Run is what a page says of the run as a whole.
type Run struct {
	Title   string
	Rules   traces.Rules
	Members int // the founders
	verdict.Result
}

// Blocks, steps and lanes are named by their positions in these lists, and -1 is none.
type pageData struct {
	Title   string          `json:"title"`
	Rules   string          `json:"rules"`
	Members int             `json:"members"`
	Psi     int             `json:"psi"`
	Verdict verdict.Verdict `json:"verdict"`
	Notes   []string        `json:"notes,omitempty"`
	Lanes   []laneData      `json:"lanes"`
	Blocks  []blockData     `json:"blocks"`
	Steps   []stepData      `json:"steps"`

	positions map[traces.Hash]int
	parents   []traces.Hash
	cut       bool // a state had more than maxBlocks
}

type laneData struct {
	Node   traces.NodeID `json:"node"`
	State  *stateData    `json:"state"` // before the first step
	Ledger []int         `json:"ledger,omitempty"`
}

type blockData struct {
	Name     string        `json:"name"` // as stories have it
	Height   uint64        `json:"height"`
	Proposer traces.NodeID `json:"proposer"`
	Time     uint64        `json:"time,string"`
	Hash     string        `json:"hash"`
	Parent   int           `json:"parent"`
}

type stepData struct {
	Lane      int          `json:"lane"`
	Kind      string       `json:"kind"`
	Label     string       `json:"label"`
	Text      string       `json:"text"`
	Eventful  bool         `json:"eventful,omitempty"`
	Cause     int          `json:"cause"` // the step that sent the message taken here
	Send      *sendData    `json:"send,omitempty"`
	State     *stateData   `json:"state,omitempty"`
	Confirmed []int        `json:"confirmed,omitempty"`
	Effects   []effectData `json:"effects,omitempty"`
	Breaks    []breakData  `json:"breaks,omitempty"`
}

type sendData struct {
	Kind string `json:"kind"`
	Lane int    `json:"lane"`
}

type effectData struct {
	Kind  string `json:"kind"`
	Block int    `json:"block"`
}

type breakData struct {
	Invariant traces.Invariant `json:"invariant"`
	Demand    string           `json:"demand"`
	Detail    string           `json:"detail"`
}

type stateData struct {
	Ticks uint64     `json:"ticks,string"`
	Size  string     `json:"size,omitempty"`
	Role  string     `json:"role,omitempty"` // if the node is not a plain voter
	Tip   int        `json:"tip"`
	Pref  int        `json:"pref"`
	Held  []heldData `json:"held,omitempty"`
}

// heldData is an entry or a slot.
type heldData struct {
	Block  int    `json:"block"`
	Phase  string `json:"phase"`
	Count  string `json:"count,omitempty"` // of the nodes in its phase
	Streak uint16 `json:"streak,omitempty"`
	Round  uint64 `json:"round,omitempty"`
	Lock   uint64 `json:"lock,omitempty"`
	Voters string `json:"voters,omitempty"`
}

func (f *Film) data(run *Run) *pageData {
	d := &pageData{
		Title: run.Title, Rules: run.Rules.String(), Members: run.Members, Psi: run.Rules.Psi, Verdict: run.Verdict,
		Lanes: []laneData{}, Blocks: []blockData{}, Steps: []stepData{}, positions: map[traces.Hash]int{},
	}
	d.Members = f.nodes(run.Members)
	lanes := f.lanes(d.Members)
	for _, id := range lanes {
		p := f.earlier[id]
		if p == nil {
			p = &past{state: model.Node{Rules: run.Rules, Members: run.Members, ID: id}.Init()}
		}
		d.Lanes = append(d.Lanes, laneData{id, d.state(id, &p.state, run), d.blocks(p.ledger)})
	}
	sentAt := map[message]int{}
	for i := range f.frames {
		if fr := &f.frames[i]; slices.Contains(lanes, fr.node) {
			d.addStep(fr, run, lanes, sentAt)
		}
	}
	for i, parent := range d.parents {
		if position, known := d.positions[parent]; known {
			d.Blocks[i].Parent = position
		}
	}
	d.Notes = f.notes(run, len(lanes), d.cut)
	return d
}

func (f *Film) notes(run *Run, lanes int, cut bool) (notes []string) {
	note := func(applies bool, format string, args ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	note(run.Reason != "", "The check is incomplete: %s.", run.Reason)
	note(f.skipped > 0, "%d earlier steps are left out.", f.skipped)
	note(f.unseen > 0, "%d later steps are left out.", f.unseen)
	note(lanes < f.nodes(run.Members), "Only %d of the %d nodes are drawn.", lanes, f.nodes(run.Members))
	note(cut, "Only a node's highest %d blocks are drawn.", maxBlocks)
	for _, v := range run.Violations {
		drawn := slices.ContainsFunc(f.frames, func(fr frame) bool { return fr.broke(v.Invariant) })
		note(!drawn, "Later, %s broke: %s.", v.Invariant, v.Detail)
	}
	return notes
}

func (fr *frame) broke(name traces.Invariant) bool {
	for _, b := range fr.breaks {
		if b.Invariant == name {
			return true
		}
	}
	return false
}

func (d *pageData) addStep(fr *frame, run *Run, lanes []traces.NodeID, sentAt map[message]int) {
	s := stepData{Lane: slices.Index(lanes, fr.node), Kind: fr.kind, Label: fr.label, Text: fr.text, Cause: -1}
	if cause, known := sentAt[fr.taken]; known {
		s.Cause = cause
	}
	if t := fr.transition; t != nil {
		s.State, s.Confirmed, s.Eventful = d.state(t.Node, &t.After, run), d.blocks(t.Output.Confirmed), len(story.Deeds(t)) > 0
		for _, e := range t.Output.Effects {
			if isShown(e, &t.After) {
				s.Effects = append(s.Effects, effectData{e.Kind.String(), d.block(e.Block)})
			}
		}
		if m := t.Output.Send; m != nil {
			s.Send, sentAt[fr.sent] = &sendData{m.Kind.String(), slices.Index(lanes, m.To)}, len(d.Steps)
		}
	} else if fr.sent.id != 0 { // a duplicate, whose arrow starts where the original's does
		sentAt[fr.sent], s.Cause = s.Cause, -1
	}
	for _, b := range fr.breaks {
		s.Breaks = append(s.Breaks, breakData{b.Invariant, invariant.Demand(b.Invariant), b.Detail})
	}
	s.Eventful = s.Eventful || s.Breaks != nil || slices.Contains([]string{"crash", "restart", "backup", "restore", "abstain"}, fr.kind)
	d.Steps = append(d.Steps, s)
}

// isShown leaves out the effects that only account for the mass of a block that the node keeps.
func isShown(e traces.Effect, after *traces.State) bool {
	if e.Kind == traces.Ignored {
		held := func(entry traces.Entry) bool { return entry.Block.Hash == e.Block.Hash }
		return e.Block.Hash != after.Tip.Hash && e.Block.Height >= after.Tip.Height && !slices.ContainsFunc(after.Entries, held)
	}
	return e.Kind != traces.Retired
}

func (d *pageData) block(b *traces.Block) int {
	position, known := d.positions[b.Hash]
	if !known {
		position = len(d.Blocks)
		d.positions[b.Hash], d.parents = position, append(d.parents, b.Parent)
		d.Blocks = append(d.Blocks, blockData{b.String(), b.Height, b.Proposer, b.Time, hex.EncodeToString(b.Hash[:2]), -1})
	}
	return position
}

func (d *pageData) blocks(blocks []*traces.Block) (positions []int) {
	for _, b := range blocks {
		positions = append(positions, d.block(b))
	}
	return positions
}

func (d *pageData) state(id traces.NodeID, s *traces.State, run *Run) *stateData {
	node := model.Node{Rules: run.Rules, Members: run.Members, ID: id}
	data := &stateData{Ticks: s.Ticks, Tip: d.block(s.Tip), Pref: d.block(s.Pref)}
	if run.Rules.Base != traces.Quorum {
		data.Size = ratio(s.V, s.W)
	} else {
		data.Role = role(node, s)
	}
	d.cut = d.cut || max(len(s.Entries), len(s.Slots)) > maxBlocks
	for _, e := range s.Entries[max(len(s.Entries)-maxBlocks, 0):] {
		held := heldData{Block: d.block(e.Block), Phase: e.Phase.String(), Streak: e.Streak}
		switch e.Phase {
		case traces.Propagation:
			held.Count = ratio(e.VP, e.WP)
		case traces.Agreement:
			held.Count = ratio(e.VA, e.WA)
		}
		data.Held = append(data.Held, held)
	}
	for _, slot := range s.Slots[max(len(s.Slots)-maxBlocks, 0):] {
		phase := traces.Propagation
		if slot.Lock == slot.Round {
			phase = traces.Agreement
		}
		data.Held = append(data.Held, heldData{
			Block: d.block(slot.Block), Phase: phase.String(), Round: slot.Round, Lock: slot.Lock, Voters: voters(slot.Voters, node.Seats(s.Roster)),
		})
	}
	return data
}

// role says how a node counts at its next height, by its own roster. Voter sets list seats, so a seat that is not the node's id is named.
func role(node model.Node, s *traces.State) string {
	roster := cmp.Or(s.Roster, &traces.Roster{Next: traces.NodeID(node.Members)})
	seat, seated := node.Seat(s.Roster, s.Tip.Height+1)
	switch {
	case s.Marker != traces.Hash{}:
		return "abstains"
	case node.ID >= roster.Next:
		return "not added"
	case slices.Contains(roster.Removed, node.ID):
		return "removed"
	case slices.Contains(roster.Learners, node.ID):
		return "learner"
	case !seated:
		return "no seat"
	case seat != int(node.ID):
		return fmt.Sprint("seat ", seat)
	}
	return ""
}

func ratio(v, w uint64) string {
	switch x := float64(v) / float64(w); {
	case w == 0:
		return "unknown"
	case x >= 100_000:
		return fmt.Sprintf("%.0e", x)
	case x >= 1000:
		return fmt.Sprintf("%.0f", x)
	default:
		return fmt.Sprintf("%.2f", x)
	}
}

// voters lists a set that fits in a block's box, and counts any other.
func voters(set traces.Voters, seats int) string {
	const room = 14
	list := fmt.Sprint(set.Members())
	if len(list) > room {
		return fmt.Sprintf("%d of %d", len(set.Members()), seats)
	}
	return "{" + list[1:len(list)-1] + "}"
}
