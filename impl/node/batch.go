package node

import (
	"github.com/becp/becp/impl/internal/tx"
)

// Submission is the arguments of one Submit.
type Submission struct {
	Key  string
	Data []byte
}

// Submitted is the results of one Submit.
type Submitted struct {
	Ticket *Ticket
	Err    error
}

// SubmitBatch is Submit for many transactions, which then share blocks. It is not atomic:
// each has its own ticket or refusal, in order. The error is that of a node that has stopped.
func (n *Node) SubmitBatch(batch []Submission) ([]Submitted, error) {
	results, txs := make([]Submitted, len(batch)), make([]tx.Tx, len(batch))
	for i, s := range batch {
		txs[i], results[i].Err = n.prepare(s.Key, s.Data)
	}
	n.mu.Lock()
	defer n.unlock()
	for i := range results {
		if r := &results[i]; r.Err == nil {
			r.Ticket, r.Err = n.submit(txs[i])
		}
	}
	if n.onWork(); n.stage >= stopping {
		return nil, n.errStopped()
	}
	return results, nil
}
