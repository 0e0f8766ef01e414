// Package workload plays clients of a real cluster's HTTP API, records what
// they were promised, and holds the final ledgers to it.
package workload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/impl/client"
)

const (
	readBack  = 3 // blocks below the highest seen, from which a read starts
	readLimit = 200
)

// Workload is the clients of one cluster, whose ledger must be empty at first.
type Workload struct {
	nodes    []*client.Client
	http     *http.Client
	recorder *linear.Recorder
	highest  atomic.Uint64

	mu       sync.Mutex
	accepted map[string]acceptance // by value
	losses   []atomic.Int64        // of each node's disk
}

// acceptance is a node's promise that it will get a transaction confirmed.
type acceptance struct {
	node int
	id   string
	kept bool // a checkpoint has passed it, so nothing excuses its loss
}

// New makes a workload for the nodes at the given URLs.
func New(urls []string) *Workload {
	w := &Workload{
		http:     &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}},
		recorder: linear.NewRecorder(nil), accepted: map[string]acceptance{}, losses: make([]atomic.Int64, len(urls)),
	}
	for _, url := range urls {
		w.nodes = append(w.nodes, &client.Client{URL: url, HTTP: w.http})
	}
	return w
}

// Close frees the connections.
func (w *Workload) Close() { w.http.CloseIdleConnections() }

// History returns every call so far.
func (w *Workload) History() linear.History { return w.recorder.History() }

// Promises returns what the clients have been told so far.
func (w *Workload) Promises() Promises {
	w.mu.Lock()
	defer w.mu.Unlock()
	return Promises{History: w.History(), Accepted: slices.Sorted(maps.Keys(w.accepted))}
}

// Run plays clients until ctx ends.
func (w *Workload) Run(ctx context.Context, clients int, seed uint64) {
	var running sync.WaitGroup
	for id := range clients {
		running.Go(func() { (&user{w, id, rand.New(rand.NewPCG(seed, uint64(id)))}).play(ctx) })
	}
	running.Wait()
}

// user is one client, which makes one call at a time.
type user struct {
	*Workload
	id     int
	random *rand.Rand
}

func (u *user) play(ctx context.Context) {
	for n := 0; ctx.Err() == nil; n++ {
		value := fmt.Sprintf("c%d-%d", u.id, n)
		switch draw := u.random.IntN(100); {
		case draw < 15:
			u.attempt(ctx, func(ctx context.Context, node int) error {
				return u.read(ctx, u.id, node, max(u.highest.Load(), readBack+1)-readBack)
			})
		case draw < 30:
			u.attempt(ctx, func(ctx context.Context, node int) error { return u.submit(ctx, u.id, node, value, value, false) })
		case draw < 40: // without a key it cannot be retried, and must be confirmed at most once
			u.attempt(ctx, func(ctx context.Context, node int) error { return u.submit(ctx, u.id, node, "", value, true) })
		default:
			send := func(ctx context.Context, node int) error { return u.submit(ctx, u.id, node, value, value, true) }
			for confirmed := false; !confirmed && ctx.Err() == nil; {
				confirmed = u.attempt(ctx, send)
			}
			if draw < 50 { // as if the answer had been lost
				u.attempt(ctx, send)
			}
		}
	}
}

// attempt makes one call to a random node. Some are impatient, so that their retries race the first try.
func (u *user) attempt(ctx context.Context, call func(ctx context.Context, node int) error) (answered bool) {
	sleep(ctx, time.Duration(1+u.random.IntN(20))*time.Millisecond)
	patience := time.Duration(300+u.random.IntN(1200)) * time.Millisecond
	if u.random.IntN(10) == 0 {
		patience /= 20
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return call(ctx, u.random.IntN(len(u.nodes))) == nil
}

// submit records no failure as a refusal, because the HTTP client may have sent the request twice.
func (w *Workload) submit(ctx context.Context, user, node int, key, value string, wait bool) error {
	send := w.nodes[node].Offer
	if wait {
		send = w.nodes[node].Submit
	}
	call, losses := w.recorder.Submit(user, node, value), w.losses[node].Load()
	receipt, err := send(ctx, key, []byte(value))
	if refusal := new(client.Error); errors.As(err, &refusal) {
		receipt.ID = refusal.ID
	}
	if err == nil && receipt.Status == client.Confirmed {
		call.Confirmed(linear.Position{Height: receipt.Height, Index: receipt.Index})
		w.saw(receipt.Height)
	} else if receipt.ID != "" {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !w.accepted[value].kept && w.losses[node].Load() == losses { // else the answer is from a disk that is gone
			w.accepted[value] = acceptance{node: node, id: receipt.ID}
		}
	}
	return err
}

func (w *Workload) read(ctx context.Context, user, node int, from uint64) error {
	call := w.recorder.Read(user, node, from)
	page, err := w.nodes[node].LinearizableBlocks(ctx, from, readLimit)
	if err != nil {
		return err
	}
	var through uint64
	if n := len(page.Blocks); n > 0 && page.Blocks[n-1].Height < page.Height {
		through = page.Blocks[n-1].Height
	}
	call.Saw(entriesOf(page.Blocks), through)
	w.saw(page.Height)
	return nil
}

func entriesOf(blocks []client.Block) (entries []linear.Entry) {
	for _, b := range blocks {
		for i, tx := range b.Txs {
			entries = append(entries, linear.Entry{Position: linear.Position{Height: b.Height, Index: i}, Value: string(tx)})
		}
	}
	return entries
}

// saw need not win a race: the height only says where reads start.
func (w *Workload) saw(height uint64) {
	if height > w.highest.Load() {
		w.highest.Store(height)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
