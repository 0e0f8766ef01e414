package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

type fetch []bodyRef

type bodyRef struct {
	_       struct{} `cbor:",toarray"`
	Height  uint64
	Payload []byte
}

func (f *Fetch) content() (kind, any) {
	w := make(fetch, len(f.Refs))
	for i := range f.Refs {
		w[i] = bodyRef{Height: f.Refs[i].Height, Payload: f.Refs[i].Payload[:]}
	}
	return kindFetch, w
}

func (w fetch) frame() (Frame, error) {
	f := &Fetch{}
	for _, ref := range w {
		if len(ref.Payload) != len(traces.Hash{}) {
			return nil, fmt.Errorf("a hash has %d bytes", len(ref.Payload))
		}
		f.Refs = append(f.Refs, BodyRef{ref.Height, traces.Hash(ref.Payload)})
	}
	return f, nil
}

type bodies [][]byte

func (b *Bodies) content() (kind, any) { return kindBodies, b.Bodies }

func (w bodies) frame() (Frame, error) {
	if slices.ContainsFunc(w, func(body []byte) bool { return len(body) == 0 }) {
		return nil, errEmptyBody
	}
	return &Bodies{w}, nil
}

var errEmptyBody = errors.New("a body is empty")

type offer struct {
	_      struct{} `cbor:",toarray"`
	Height uint64
	Body   []byte
}

func (o *Offer) content() (kind, any) { return kindOffer, &offer{Height: o.Height, Body: o.Body} }

func (w offer) frame() (Frame, error) {
	if len(w.Body) == 0 {
		return nil, errEmptyBody
	}
	return &Offer{w.Height, w.Body}, nil
}

type ack struct {
	_ struct{} `cbor:",toarray"`
}

func (*Ack) content() (kind, any) { return kindAck, &ack{} }
func (ack) frame() (Frame, error) { return &Ack{}, nil }
