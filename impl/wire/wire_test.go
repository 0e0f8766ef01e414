package wire_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

// samples are the frames of testdata/v1.hex, in order.
func samples() []wire.Frame {
	first := core.NewBlock(1, 2, 1_700_000_000, core.Genesis().Hash, traces.Hash{1})
	second := core.NewBlock(2, 0, 1_700_000_001, first.Hash, traces.Hash{2})
	return []wire.Frame{
		&wire.Gossip{ID: 77, Message: &traces.Message{
			Kind: traces.Push, From: 1, To: 2, Confirmed: []*traces.Block{first},
			Slots: []traces.Slot{{Block: second, Round: 3, Lock: 2, Voters: traces.Voters{0b101}}},
		}},
		&wire.Gossip{Peers: []traces.NodeID{0, 70_000}, Message: &traces.Message{
			Kind: traces.Pull, From: 300, V: 1 << 39, W: 5,
			Entries: []traces.Entry{{Block: first, ParentProposer: traces.NoNode, Phase: traces.Agreement, Mass: traces.Mass{VP: 1, WP: 2, VA: 3, WA: 4}}},
		}},
		&wire.Fetch{Refs: []wire.BodyRef{{Height: 2, Payload: traces.Hash{2}}}},
		&wire.Bodies{Bodies: [][]byte{[]byte("one"), []byte("two")}},
		&wire.Offer{Height: 9, Body: []byte("body")},
		&wire.Ack{},
	}
}

func encode(t require.TestingT, f wire.Frame) []byte {
	data, err := wire.Encode(f)
	require.NoError(t, err)
	return data
}

// samplesOfVersion2 are the frames of testdata/v2.hex.
func samplesOfVersion2() []wire.Frame {
	first := core.NewBlock(1, 2, 1_700_000_000, core.Genesis().Hash, traces.Hash{1})
	second := core.NewChangeBlock(2, 0, 1_700_000_001, first.Hash, traces.Hash{2}, traces.Change{Kind: traces.Remove, Node: 258})
	return []wire.Frame{
		&wire.Gossip{ID: 77, Message: &traces.Message{
			Kind: traces.Push, From: 1, To: 2, Confirmed: []*traces.Block{first},
			Slots: []traces.Slot{{Block: second, Round: 3, Lock: 2, Voters: traces.Voters{0b101}}},
		}},
		&wire.Inquiry{Leave: true},
		&wire.Standing{Height: 9, Abstains: true, Owed: 3},
	}
}

func TestVersion1Samples(t *testing.T) { checkSamples(t, "testdata/v1.hex", samples()) }
func TestVersion2Samples(t *testing.T) { checkSamples(t, "testdata/v2.hex", samplesOfVersion2()) }

func TestParcelSample(t *testing.T) {
	checkSamples(t, "testdata/parcel.hex", []wire.Frame{&wire.Parcel{Gossip: encode(t, samples()[0]), Bodies: [][]byte{[]byte("one"), []byte("two")}}})
}

func checkSamples(t *testing.T, path string, frames []wire.Frame) {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	lines := strings.Fields(string(text))
	require.Len(t, lines, len(frames))
	for i, frame := range frames {
		data, err := hex.DecodeString(lines[i])
		require.NoError(t, err)
		assert.Equal(t, data, encode(t, frame))
		decoded, err := wire.Decode(data)
		require.NoError(t, err)
		clear(data)
		assert.Equal(t, frame, decoded)
	}
}

func drawGossip(t *rapid.T) *wire.Gossip {
	number := func() uint64 { return rapid.Uint64().Draw(t, "number") }
	id := func() traces.NodeID { return traces.NodeID(rapid.Int32().Draw(t, "node")) }
	count := func(most int) int { return rapid.IntRange(0, most).Draw(t, "count") }
	block := func() *traces.Block {
		return core.NewBlock(number(), id(), number(), traces.Hash{byte(number())}, traces.Hash{31: byte(number())})
	}
	m := &traces.Message{Kind: traces.MessageKind(count(1)), From: id(), To: id(), V: number(), W: number()}
	g := &wire.Gossip{ID: traces.MessageID(number()), Message: m}
	changing := func() *traces.Block {
		b := block()
		if count(5) < 5 {
			return b
		}
		return core.NewChangeBlock(b.Height, b.Proposer, b.Time, b.Parent, b.Payload, traces.Change{Kind: traces.Add + traces.ChangeKind(count(3)), Node: id()})
	}
	for range count(4) {
		m.Confirmed = append(m.Confirmed, changing())
	}
	for range count(4) {
		m.Entries = append(m.Entries, traces.Entry{
			Block: block(), ParentProposer: id(), Phase: traces.Phase(count(2)),
			Mass: traces.Mass{VP: number(), WP: number(), VA: number(), WA: number()},
		})
	}
	words := rapid.SampledFrom([]int{1, 2, 24, 9000}).Draw(t, "words")
	for range count(3) {
		voters := make(traces.Voters, words)
		voters[words-1] = number()
		m.Slots = append(m.Slots, traces.Slot{Block: changing(), Round: number(), Lock: number(), Voters: voters})
	}
	for range count(core.MaxPeers) {
		g.Peers = append(g.Peers, id())
	}
	return g
}

