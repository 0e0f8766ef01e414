package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

func TestAMemberIsAddedAndRemoved(t *testing.T) {
	t.Parallel()
	const newcomer = 77
	a := start(t, 0, nil, echo)
	turnedAway := make(chan traces.NodeID, 100)
	b := start(t, newcomer, a, echo, func(c *Config) { c.TurnedAway = func(by traces.NodeID) { turnedAway <- by } })
	a.log.await(t, "reason=stranger")
	require.NoError(t, a.Add(newcomer, memberOf(newcomer)))
	b.reach(t, 0)
	a.reach(t, newcomer)
	require.Len(t, a.Peers(), 3)
	require.Empty(t, turnedAway)

	a.Remove(newcomer)
	a.Remove(newcomer)
	_, err := b.request(0, nil)
	require.Error(t, err)
	_, err = a.request(newcomer, nil)
	require.ErrorIs(t, err, node.ErrNotSent)
	require.Equal(t, traces.NoNode, a.Pick(1, nil))
	require.Len(t, a.Peers(), 2)
	require.Zero(t, a.Connected())
	require.EqualValues(t, 0, <-turnedAway, "its connection is closed")
	require.EqualValues(t, 0, <-turnedAway, "and so is the next")
	a.log.await(t, `reason="removed member"`)
	require.Empty(t, a.neighbours.all())

	witnesses, err := WhoHasMet(t.Context(), b.cfg)
	require.NoError(t, err)
	require.Equal(t, []traces.NodeID{0}, witnesses)
}

func TestNoNumberOrKeyIsUsedTwice(t *testing.T) {
	a := listen(t, 0, nil)
	a.Remove(2)
	require.NoError(t, a.Add(0, memberOf(0)))
	require.NoError(t, a.Add(1, Member{memberOf(1).Key, "first:1"}))
	require.NoError(t, a.Add(1, Member{memberOf(1).Key, "second:1"}))
	require.Equal(t, []PeerStatus{{Node: 1, Address: "first:1"}}, a.Neighbours())
	for want, err := range map[string]error{
		"the key of node 1": a.Add(5, memberOf(1)), "the key of node 2": a.Add(5, memberOf(2)),
		"has another key": a.Add(1, memberOf(5)), "was removed": a.Add(2, memberOf(2)),
		"node -1": a.Add(-1, memberOf(5)), "31 bytes": a.Add(5, Member{Key: memberOf(5).Key[1:]}),
	} {
		require.ErrorContains(t, err, want)
	}
}

func TestPeersOfTwoLevelsWorkTogether(t *testing.T) {
	a := start(t, 0, nil, echo)
	_, known := a.LevelOf(1)
	require.False(t, known)
	old := start(t, 1, a, echo, func(c *Config) { c.level0 = true })
	start(t, 2, a, echo)
	for id, want := range []int{Level, 0, Level} {
		level, err := a.Probe(t.Context(), traces.NodeID(id))
		require.NoError(t, err)
		require.Equal(t, want, level)
	}
	old.reach(t, 2)

	require.NoError(t, old.Close())
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := a.Probe(ctx, 1)
	require.ErrorContains(t, err, "node 1 does not answer")
	level, known := a.LevelOf(1)
	require.True(t, known && level == 0)

	start(t, 1, a, echo).reach(t, 0)
	level, _ = a.LevelOf(1)
	require.Equal(t, Level, level, "after its upgrade")
}

