package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

func TestEveryMessageKnownToBeLostIsRecorded(t *testing.T) {
	const first = 4 // the id of what node 0 of two sends in its first step, which follows a commit
	gossip := func(kind traces.MessageKind) *wire.Gossip {
		return &wire.Gossip{ID: 7, Message: &traces.Message{Kind: kind, From: 1}}
	}
	for name, c := range map[string]struct {
		play func(*rig)
		want []traces.Drop
	}{
		"a push that did not leave": {func(r *rig) {
			r.cycle()
			r.calls[0].done(nil, fmt.Errorf("%w: no link", node.ErrNotSent))
		}, []traces.Drop{{To: 1, ID: first, Reason: traces.DropUnreachable}}},
		"a push that may have arrived": {func(r *rig) {
			r.cycle()
			r.calls[0].done(nil, errors.New("no reply"))
		}, nil},
		"a push whose commit failed": {func(r *rig) {
			r.slowDisk = true
			r.submit("", "work")
			r.cycle()
			r.endCommit(errors.New("the disk is full"))
		}, []traces.Drop{{To: 1, ID: first + 2, Reason: traces.DropShutdown}}},
		"a pull whose caller has gone": {func(r *rig) {
			push, bodies := proposal(7, "hello")
			_, err := r.Serve(poll, 1, encode(t, push))
			require.Error(t, err)
			r.fetches()[0].done(encode(t, bodies), nil)
		}, []traces.Drop{{To: 1, ID: first, Reason: traces.DropUnreachable}}},
		"a push after the stop": {func(r *rig) {
			r.Stop()
			require.ErrorIs(t, r.request(1, gossip(traces.Push)).err, node.ErrStopped)
		}, []traces.Drop{{From: 1, ID: 7, Reason: traces.DropShutdown}}},
		"a pull after the stop": {func(r *rig) {
			r.cycle()
			r.Stop()
			r.calls[0].done(encode(t, gossip(traces.Pull)), nil)
		}, []traces.Drop{{From: 1, ID: 7, Reason: traces.DropShutdown}}},
	} {
		var file bytes.Buffer
		id := identity(2)
		recorder := traces.NewRecorder(&file, traces.Header{Members: id.Members, Rules: id.Rules, Batched: true})
		c.play(newRig(t, node.Config{Identity: id, Trace: recorder}))
		require.NoError(t, recorder.Close())

		reader, err := traces.NewReader(name, &file)
		require.NoError(t, err)
		var drops []traces.Drop
		for e := new(traces.Event); reader.Read(e) == nil; {
			if e.Kind == traces.EventDrop {
				drops = append(drops, e.Drop)
			}
		}
		require.Equal(t, c.want, drops, name)
	}
}
