package wire

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/becp/becp/impl/internal/header"
	"github.com/becp/becp/traces"
)

// Version is the version of the wire format that every release reads, and that peers must share.
const Version = 1

// changesVersion adds what changes of members need. A frame has it only if its content does.
const changesVersion = 2

// Limits of a frame.
const (
	MaxMessage = 4 << 20 // bytes in one frame
	MaxItems   = 8192    // in any one list
)

// ErrMalformed marks bytes that are not a frame of this version.
var ErrMalformed = errors.New("malformed frame")

// Frame is a *Gossip, *Parcel, *Fetch, *Bodies, *Offer, *Ack, *Inquiry, *Standing, *RollCall or *Presence.
type Frame interface {
	// content returns the frame's kind, and the value that stands for it in CBOR.
	content() (kind, any)
}

type kind uint8

const (
	kindGossip kind = iota
	kindFetch
	kindBodies
	kindOffer
	kindAck
	kindInquiry
	kindStanding
)

// Gossip is a push, or the pull that answers it.
type Gossip struct {
	ID      traces.MessageID // joins the sender's trace to the receiver's, or is 0
	Message *traces.Message
	Peers   []traces.NodeID // the sender's NCP cache
}

// BodyRef names the body of a block.
type BodyRef struct {
	Height  uint64
	Payload traces.Hash
}

// Fetch asks for bodies that the sender lacks.
type Fetch struct{ Refs []BodyRef }

// Bodies answers a Fetch with those that the peer has, as far as they fit.
// The receiver knows each by its hash.
type Bodies struct{ Bodies [][]byte }

// Offer hands pending transactions to a peer.
type Offer struct {
	Height uint64 // none of them is in the ledger up to here
	Body   []byte
}

// Ack answers an Offer.
type Ack struct{}

// The options are constant and valid, so these cannot fail.
var (
	encoder, _ = cbor.EncOptions{NilContainers: cbor.NilContainerAsEmpty}.EncMode()
	decoder, _ = cbor.DecOptions{
		MaxNestedLevels: 5, MaxArrayElements: MaxItems, MaxMapPairs: 16,
		IndefLength: cbor.IndefLengthForbidden, TagsMd: cbor.TagsForbidden,
	}.DecMode()
)

// A frame is the array [version, kind, content], whose first three bytes are these and the kind.
const (
	arrayOfThree = 0x83
	prefixBytes  = 3
)

// Encode returns the bytes of a frame. It fails only on one over MaxMessage.
func Encode(f Frame) ([]byte, error) {
	k, content := f.content()
	data, err := encoder.Marshal([3]any{versionOf(f), k, content})
	if err == nil && len(data) > MaxMessage {
		return nil, errTooLong(len(data))
	}
	return data, err
}

func versionOf(f Frame) int {
	switch f := f.(type) {
	case *Gossip:
		if headerBytes(f.Message) == header.LongBytes {
			return changesVersion
		}
	case *Inquiry, *Standing:
		return changesVersion
	}
	return Version
}

func errTooLong(size int) error {
	return fmt.Errorf("it has %d bytes, over the message size limit of %d", size, MaxMessage)
}

// Decode reads a frame, and keeps nothing of data. Its errors wrap ErrMalformed.
func Decode(data []byte) (Frame, error) {
	f, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return f, nil
}

func decode(data []byte) (Frame, error) {
	switch {
	case len(data) > MaxMessage:
		return nil, errTooLong(len(data))
	case len(data) <= prefixBytes || data[0] != arrayOfThree:
		return nil, errors.New("it is not an array of version, kind and content")
	case data[1] != Version && data[1] != changesVersion:
		return nil, fmt.Errorf("its wire version is %d, and this release speaks versions %d and %d", data[1], Version, changesVersion)
	}
	switch content := data[prefixBytes:]; kind(data[2]) {
	case kindGossip:
		if data[1] == changesVersion {
			return decodeAs[longGossip](content)
		}
		return decodeAs[gossip](content)
	case kindFetch:
		return decodeAs[fetch](content)
	case kindBodies:
		return decodeAs[bodies](content)
	case kindOffer:
		return decodeAs[offer](content)
	case kindAck:
		return decodeAs[ack](content)
	case kindInquiry:
		return decodeAs[Inquiry](content)
	case kindStanding:
		return decodeAs[Standing](content)
	case kindRollCall:
		return decodeAs[RollCall](content)
	case kindPresence:
		return decodeAs[Presence](content)
	case kindParcel:
		return decodeAs[parcel](content)
	}
	return nil, fmt.Errorf("its kind, %d, is unknown", data[2])
}

func decodeAs[T interface{ frame() (Frame, error) }](content []byte) (Frame, error) {
	const majorArray = 4
	if content[0]>>5 != majorArray {
		return nil, errors.New("its content is not an array")
	}
	var value T
	if err := decoder.Unmarshal(content, &value); err != nil {
		return nil, err
	}
	return value.frame()
}
