package transport

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

const (
	patience   = 30 * time.Second
	maxMessage = 1 << 20
)

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) await(t *testing.T, want string) {
	t.Helper()
	require.Eventually(t, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return strings.Contains(b.text.String(), want)
	}, patience, time.Millisecond, "the log never said %s", want)
}

func keyOf(n int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(n)}, ed25519.SeedSize))
}

func memberOf(n int) Member { return Member{Key: keyOf(n).Public().(ed25519.PublicKey)} }

func echo(_ context.Context, from traces.NodeID, request []byte) ([]byte, error) {
	return append([]byte{byte(from)}, request...), nil
}

type end struct {
	*Transport
	log *logBuffer
}

// start runs a member of three, which knows the address of node 0 if first is given.
func start(t testing.TB, self int, first *end, handler Handler, changes ...func(*Config)) *end {
	t.Helper()
	e := listen(t, self, first, changes...)
	require.NoError(t, e.Start(handler))
	return e
}

func listen(t testing.TB, self int, first *end, changes ...func(*Config)) *end {
	t.Helper()
	log := new(logBuffer)
	cfg := Config{
		Listen: "127.0.0.1:0", Self: traces.NodeID(self), Key: keyOf(self), Members: []Member{memberOf(0), memberOf(1), memberOf(2)},
		Cluster: traces.Hash{1}, Rules: "quorum", Wire: 1, MaxMessage: maxMessage, Logger: slog.New(slog.NewTextHandler(log, nil)),
	}
	if first != nil {
		cfg.Members[0].Address = first.socket.LocalAddr().String()
	}
	for _, change := range changes {
		change(&cfg)
	}
	tr, err := Listen(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = tr.Close() })
	return &end{tr, log}
}

func (e *end) request(to traces.NodeID, request []byte) (reply []byte, err error) {
	done := make(chan struct{})
	e.Call(to, request, func(r []byte, e error) {
		reply, err = r, e
		close(done)
	})
	<-done
	return reply, err
}

func (e *end) reach(t testing.TB, to traces.NodeID) {
	t.Helper()
	require.Eventually(t, func() bool {
		_, err := e.request(to, nil)
		return err == nil
	}, patience, time.Millisecond)
}

// kill ends a transport without a word to its peers.
func (e *end) kill() {
	_ = e.socket.Close()
	_ = e.Close()
}

func TestCallsGoBothWaysOnOneConnection(t *testing.T) {
	a := start(t, 0, nil, echo)
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	for _, size := range []int{0, 1, 1023, 1024, 1025, maxMessage - 1} {
		request := bytes.Repeat([]byte{7}, size)
		reply, err := b.request(0, request)
		require.NoError(t, err)
		require.Equal(t, append([]byte{1}, request...), reply)
		reply, err = a.request(1, request)
		require.NoError(t, err)
		require.Equal(t, append([]byte{0}, request...), reply)
	}
}

func TestFinishedStreamsAreFreed(t *testing.T) {
	a := start(t, 0, nil, echo)
	b := start(t, 1, a, echo)
	for range 5 * maxCalls {
		b.reach(t, 0)
	}
}

func TestBothSidesLogWhyAPeerIsRefused(t *testing.T) {
	for reason, change := range map[string]func(*Config){
		otherWire:    func(c *Config) { c.Wire = 2 },
		wrongCluster: func(c *Config) { c.Cluster = traces.Hash{2} },
		otherRules:   func(c *Config) { c.Rules = "quorum (agreement-quorum 0.1)" },
	} {
		t.Run(reason, func(t *testing.T) {
			a := start(t, 0, nil, echo)
			b := start(t, 1, a, echo, change)
			a.log.await(t, `msg="peer refused" reason="`+reason)
			b.log.await(t, `msg="peer refused" reason="`+reason)
			require.False(t, a.Ready(1))
			require.False(t, b.Ready(0))
		})
	}
}

func TestAStrangerIsRefusedAsCaller(t *testing.T) {
	a := start(t, 0, nil, func(context.Context, traces.NodeID, []byte) ([]byte, error) {
		t.Error("a stranger was served")
		return nil, nil
	})
	b := start(t, 1, a, echo, func(c *Config) { c.Key = keyOf(9) })
	a.log.await(t, "reason=stranger")
	_, err := b.request(0, nil)
	require.Error(t, err)
	require.False(t, a.Peers()[0].Connected)
}

func TestAStrangerIsRefusedAsListener(t *testing.T) {
	a := start(t, 0, nil, echo, func(c *Config) { c.Key = keyOf(9) })
	b := start(t, 1, a, echo)
	b.log.await(t, "reason=stranger")
	require.False(t, b.Ready(0))
}

func TestAMemberAtAnothersAddressIsRefused(t *testing.T) {
	b := start(t, 1, start(t, 2, nil, echo), echo)
	b.log.await(t, "node 2 answers at the address of node 0")
	require.False(t, b.Ready(0))
}

