package transport

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

type outcome struct {
	reply []byte
	err   error
}

func (e *end) brief(request []byte) <-chan outcome {
	done := make(chan outcome, 2)
	e.CallBriefly(0, request, func(reply []byte, err error) { done <- outcome{reply, err} })
	return done
}

// laned connects a node to node 0, which answers its lane with direct and all else with echo.
func laned(t *testing.T, direct DirectHandler, changes ...func(*Config)) (a, b *end) {
	a = listen(t, 0, nil, changes...)
	a.ServeDirectly(direct)
	require.NoError(t, a.Start(echo))
	b = start(t, 1, a, echo)
	b.reach(t, 0)
	return a, b
}

func TestOnlyShortCallsToNewPeersTakeTheLane(t *testing.T) {
	direct := func(_ traces.NodeID, _ []byte, reply func([]byte, error)) { reply([]byte("lane"), nil) }
	_, b := laned(t, direct)
	for range 5 * maxCalls {
		require.Equal(t, outcome{[]byte("lane"), nil}, <-b.brief(nil))
	}
	assert.Equal(t, "lane", string((<-b.brief(make([]byte, maxLaneBytes))).reply))
	assert.Len(t, (<-b.brief(make([]byte, maxLaneBytes+1))).reply, maxLaneBytes+2)

	_, b = laned(t, direct, func(c *Config) { c.level0 = true })
	assert.Equal(t, outcome{[]byte{1}, nil}, <-b.brief(nil))
	_, b = laned(t, nil)
	assert.Equal(t, outcome{[]byte{1, 7}, nil}, <-b.brief([]byte{7}))
}

func TestRepliesOnALaneFindTheirCallsInAnyOrder(t *testing.T) {
	replies := make(chan func([]byte, error), maxCalls)
	a, b := laned(t, func(_ traces.NodeID, _ []byte, reply func([]byte, error)) { replies <- reply })
	var calls []<-chan outcome
	var held []func([]byte, error)
	for range maxCalls {
		calls, held = append(calls, b.brief(nil)), append(held, <-replies)
	}
	assert.ErrorIs(t, (<-b.brief(nil)).err, node.ErrNotSent)

	held[2]([]byte("third"), nil)
	assert.Equal(t, "third", string((<-calls[2]).reply))
	held[1](nil, errors.New("refused"))
	assert.ErrorIs(t, (<-calls[1]).err, errRefused)
	held[3](make([]byte, maxMessage+1), nil)
	assert.ErrorIs(t, (<-calls[3]).err, errRefused)
	held[0](nil, nil)
	assert.NoError(t, (<-calls[0]).err)

	require.NoError(t, a.Close())
	for _, call := range calls[4:] {
		assert.Error(t, (<-call).err)
		assert.Empty(t, call, "each ends once")
	}
}

func TestRepliesBeyondTheWindowDoNotMingle(t *testing.T) {
	var served atomic.Int32
	_, b := laned(t, func(_ traces.NodeID, request []byte, reply func([]byte, error)) {
		served.Add(1)
		go reply(bytes.Repeat(request, int(request[0])%3*maxMessage/4), nil)
	})
	var callers sync.WaitGroup
	for i := range byte(24) {
		callers.Go(func() {
			got := <-b.brief([]byte{i})
			assert.NoError(t, got.err)
			assert.True(t, bytes.Equal(bytes.Repeat([]byte{i}, int(i)%3*maxMessage/4), got.reply), i)
		})
	}
	callers.Wait()
	assert.EqualValues(t, 24, served.Load())
}
