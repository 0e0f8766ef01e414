package conform

// This file matches receipts and drops to sends.

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// cause returns the sender and id of the message that the current event is about.
// The sender is nil if there is no such message, or no trace of its sender.
func (n *node) cause() (*node, traces.MessageID) {
	switch e := n.event; {
	case e.Kind == traces.EventReceive:
		return n.run.nodeOf(e.Input.Message.From), e.Received
	case e.Kind == traces.EventDrop && e.Drop.From != traces.NoNode && e.Drop.Reason != traces.DropMalformed:
		return n.run.nodeOf(e.Drop.From), e.Drop.ID
	}
	return nil, 0
}

// hasSettled reports whether the trace has said all that it will of a message.
func (n *node) hasSettled(id traces.MessageID) bool { return id <= n.settledID || n.ended }

// receipt checks a received message against its send, and returns a copy that may be kept.
func (n *node) receipt(e *traces.Event) (*traces.Message, error) {
	got := e.Input.Message
	if got.To != n.Node || got.From == n.Node {
		return nil, n.refuse("receipt", "node %d receives a message from node %d to node %d", n.Node, got.From, got.To)
	}
	sender, id := n.cause()
	n.digest = n.run.digests.of(got)
	s, found, err := n.findSend(sender, id)
	switch {
	case err != nil:
		return nil, err
	case !found:
		return got.Clone(), n.trust(sender, got)
	}
	sent := sender.sends.whole(id)
	if n.isAbout(s) {
		if sent == nil {
			sent = got.Clone()
		}
		return sent, nil
	}
	rule := fmt.Sprintf("message %d is not what was sent at %s:%d", id, sender.File, s.line)
	if sent == nil {
		return nil, n.refuse("receipt", "%s", rule)
	}
	d := diff.Messages(sent, got)
	d.Field = "message." + d.Field
	return nil, n.fail("receipt", d, fmt.Sprintf("%s: %s is %s, but was sent as %s", rule, d.Field, d.Actual, d.Expected))
}

// findSend looks up a message that has reached this node. It may lie beyond what the sender's trace shows.
func (n *node) findSend(sender *node, id traces.MessageID) (s send, found bool, err error) {
	if sender == nil {
		return s, false, nil
	}
	s, found = sender.sends.find(id)
	switch {
	case (!found || !n.isAbout(s)) && n.mayPrecedeRestartOf(sender):
		n.doubtSender(sender, id, "may have lost lines before a restart, and does not show the send of")
		return s, false, nil
	case !found && id != 0 && id <= sender.settledID:
		err = n.refuse("receipt", "node %d sent no message with id %d", sender.Node, id)
	case found && s.fate == undone && !sender.mayBeRestored():
		err = n.refuse("durability", "message %d left node %d, but the step that sent it, at %s:%d, was lost in a restart", id, sender.Node, sender.File, s.line)
	case found && s.fate == unreleased && !sender.tornMayCommit(), found && s.fate >= undone:
		n.doubtSender(sender, id, "lacks the commit that would release")
	case !found && id == 0:
		n.doubtSender(sender, id, "was not being recorded when the node sent")
	case !found && sender.tornMaySend() && !sender.tornSendUsed(id):
	case !found:
		n.doubtSender(sender, id, "ends before the send of")
	}
	return s, found, err
}

// isAbout reports whether the current event fits a send.
func (n *node) isAbout(s send) bool {
	if e := n.event; e.Kind == traces.EventReceive {
		return n.digest == s.digest
	}
	return n.event.Drop.To == s.to
}

func (n *node) tornMayCommit() bool {
	return n.TornLine != 0 && n.feed.reader.TornMayBe(traces.EventCommit)
}

// tornMaySend reports whether a torn last line could be a step whose message left at once.
func (n *node) tornMaySend() bool {
	reader := n.feed.reader
	return n.TornLine != 0 && !n.endedDirty && !n.Stopped && (reader.TornMayBe(traces.EventTick) || reader.TornMayBe(traces.EventReceive))
}

// tornSendUsed lets a torn line have held one send, and reports whether that was another than id.
func (n *node) tornSendUsed(id traces.MessageID) bool {
	if n.tornID == 0 {
		n.tornID = id
	}
	return n.tornID != id
}

func (n *node) doubtSender(sender *node, id traces.MessageID, why string) {
	if !sender.doubted {
		n.run.doubt("%s %s message %d, which %s:%d names", sender.File, why, id, n.File, n.event.Line)
	}
	sender.doubted = true
}

// trust admits a message whose send no trace shows. If that was on a torn line, the model can
// still say what it must have been.
func (n *node) trust(sender *node, got *traces.Message) error {
	if sender != nil && sender.tornID != 0 && sender.tornID == n.event.Received {
		if sender.wouldSend(&sender.state, got) {
			return nil
		}
		n.doubtSender(sender, n.event.Received, "ends before the send of")
	}
	if r := n.run; sender == nil && int(got.From) >= r.header.Members && !r.untraced[got.From] {
		r.untraced[got.From] = true
		r.doubt("there is no trace of node %d, from which %s:%d has a message", got.From, n.File, n.event.Line)
	}
	n.run.trusting = true
	return n.checkForm(got)
}

// wouldSend reports whether a message is what the node sends from a state. A fresh pull is recognised only if its push changed nothing.
func (n *node) wouldSend(state *traces.State, m *traces.Message) bool {
	in := traces.Input{Kind: traces.Tick, Peer: m.To}
	if m.Kind == traces.Pull {
		asked := state.Tip
		if len(m.Confirmed) > 0 {
			asked = &traces.Block{Height: m.Confirmed[0].Height - 1}
		}
		in = traces.Input{Kind: traces.Receive, Message: &traces.Message{From: m.To, To: n.Node, Confirmed: []*traces.Block{asked}}}
	}
	n.ledger.shown = m
	t := traces.Transition{Before: *state, Input: in}
	return n.stepModel(&t) == nil && diff.Messages(t.Output.Send, m) == nil
}

// checkForm refuses what no step sends, since the model is defined only for messages that one did.
func (n *node) checkForm(m *traces.Message) error {
	quorum := n.model.Rules.Base == traces.Quorum
	if quorum && len(m.Entries) > 0 || !quorum && len(m.Slots) > 0 {
		return n.refuse("receipt", "the message does not belong to the %s rules", n.model.Rules.Base)
	}
	return nil
}

func (n *node) drop(e *traces.Event) error {
	d := e.Drop
	// Only a message that could not be read may have no sender.
	if d.From != n.Node && d.To != n.Node || d.From == d.To || d.To == traces.NoNode || d.From == traces.NoNode && d.ID != 0 && d.Reason != traces.DropMalformed {
		return n.refuse("drop", "node %d drops a message from node %d to node %d", n.Node, d.From, d.To)
	}
	if sender, id := n.cause(); id != 0 {
		s, found, err := n.findDropped(sender, id)
		if err != nil {
			return err
		}
		if found && s.to != d.To {
			return n.refuse("drop", "message %d was sent to node %d, not to node %d", id, s.to, d.To)
		}
	}
	n.take(n.moment(e))
	return nil
}

// findDropped is findSend, except that a node may drop its own message before that is released.
func (n *node) findDropped(sender *node, id traces.MessageID) (s send, found bool, err error) {
	if sender != n {
		return n.findSend(sender, id)
	}
	for _, m := range slices.Backward(n.held) {
		if m.Sent == id {
			return send{to: m.Output.Send.To}, true, nil
		}
	}
	if s, found = n.sends.find(id); !found {
		err = n.refuse("drop", "node %d sent no message with id %d", n.Node, id)
	}
	return s, found, err
}
