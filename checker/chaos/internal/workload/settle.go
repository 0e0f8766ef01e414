package workload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/becp/becp/impl/client"
)

// Touch has every node confirm one new transaction, named after the occasion. Run must not be running.
func (w *Workload) Touch(ctx context.Context, occasion string) error {
	for node := range w.nodes {
		value := fmt.Sprintf("%s-%d", occasion, node)
		if err := persist(ctx, func() error { return w.submit(ctx, 0, node, value, value, true) }); err != nil {
			return fmt.Errorf("node %d confirmed no new transaction: %w", node, err)
		}
	}
	return nil
}

// Checkpoint waits until nothing that a node has accepted so far is still pending.
func (w *Workload) Checkpoint(ctx context.Context, node int) error {
	w.mu.Lock()
	accepted := maps.Clone(w.accepted)
	w.mu.Unlock()
	for _, value := range slices.Sorted(maps.Keys(accepted)) {
		a := accepted[value]
		if a.node != node || a.kept {
			continue
		}
		err := persist(ctx, func() error {
			receipt, err := w.nodes[node].Tx(ctx, a.id)
			if refusal := new(client.Error); errors.As(err, &refusal) && refusal.HTTPStatus == http.StatusNotFound {
				return nil // waiting will not bring it back; Audit calls it lost
			} else if err == nil && receipt.Status != client.Confirmed {
				return errors.New("it is still pending")
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("node %d did not confirm %q, which it had accepted: %w", node, value, err)
		}
		a.kept = true
		w.mu.Lock()
		w.accepted[value] = a
		w.mu.Unlock()
	}
	return nil
}

// Excuse frees a node, whose disk is lost, from what it has accepted since its last Checkpoint.
func (w *Workload) Excuse(node int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.losses[node].Add(1)
	maps.DeleteFunc(w.accepted, func(_ string, a acceptance) bool { return a.node == node && !a.kept })
}

// Settle waits until no node has an accepted transaction still pending, and then
// brings every node up to date through a linearizable read. Run must have returned.
func (w *Workload) Settle(ctx context.Context) error {
	for node := range w.nodes {
		if err := w.Checkpoint(ctx, node); err != nil {
			return err
		}
	}
	for node := range w.nodes {
		if err := persist(ctx, func() error { return w.read(ctx, 0, node, max(w.highest.Load(), 1)) }); err != nil {
			return fmt.Errorf("node %d answered no linearizable read: %w", node, err)
		}
	}
	return nil
}

// persist tries until it succeeds or ctx ends, and then returns the last failure that was not just that.
func persist(ctx context.Context, try func() error) (failure error) {
	for {
		err := try()
		if err == nil {
			return nil
		}
		if failure == nil || ctx.Err() == nil {
			failure = err
		}
		if sleep(ctx, 50*time.Millisecond); ctx.Err() != nil {
			return failure
		}
	}
}

// Ledgers reads the whole ledger of every node.
func (w *Workload) Ledgers(ctx context.Context) ([][]client.Block, error) {
	ledgers := make([][]client.Block, len(w.nodes))
	for i, node := range w.nodes {
		for done := false; !done; {
			page, err := node.Blocks(ctx, uint64(len(ledgers[i]))+1, 1000)
			if err != nil {
				return nil, fmt.Errorf("reading the ledger of node %d: %w", i, err)
			}
			ledgers[i] = append(ledgers[i], page.Blocks...)
			done = len(page.Blocks) == 0 || uint64(len(ledgers[i])) >= page.Height
		}
	}
	return ledgers, nil
}