func TestGossipRoundTripsAndHasItsSize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGossip(t)
		data := encode(t, g)
		require.Len(t, data, wire.Size(g))
		decoded, err := wire.Decode(data)
		require.NoError(t, err)
		require.Equal(t, g, decoded)
	})
}

func TestDecodeComputesHashes(t *testing.T) {
	forged := traces.Block{Height: 1, Hash: traces.Hash{0xbd}}
	decoded, err := wire.Decode(encode(t, &wire.Gossip{Message: &traces.Message{Confirmed: []*traces.Block{&forged}}}))
	require.NoError(t, err)
	assert.Equal(t, core.NewBlock(1, 0, 0, traces.Hash{}, traces.Hash{}), decoded.(*wire.Gossip).Message.Confirmed[0])
}

func TestDecodeRefuses(t *testing.T) {
	tooManyBlocks := &traces.Message{}
	for range traces.MaxCatchUp + 1 {
		tooManyBlocks.Confirmed = append(tooManyBlocks.Confirmed, core.Genesis())
	}
	for cause, data := range map[string][]byte{
		"not an array of version":         nil,
		"wire version is 3":               {0x83, 3, 4, 0x80},
		"kind, 9, is unknown":             {0x83, 1, 9, 0x80},
		"content is not an array":         {0x83, 1, 0, 0xf6},
		"extraneous data":                 {0x83, 1, 4, 0x80, 0},
		"unexpected EOF":                  {0x83, 1, 2, 0x81, 0x5a, 0x7f, 0xff, 0xff, 0xff},
		"exceeded max number of elements": {0x83, 1, 2, 0x9a, 0x7f, 0xff, 0xff, 0xff},
		"exceeded max nested level":       append([]byte{0x83, 1, 2}, bytes.Repeat([]byte{0x81}, 1000)...),
		"indefinite-length":               {0x83, 1, 2, 0x9f, 0xff},
		"a hash has 1 bytes":              {0x83, 1, 1, 0x81, 0x82, 1, 0x41, 0},
		"a body is empty":                 {0x83, 1, 2, 0x81, 0x40},
		"not whole records":               {0x83, 1, 0, 0x8b, 0, 0, 0, 0, 0, 0, 0, 0x41, 0, 0x40, 0x40, 0x40},
		"message size limit":              make([]byte, wire.MaxMessage+1),
		"65 confirmed blocks":             encode(t, &wire.Gossip{Message: tooManyBlocks}),
		"101 peers":                       encode(t, &wire.Gossip{Message: &traces.Message{}, Peers: make([]traces.NodeID, 101)}),
	} {
		frame, err := wire.Decode(data)
		assert.Nil(t, frame)
		assert.ErrorIs(t, err, wire.ErrMalformed)
		assert.ErrorContains(t, err, cause)
	}
	_, err := wire.Encode(&wire.Offer{Body: make([]byte, wire.MaxMessage)})
	assert.ErrorContains(t, err, "message size limit")
}

func FuzzDecode(f *testing.F) {
	fuzztest.Prepare(f)
	for _, frame := range append(samples(), samplesOfVersion2()...) {
		f.Add(encode(f, frame))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := wire.Decode(data)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrMalformed)
			return
		}
		shortest := encode(t, frame)
		again, err := wire.Decode(shortest)
		require.NoError(t, err)
		require.Equal(t, shortest, encode(t, again))
		if g, isGossip := frame.(*wire.Gossip); isGossip {
			require.Len(t, shortest, wire.Size(g))
			require.Equal(t, frame, again)
		}
	})
}

func BenchmarkSize(b *testing.B) {
	g := samples()[1].(*wire.Gossip)
	b.ReportAllocs()
	for b.Loop() {
		wire.Size(g)
	}
}
