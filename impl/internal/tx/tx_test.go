package tx

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/internal/fuzztest"
)

func unpack(b *Body) (txs []Tx) {
	for _, t := range b.All() {
		txs = append(txs, t)
	}
	return txs
}

func TestIDs(t *testing.T) {
	// Every release must give a key the same id, or a retry across an upgrade is confirmed twice.
	assert.Equal(t, "f3c958db9532d91378adb7a003ce91e5", KeyedID("order-17").String())

	random, now := rand.New(rand.NewPCG(1, 1)), time.Unix(1_700_000_000, 0)
	first := FreshID(now, random)
	assert.NotEqual(t, first, FreshID(now, random))
	assert.Negative(t, first.Compare(FreshID(now.Add(time.Second), random)))
	assert.False(t, first.IsBarrier())
	assert.True(t, BarrierID(now, random).IsBarrier())

	var parsed ID
	require.NoError(t, parsed.UnmarshalText([]byte(first.String())))
	assert.Equal(t, first, parsed)
	assert.ErrorContains(t, parsed.UnmarshalText([]byte("abc")), "32 hexadecimal digits, not 3")
	assert.ErrorContains(t, parsed.UnmarshalText(slices.Repeat([]byte("x"), 32)), "is hexadecimal")
}

func TestBarriersGoLast(t *testing.T) {
	barrier, empty, full := Tx{ID{barrierMark}, []byte{}}, Tx{ID{keyedBit}, []byte{}}, Tx{ID{}, []byte("hello")}
	body := NewBody([]Tx{barrier, empty, full})
	parsed, err := ParseBody(body.Bytes)
	require.NoError(t, err)
	assert.Equal(t, body, parsed)
	assert.Equal(t, []Tx{empty, full, barrier}, unpack(parsed))
}

func TestParseBodyRefuses(t *testing.T) {
	plain, barrier := NewBody([]Tx{{Data: []byte("x")}}).Bytes, NewBody([]Tx{{ID: ID{barrierMark}}}).Bytes
	for cause, data := range map[string][]byte{
		"it is empty":                nil,
		"transaction 0 is cut short": plain[:len(plain)-1],
		"transaction 1 is cut short": slices.Concat(plain, []byte{0}),
		"follows a barrier":          slices.Concat(barrier, plain),
		"limit of 8192 transactions": slices.Repeat(plain, MaxBodyTxs+1),
		"transaction size limit":     NewBody([]Tx{{Data: make([]byte, MaxBytes+1)}}).Bytes,
		"block size limit":           make([]byte, MaxBodyBytes+1),
	} {
		_, err := ParseBody(data)
		assert.ErrorContains(t, err, cause)
	}
}

func FuzzParseBody(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add(NewBody([]Tx{{KeyedID("k"), []byte("hello")}, {ID: ID{barrierMark}}}).Bytes)
	f.Fuzz(func(t *testing.T, data []byte) {
		if body, err := ParseBody(data); err == nil {
			require.Equal(t, body, NewBody(unpack(body)))
		}
	})
}
