package wire

import (
	"errors"
	"slices"
)

// kindParcel is unknown to release 87d7c07, which refuses it.
const kindParcel kind = 16

// Parcel is a push or a pull together with bodies that its receiver would
// otherwise have to fetch. Send it only to a peer that has announced that it reads one.
type Parcel struct {
	Gossip []byte // an encoded *Gossip
	Bodies [][]byte
}

type parcel struct {
	_      struct{} `cbor:",toarray"`
	Gossip []byte
	Bodies [][]byte
}

func (p *Parcel) content() (kind, any) {
	return kindParcel, &parcel{Gossip: p.Gossip, Bodies: p.Bodies}
}

func (w parcel) frame() (Frame, error) {
	if slices.ContainsFunc(w.Bodies, func(body []byte) bool { return len(body) == 0 }) {
		return nil, errEmptyBody
	}
	return &Parcel{w.Gossip, w.Bodies}, nil
}

// Open decodes the gossip in a parcel.
func (p *Parcel) Open() (*Gossip, error) {
	frame, err := Decode(p.Gossip)
	gossip, isGossip := frame.(*Gossip)
	if err == nil && !isGossip {
		err = errors.Join(ErrMalformed, errors.New("the parcel holds no push or pull"))
	}
	return gossip, err
}
