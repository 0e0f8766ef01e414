package transport

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// sparseCluster runs members that know the address of node 0 alone.
func sparseCluster(t *testing.T, size int, s shape, change func(*Config)) []*end {
	ends := make([]*end, size)
	for i := range ends {
		ends[i] = start(t, i, ends[0], echo, func(c *Config) {
			for c.shape = s; len(c.Members) < size; {
				c.Members = append(c.Members, memberOf(len(c.Members)))
			}
			change(c)
		})
	}
	return ends
}

func TestNeighboursStayFewAndKeepMixing(t *testing.T) {
	t.Parallel()
	const size, ms = 12, time.Millisecond
	s := shape{mesh: 4, least: 2, most: 4, limit: 8, round: 25 * ms, mixEvery: 200 * ms, stay: 150 * ms, dialEvery: time.Hour, pingAfter: time.Hour}
	ends := sparseCluster(t, size, s, func(*Config) {})
	last := ends[size-1]
	require.True(t, last.Sparse())
	met := map[traces.NodeID]bool{}
	eventually(t, "it meets more peers than it may keep", func() bool {
		for _, e := range ends {
			picked := time.Now() // a link that is leaving waits s.stay for its last call
			if id := e.Pick(rand.Uint64(), nil); id != traces.NoNode {
				if _, err := e.request(id, nil); err != nil && !errors.Is(err, node.ErrNotSent) && time.Since(picked) < s.stay {
					t.Errorf("a call that had left was lost: %v", err)
				} else if e == last {
					met[id] = true
				}
			}
		}
		return len(met) > s.limit
	})
	for _, e := range ends {
		eventually(t, "it has made room", func() bool { return len(e.neighbours.all()) <= s.most+1 })
	}
}

func TestPeersOfLevel0AreNeverSentAway(t *testing.T) {
	s := shape{mesh: 1, most: 1, limit: 2, round: time.Hour, mixEvery: time.Hour, dialEvery: time.Hour, pingAfter: time.Hour}
	ends := sparseCluster(t, 5, s, func(c *Config) { c.level0 = c.Self > 1 })
	a := ends[0]
	eventually(t, "all have called", func() bool { return a.Connected() == 4 })
	a.trim(a.inspect(time.Now()), time.Now().Add(time.Minute))
	require.False(t, a.isFull())

	counts := map[traces.NodeID]int{}
	for random := range uint64(3000) {
		counts[a.Pick(random, func(id traces.NodeID) bool { return id != 2 })]++
	}
	require.Len(t, counts, 3)
	for _, id := range []traces.NodeID{1, 3, 4} {
		require.InDelta(t, 1000, counts[id], 120)
	}
}

func TestAFullNodeLetsNoMoreIn(t *testing.T) {
	t.Parallel()
	s := shape{mesh: 1, most: 1, limit: 1, round: time.Hour, mixEvery: time.Hour, dialEvery: time.Hour, pingAfter: time.Hour}
	small := func(c *Config) { c.shape = s }
	a := start(t, 0, nil, echo, small)
	b := start(t, 1, a, echo, small)
	b.reach(t, 0)
	c := start(t, 2, a, echo, small)
	eventually(t, "it is refused", func() bool { return c.Peers()[0].Problem != "" })
	require.Equal(t, 1, a.Connected())
	require.NoError(t, b.Close())
	_, err := c.Probe(t.Context(), 0)
	require.NoError(t, err)
}

func TestDialsOnDemandAreRationed(t *testing.T) {
	var a allowance
	now := time.Now()
	granted := func(after time.Duration) (count int) {
		for now = now.Add(after); a.take(now, time.Second, 8); {
			count++
		}
		return count
	}
	require.Equal(t, []int{8, 0, 1, 8}, []int{granted(0), granted(time.Second - 1), granted(1), granted(time.Hour)})
}

func TestALongListCostsNoConnections(t *testing.T) {
	const size = 100_000
	long := func(c *Config) {
		for len(c.Members) < size {
			key := make(ed25519.PublicKey, ed25519.PublicKeySize)
			binary.BigEndian.PutUint32(key, uint32(len(c.Members)))
			c.Members = append(c.Members, Member{Key: key})
		}
	}
	a := start(t, 0, nil, echo, long)
	start(t, 1, a, echo).reach(t, 0)
	for id := range traces.NodeID(size) {
		a.Ready(id)
	}
	require.LessOrEqual(t, int(a.dials.Load()), 3*defaultShape.least)
	require.EqualValues(t, 1, a.Pick(0, nil))
	require.Len(t, a.Neighbours(), 1)

	for members, sparse := range map[int]bool{33: false, 34: true} {
		require.Equal(t, sparse, listen(t, 0, nil, func(c *Config) { c.Members = a.cfg.Members[:members] }).Sparse())
	}
}
