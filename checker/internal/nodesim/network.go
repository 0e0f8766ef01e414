package nodesim

import (
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

const (
	lagTime  = 40 * cycle
	callTime = 150 * cycle // before a call with no reply fails
)

var errNoReply = errors.New("no reply")

// Ready implements node.Transport. Like a real connection, it is sometimes slow to notice a loss.
func (p *process) Ready(peer traces.NodeID) bool {
	if int(peer) >= len(p.world.everyone) || p.shutOut[peer] {
		return false
	}
	to := p.world.everyone[peer]
	return !to.process.dead && to.side == p.side || p.world.chance(0.3)
}

// LevelOf says which frames a peer reads.
func (p *process) LevelOf(peer traces.NodeID) (level int, known bool) {
	if p.world.isPaced(peer) && p.world.Restores == 0 && !p.world.changesMembers() { // the release can do neither
		return 0, true
	}
	return 1, true
}

// Call implements node.Transport.
func (p *process) Call(peer traces.NodeID, request []byte, done func([]byte, error)) {
	w, callee, ended := p.world, p.world.everyone[peer].process, false
	end := func(reply []byte, err error) {
		if !ended {
			ended = true
			done(reply, err)
		}
	}
	p.after(callTime, func() { end(nil, errNoReply) })
	asked := p.inspect(request)
	deliver := func(request []byte) {
		if callee.shutOut[p.Self] {
			w.saw("turned away")
			callee.send(p, nil, func([]byte) { p.node.TurnedAway() })
			return
		}
		replied := false
		callee.node.Handle(p.Self, request, func(reply []byte, err error) {
			if replied {
				w.violate(Recovery, "node %d answered one request twice", peer)
			}
			replied = true
			callee.inspect(reply)
			callee.send(p, reply, func(reply []byte) {
				if !ended {
					p.noteFetched(asked, reply)
				}
				end(reply, err)
			})
		})
	}
	if callee.dead { // There is no connection.
		p.after(w.upTo(lagTime), func() { end(nil, node.ErrNotSent) })
		return
	}
	p.send(callee, request, deliver)
	if w.fault(w.Duplication, "duplicate") {
		p.send(callee, request, deliver)
	}
}

// send carries bytes one way, or fails to.
func (p *process) send(to *process, data []byte, deliver func([]byte)) {
	w := p.world
	if p.dead {
		return
	}
	if p.dieAfterSend {
		p.kill()
	}
	if p.side != to.side || w.fault(w.Loss, "loss") {
		return
	}
	delay := w.upTo(w.Latency)
	if w.fault(w.Lag, "lag") {
		delay += w.upTo(lagTime)
	}
	if len(data) > 0 && w.fault(w.Truncation, "truncation") {
		data = data[:w.random.IntN(len(data))]
	}
	to.after(delay, func() { deliver(data) })
}

// inspect holds a frame that a node sends to the rules about bodies. It returns those that the frame asks for.
func (p *process) inspect(data []byte) []wire.BodyRef {
	if p.dead || data == nil {
		return nil
	}
	frame, err := wire.Decode(data)
	if err != nil {
		p.world.violate(traces.Conformance, "node %d sent a %v", p.Self, err)
	}
	switch frame := frame.(type) {
	case *wire.Parcel:
		p.world.saw("body sent with gossip")
		p.inspect(frame.Gossip)
	case *wire.Gossip:
		blocks := frame.Message.Confirmed
		for _, s := range frame.Message.Slots {
			blocks = append(blocks, s.Block)
		}
		for _, e := range frame.Message.Entries {
			blocks = append(blocks, e.Block)
		}
		for _, b := range blocks {
			if !p.bodiesWritten[wire.BodyRef{Height: b.Height, Payload: b.Payload}] {
				p.world.violate(BodyFirst, "node %d vouched for %v, whose body it has never written", p.Self, b)
			}
		}
	case *wire.Fetch:
		if slices.ContainsFunc(frame.Refs, func(ref wire.BodyRef) bool { return p.fetched[ref] }) {
			p.world.saw("body asked for again")
		}
		return frame.Refs
	}
	return nil
}

func (p *process) noteFetched(asked []wire.BodyRef, reply []byte) {
	if asked == nil {
		return
	}
	frame, _ := wire.Decode(reply) // A truncated one brings nothing.
	if bodies, isBodies := frame.(*wire.Bodies); isBodies {
		for _, body := range bodies.Bodies {
			payload := sha256.Sum256(body)
			for _, ref := range asked {
				p.fetched[ref] = p.fetched[ref] || ref.Payload == payload
			}
		}
	}
}