func TestOnlyAnExactIdentityPasses(t *testing.T) {
	a := listen(t, 0, nil)
	a.Remove(2)
	certificate := func(change func(*Config)) *x509.Certificate {
		cfg := a.cfg
		cfg.Key = keyOf(1)
		change(&cfg)
		signed, err := newCertificate(&cfg)
		require.NoError(t, err)
		parsed, err := x509.ParseCertificate(signed.Certificate[0])
		require.NoError(t, err)
		return parsed
	}
	member, outsider := certificate(func(*Config) {}), certificate(func(c *Config) { c.Key = keyOf(9) })
	edited := func(change func(*x509.Certificate)) *x509.Certificate {
		c := certificate(func(*Config) {})
		change(c)
		return c
	}
	type chain = []*x509.Certificate
	for i, c := range []struct {
		reason string
		shown  chain
	}{
		{"", chain{member}},
		{"", chain{member, outsider}},
		{stranger, chain{outsider, member}},
		{stranger, nil},
		{stranger, chain{edited(func(c *x509.Certificate) { c.PublicKey.(ed25519.PublicKey)[31] ^= 1 })}},
		{stranger, chain{edited(func(c *x509.Certificate) { c.PublicKey = []byte(memberOf(1).Key) })}},
		{stranger, chain{edited(func(c *x509.Certificate) { c.URIs = nil })}},
		{stranger, chain{edited(func(c *x509.Certificate) { c.URIs = append(c.URIs, &url.URL{}) })}},
		{stranger, chain{edited(func(c *x509.Certificate) { c.URIs[0].Scheme += "s" })}},
		{wrongCluster, chain{edited(func(c *x509.Certificate) { c.URIs[0].Path = "" })}},
		{wrongCluster, chain{edited(func(c *x509.Certificate) { c.URIs[0].Path += "0" })}},
		{wrongCluster, chain{certificate(func(c *Config) { c.Cluster[31] ^= 1 })}},
		{otherWire, chain{certificate(func(c *Config) { c.Wire = 0 })}},
		{otherWire, chain{certificate(func(c *Config) { c.Wire = 10 })}},
		{otherRules, chain{certificate(func(c *Config) { c.Rules = "quoru" })}},
		{otherRules, chain{certificate(func(c *Config) { c.Rules = "quorum " })}},
		{wrongNode, chain{certificate(func(c *Config) { c.Key = keyOf(0) })}},
		{removedMember, chain{certificate(func(c *Config) { c.Key = keyOf(2) })}},
	} {
		p, refused := a.identify(tls.ConnectionState{PeerCertificates: c.shown})
		if c.reason == "" {
			require.Same(t, a.peer(1), p, i)
		} else {
			require.NotNil(t, refused, i)
			require.Equal(t, c.reason, refused.reason, i)
		}
	}
}

func TestEachPlaceIsFreedHoweverACallEnds(t *testing.T) {
	arrived := make(chan struct{}, 1)
	a := start(t, 0, nil, func(ctx context.Context, _ traces.NodeID, request []byte) ([]byte, error) {
		switch string(request) {
		case "fail":
			return nil, errors.New("failed")
		case "large":
			return make([]byte, 101), nil
		case "hang":
			arrived <- struct{}{}
			<-ctx.Done()
		}
		return make([]byte, 100), nil
	})
	b := start(t, 1, a, echo, func(c *Config) { c.MaxMessage = 100 })
	b.reach(t, 0)
	for _, request := range []string{"fail", "large", string(make([]byte, 101))} {
		for range 2*maxCalls + 1 { // more than there are streams
			var err error
			eventually(t, "a stream is free", func() bool {
				_, err = b.request(0, []byte(request))
				return !errors.Is(err, node.ErrNotSent)
			})
			require.Error(t, err)
		}
	}
	b.reach(t, 0)
	b.Call(0, []byte("hang"), func([]byte, error) {})
	<-arrived
	caller, callee := b.peer(0), a.peer(1)
	require.NoError(t, b.Close())
	start(t, 2, a, echo, func(c *Config) { c.Rules = "other" })
	a.log.await(t, otherRules)
	eventually(t, "all is given back", func() bool {
		callee.mu.Lock()
		defer callee.mu.Unlock()
		return caller.calls == 0 && callee.serving == 0 && a.handshakes.Load() == 0 && len(a.neighbours.all()) == 0
	})
}

func TestHandshakesAreBounded(t *testing.T) {
	a := listen(t, 0, nil)
	ctx, cancel := context.WithCancel(t.Context())
	for i := range maxHandshakes + 1 {
		_, err := a.admit(ctx, nil)
		require.Equal(t, i == maxHandshakes, err != nil)
	}
	cancel()
	eventually(t, "their places are freed", func() bool { return a.handshakes.Load() == 0 })
}

func TestANodeCallsTheWitnessesThatAVisitorAsks(t *testing.T) {
	a := listen(t, 3, nil)
	for _, id := range []int{4, 5, 6} {
		require.NoError(t, a.Add(traces.NodeID(id), Member{memberOf(id).Key, "unused:1"}))
	}
	ids := func(self traces.NodeID, count int) (ids []traces.NodeID) {
		for p := range slices.Values(a.roster.witnesses(self, count)) {
			ids = append(ids, p.id)
		}
		return ids
	}
	require.Equal(t, []traces.NodeID{4, 5}, ids(3, 2))
	require.Equal(t, []traces.NodeID{6, 4, 5}, ids(5, 9))
	require.Equal(t, []traces.NodeID{4}, ids(7, 1))
}
