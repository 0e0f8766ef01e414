package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

func TestRollCallsArriveWholeOrAreRefused(t *testing.T) {
	for _, frame := range []wire.Frame{
		&wire.RollCall{Step: wire.Freeze, Token: 1, Tip: traces.Hash{2}, Pref: traces.Hash{3}, Payload: traces.Hash{4}},
		&wire.RollCall{Step: wire.Thaw},
		&wire.Presence{Token: 1, Height: 2, Tip: traces.Hash{3}, Abstains: true, LossAccepted: true, FrozenFor: traces.Hash{4}, FrozenAt: 5, Obstacle: "none"},
	} {
		decoded, err := wire.Decode(encode(t, frame))
		require.NoError(t, err)
		require.Equal(t, frame, decoded)
	}
	// A zero payload as the marker would end an abstention.
	for _, frame := range []*wire.RollCall{{Step: wire.Freeze}, {Step: wire.Thaw + 1}} {
		_, err := wire.Decode(encode(t, frame))
		require.ErrorIs(t, err, wire.ErrMalformed)
	}
}
