package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/quic-go/quic-go"
)

// A stream holds one frame each way: a kind, a big-endian 32-bit length, and that many bytes.
type kind byte

const (
	kindMessage kind = iota + 1 // for the Handler, or its reply
	kindLocate                  // a node's number, or its address
	kindBarrier                 // empty, or the reply of Config.Barrier
	kindMet                     // empty, or 1 if the caller has been met as a member; it also serves as a ping
	// The rest need level 1.
	kindSample // empty, or where some members are
	kindLeave  // empty: the caller is about to close the connection
	kindLane   // empty: the stream goes on as a lane
	kindEnd

	frameHeader = 5
)

// badFrame is a fault of the sender, as opposed to one of the network.
type badFrame struct{ cause string }

func (b *badFrame) Error() string { return b.cause }

func (t *Transport) checkSize(size int64) error {
	if size > int64(t.cfg.MaxMessage) {
		return &badFrame{fmt.Sprintf("a message of %d bytes is over the message size limit of %d", size, t.cfg.MaxMessage)}
	}
	return nil
}

// writeFrame sends a frame and ends this direction of the stream.
func (t *Transport) writeFrame(stream *quic.Stream, k kind, body []byte) error {
	if err := t.checkSize(int64(len(body))); err != nil {
		return err
	}
	// The header goes with the start of the body, so that a small message takes one packet.
	start := min(len(body), 1024)
	first := binary.BigEndian.AppendUint32(append(make([]byte, 0, frameHeader+start), byte(k)), uint32(len(body)))
	if _, err := stream.Write(append(first, body[:start]...)); err != nil {
		return err
	}
	if _, err := stream.Write(body[start:]); err != nil {
		return err
	}
	t.counters.sentBytes.Add(uint64(len(body)))
	return stream.Close()
}

func (t *Transport) readFrame(stream io.Reader) (kind, []byte, error) {
	var header [frameHeader]byte
	if _, err := io.ReadFull(stream, header[:]); err != nil {
		return 0, nil, err
	}
	k, size := kind(header[0]), binary.BigEndian.Uint32(header[1:])
	if k < kindMessage || k >= kindEnd {
		return 0, nil, &badFrame{fmt.Sprintf("unknown kind of frame %d", k)}
	}
	if err := t.checkSize(int64(size)); err != nil {
		return 0, nil, err
	}
	if k == kindLane && size == 0 {
		return k, nil, nil
	}
	// Asking for one byte more reads the end of the stream, which is what frees it.
	body := make([]byte, size+1)
	switch n, err := io.ReadFull(stream, body); {
	case err == nil:
		return 0, nil, &badFrame{"bytes follow the message"}
	case n < int(size) || !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return 0, nil, err
	}
	t.counters.receivedBytes.Add(uint64(size))
	return k, body[:size], nil
}
