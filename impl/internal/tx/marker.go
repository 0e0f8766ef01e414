package tx

import (
	"bytes"
	"math/rand/v2"
	"time"
)

// markerPrefix stands where another barrier has its kind and its second.
var markerPrefix = []byte{barrierMark, 0xff, 0xff, 0xff, 0xff}

// MarkerID returns a fresh id for the barrier that ends a node's abstention.
func MarkerID(random *rand.Rand) ID {
	id := FreshID(time.Time{}, random)
	copy(id[:], markerPrefix)
	return id
}

// IsMarker reports whether a barrier must be alone in its block, since a node waits for exactly that payload.
func (id ID) IsMarker() bool { return bytes.HasPrefix(id[:], markerPrefix) }
