package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

func TestRollCallsArriveWholeOrAreRefused(t *testing.T) {
	for _, frame := range []wire.Frame{
		&wire.RollCall{Step: wire.Freeze, Token: 1, Tip: traces.Hash{2}, Plan: wire.Plan{Parent: traces.Hash{3}, Height: 4, Time: 5, Barrier: [16]byte{6}}, Fresh: true},
		&wire.RollCall{Step: wire.Thaw},
		&wire.Presence{Token: 1, Height: 2, Tip: traces.Hash{3}, Abstains: true, LossAccepted: true, FrozenFor: wire.Plan{Height: 4}, Obstacle: "none"},
	} {
		decoded, err := wire.Decode(encode(t, frame))
		require.NoError(t, err)
		require.Equal(t, frame, decoded)
	}
	for _, frame := range []*wire.RollCall{{Step: wire.Freeze}, {Step: wire.Thaw + 1}} {
		_, err := wire.Decode(encode(t, frame))
		require.ErrorIs(t, err, wire.ErrMalformed)
	}
}
