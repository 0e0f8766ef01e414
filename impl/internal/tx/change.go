package tx

import (
	"bytes"

	"github.com/fxamacker/cbor/v2"

	"github.com/becp/becp/traces"
)

// MaxRequestBytes bounds the data of a Request.
const MaxRequestBytes = 4096

// requestMark begins the data of a barrier that is a Request.
const requestMark = "change\x00"

// Contact is what the other members need in order to talk to a member. Only the transport reads it.
type Contact struct {
	_       struct{} `cbor:",toarray"`
	Key     []byte
	Address string
	Voucher []byte
}

// Request asks for a change of members. It travels as the data of a barrier, so it is spread, handed
// over and confirmed once like any transaction, and no client is shown it.
type Request struct {
	_    struct{} `cbor:",toarray"`
	Kind traces.ChangeKind
	Node traces.NodeID
	// Since is the height of the last change that the asker knew of. After a later one the request is void.
	// Otherwise two removals that each leave a quorum could together leave none.
	Since   uint64
	Contact Contact // of a node to add
}

// Change returns what the block that grants the request carries.
func (r *Request) Change() traces.Change { return traces.Change{Kind: r.Kind, Node: r.Node} }

// Data returns the data of the barrier that carries the request.
func (r *Request) Data() []byte {
	data, _ := cbor.Marshal(r) // it holds only integers and strings
	return append([]byte(requestMark), data...)
}

// Request returns the first request in the body that was made since the given change, or nil.
// The block of the body grants that one, and no other.
func (b *Body) Request(since uint64) *Request {
	for _, t := range b.All() {
		if !t.ID.IsBarrier() || len(t.Data) > MaxRequestBytes {
			continue
		}
		if data, marked := bytes.CutPrefix(t.Data, []byte(requestMark)); marked {
			r := new(Request)
			if cbor.Unmarshal(data, r) == nil && r.Since == since && r.Kind >= traces.Add && r.Kind <= traces.Remove {
				return r
			}
		}
	}
	return nil
}