func TestOversizedMessagesAreRefusedAtBothEnds(t *testing.T) {
	a := start(t, 0, nil, echo, func(c *Config) { c.MaxMessage = 100 })
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	_, err := b.request(0, make([]byte, maxMessage+1))
	require.ErrorContains(t, err, "message size limit")
	_, err = b.request(0, make([]byte, 101))
	require.Error(t, err)
	a.log.await(t, "over the message size limit of 100")
	b.reach(t, 0)
}

func TestASlowPeerHoldsABoundedNumberOfCalls(t *testing.T) {
	arrived, proceed := make(chan struct{}, maxCalls), make(chan struct{})
	a := start(t, 0, nil, func(_ context.Context, _ traces.NodeID, request []byte) ([]byte, error) {
		if len(request) > 0 {
			arrived <- struct{}{}
			<-proceed
		}
		return nil, nil
	})
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	var calls sync.WaitGroup
	for range maxCalls {
		calls.Go(func() { _, _ = b.request(0, []byte("wait")) })
		<-arrived
	}
	require.False(t, b.Ready(0))
	_, err := b.request(0, nil)
	require.ErrorIs(t, err, errBusy)
	require.ErrorIs(t, err, node.ErrNotSent)
	close(proceed)
	calls.Wait()
	b.reach(t, 0)
}

// The restarted node knows no address, so only its stateless reset can tell the other.
func TestAKilledPeerIsReachedAfterItsRestart(t *testing.T) {
	a := start(t, 0, nil, echo)
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	a.kill()
	start(t, 0, nil, echo, func(c *Config) { c.Listen = a.socket.LocalAddr().String() })
	_, err := b.request(0, make([]byte, 100))
	require.ErrorContains(t, err, "stateless reset")
	require.NotErrorIs(t, err, node.ErrNotSent)
	b.reach(t, 0)
}

func TestASilentPeerIsNotReady(t *testing.T) {
	a := start(t, 0, nil, echo)
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	a.kill()
	require.Eventually(t, func() bool {
		b.Call(0, nil, func([]byte, error) {})
		return !b.Peers()[0].Connected
	}, patience, 100*time.Millisecond)
	require.False(t, b.Ready(0))
	require.NotEmpty(t, b.Peers()[0].Problem)
}

func TestAddressesAreLearnedFromABootstrapPeer(t *testing.T) {
	a := start(t, 0, nil, echo)
	b, c := start(t, 1, a, echo), start(t, 2, a, echo)
	b.reach(t, 2)
	require.Equal(t, c.socket.LocalAddr().String(), b.Peers()[1].Address)

	require.NoError(t, c.Close())
	require.Eventually(t, func() bool { return !b.Peers()[1].Connected }, patience, time.Millisecond)
	moved := start(t, 2, a, echo)
	b.reach(t, 2)
	require.Equal(t, moved.socket.LocalAddr().String(), b.Peers()[1].Address)
}

func TestNoiseOnTheSocketDoesNoHarm(t *testing.T) {
	a := start(t, 0, nil, echo)
	noise, err := net.Dial("udp", a.socket.LocalAddr().String())
	require.NoError(t, err)
	defer noise.Close()
	for first := range 256 {
		_, err := noise.Write(bytes.Repeat([]byte{byte(first)}, 1+first*5))
		require.NoError(t, err)
	}
	start(t, 1, a, echo).reach(t, 0)
}

func FuzzReadFrame(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add([]byte("\x01\x00\x00\x00\x02hi"))
	f.Add([]byte("\x01\x00\x00\x00\x02hi!"))
	f.Add([]byte("\x01\x00\x00\x00\x02h"))
	f.Add([]byte("\x01\xff\xff\xff\xff"))
	f.Add([]byte("\x09\x00\x00\x00\x00"))
	f.Add([]byte("\x07\x00\x00\x00\x00lane"))
	f.Fuzz(func(t *testing.T, data []byte) {
		tr := &Transport{cfg: Config{MaxMessage: 255}}
		_, body, err := tr.readFrame(bytes.NewReader(data))
		if bytes.HasPrefix(data, []byte{byte(kindLane), 0, 0, 0, 0}) { // what follows belongs to the lane
			require.NoError(t, err)
			require.Empty(t, body)
			return
		}
		wellFormed := len(data) >= frameHeader && slices.Contains([]kind{kindMessage, kindLocate, kindBarrier, kindMet, kindSample, kindLeave, kindLane}, kind(data[0])) &&
			string(data[1:4]) == "\x00\x00\x00" && int(data[4]) == len(data)-frameHeader
		require.Equal(t, wellFormed, err == nil)
		if wellFormed {
			require.Equal(t, data[frameHeader:], body)
		}
	})
}
