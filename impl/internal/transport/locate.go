package transport

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/becp/becp/traces"
)

// sampleSize is the most members that one answer to kindSample names.
const sampleSize = 32

var errNoAddress = errors.New("its address is not known yet")

// addressOf returns where to dial a peer. One that the member list gives no
// address is asked after among the neighbours, since it may move.
func (t *Transport) addressOf(ctx context.Context, p *peer) (string, error) {
	p.mu.Lock()
	configured, learned, failed := p.configured, p.learned, p.problem != ""
	p.mu.Unlock()
	if configured != "" || t.Sparse() && learned != "" && !failed {
		return cmp.Or(configured, learned), nil
	}
	for _, informant := range t.informants() {
		reply, err := t.ask(ctx, informant, kindLocate, binary.BigEndian.AppendUint32(nil, uint32(p.id)), handshakeTimeout)
		if address, ok := informant.translate(string(reply)); err == nil && ok {
			return address, nil
		}
	}
	if learned == "" {
		return "", errNoAddress
	}
	return learned, nil
}

// translate checks an address that the peer has given. A zone names an interface
// of the peer's host, so it becomes the one through which this node reaches the peer.
func (p *peer) translate(text string) (string, bool) {
	address, err := netip.ParseAddrPort(text)
	if ip := address.Addr(); ip.Zone() != "" {
		via, _ := netip.ParseAddrPort(p.currentAddress())
		address = netip.AddrPortFrom(ip.WithZone(via.Addr().Zone()), address.Port())
	}
	return address.String(), err == nil
}

// informants picks a neighbour with a listed address, since every node calls on those first, and another neighbour.
func (t *Transport) informants() (found []*peer) {
	for _, listed := range []bool{true, false} {
		id := t.Pick(rand.Uint64(), func(id traces.NodeID) bool {
			p := t.peer(id)
			return p != nil && p.isListed() == listed
		})
		if p := t.peer(id); p != nil {
			found = append(found, p)
		}
	}
	return found
}

// locate answers another node's addressOf. A node dials from the socket on
// which it listens, so the address that it called from is the one to call.
func (t *Transport) locate(request []byte) ([]byte, error) {
	if len(request) != 4 {
		return nil, errors.New("malformed request for an address")
	}
	p := t.peer(traces.NodeID(binary.BigEndian.Uint32(request)))
	if p == nil {
		return nil, errors.New("request for the address of no member")
	}
	return []byte(t.vouchFor(p)), nil
}

// vouchFor returns an address of the peer that is worth passing on, or "".
func (t *Transport) vouchFor(p *peer) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable(time.Now()) != nil || t.Sparse() && p.problem == "" {
		return p.learned
	}
	return ""
}

// sample answers askForSample with lines of a number and an address: some neighbours, and some other members.
func (t *Transport) sample() (reply []byte) {
	for i := range sampleSize {
		p := t.roster.draw(false)
		if i%2 == 0 {
			p = t.peer(t.Pick(rand.Uint64(), nil))
		}
		if p == nil {
			continue
		}
		if address := t.vouchFor(p); address != "" {
			reply = fmt.Appendf(reply, "%d %s\n", p.id, address)
		}
	}
	return reply
}

// askForSample learns from a neighbour where some members are, and returns them.
func (t *Transport) askForSample(guide *peer) (found []*peer) {
	reply, _ := t.ask(t.ctx, guide, kindSample, nil, handshakeTimeout) // a failure names nobody
	for _, line := range strings.SplitN(string(reply), "\n", sampleSize+1) {
		number, text, _ := strings.Cut(line, " ")
		id, err := strconv.ParseInt(number, 10, 32)
		address, ok := guide.translate(text)
		if p := t.peer(traces.NodeID(id)); err == nil && ok && p != nil {
			p.hint(address)
			found = append(found, p)
		}
	}
	return found
}
