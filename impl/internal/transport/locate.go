package transport

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/becp/becp/traces"
)

var errNoAddress = errors.New("its address is not known yet")

// addressOf returns where to dial a peer. One that the member list gives no
// address is asked after among the connected peers, at each dial, since it may move.
func (t *Transport) addressOf(p *peer) (string, error) {
	if p.configured != "" {
		return p.configured, nil
	}
	for _, informant := range t.informants() {
		l, err := informant.reserve()
		if err != nil {
			continue
		}
		reply, err := t.exchange(informant, l, kindLocate, binary.BigEndian.AppendUint32(nil, uint32(p.id)), handshakeTimeout)
		if address, malformed := netip.ParseAddrPort(string(reply)); err == nil && malformed == nil {
			return address.String(), nil
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.learned == "" {
		return "", errNoAddress
	}
	return p.learned, nil
}

// informants picks a connected bootstrap peer, on whom every node calls first, and another connected peer.
func (t *Transport) informants() []*peer {
	var bootstrap, others []*peer
	for _, i := range rand.Perm(len(t.peers)) {
		if p := t.peers[i]; p.currentAddress() == "" {
			continue
		} else if p.configured != "" {
			bootstrap = append(bootstrap, p)
		} else {
			others = append(others, p)
		}
	}
	return append(bootstrap[:min(1, len(bootstrap))], others[:min(1, len(others))]...)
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
	return []byte(p.currentAddress()), nil
}

// currentAddress returns the address of a working connection, or "".
func (p *peer) currentAddress() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable(time.Now()) == nil {
		return ""
	}
	return p.learned
}
