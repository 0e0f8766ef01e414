package client

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/becp/becp/traces"
)

// TxStatus says whether a transaction is in the ledger yet.
type TxStatus string

// The states of a transaction.
const (
	Pending   TxStatus = "pending"
	Confirmed TxStatus = "confirmed"
)

// Receipt is what a node knows of a transaction. Height and Index are set once it is Confirmed.
type Receipt struct {
	ID     string   `json:"id"`
	Status TxStatus `json:"status"`
	Height uint64   `json:"height"`
	Index  int      `json:"index"`
	// SHA256 is the Digest of the confirmed bytes, if the transaction has a key.
	SHA256 string `json:"sha256,omitempty"`
}

// MarshalJSON leaves out the place of a transaction that has none yet.
func (r Receipt) MarshalJSON() ([]byte, error) {
	if r.Status == Pending {
		return json.Marshal(map[string]string{"id": r.ID, "status": string(r.Status)})
	}
	type plain Receipt
	return json.Marshal(plain(r))
}

// Header is a block without its transactions.
type Header struct {
	Height   uint64        `json:"height"`
	Hash     traces.Hash   `json:"hash"`
	Parent   traces.Hash   `json:"parent"`
	Proposer traces.NodeID `json:"proposer"`
	Time     uint64        `json:"time"` // the proposer's clock, in cycles since 1970
	Payload  traces.Hash   `json:"payload"`
}

// Block is a confirmed block. The Index of a Receipt counts in Txs.
type Block struct {
	Header
	Txs [][]byte `json:"txs"`
}

// Page is a run of confirmed blocks.
type Page struct {
	Height uint64  `json:"height"` // of the whole ledger, when it was read
	Blocks []Block `json:"blocks"`
}

// Status is a node's view of itself and its peers.
type Status struct {
	Node    traces.NodeID `json:"node"`
	Cluster traces.Hash   `json:"cluster"`
	Rules   string        `json:"rules"`
	Members int           `json:"members"` // voters and learners
	Voters  int           `json:"voters"`
	Role    Role          `json:"role"` // of this node
	Cycle   string        `json:"cycle"`

	Height       uint64  `json:"height"`
	Tip          Header  `json:"tip"`
	Pref         Header  `json:"B_pref"`
	Phases       Phases  `json:"phases"`
	SizeEstimate float64 `json:"size_estimate"` // 0 while the node has none
	Pool         int     `json:"pool"`          // transactions that wait
	Stalled      bool    `json:"stalled"`
	StallReason  string  `json:"stall_reason,omitempty"`
	NotReady     string  `json:"not_ready,omitempty"` // why clients should use another node
	Abstaining   bool    `json:"abstaining"`          // it may have forgotten votes, and casts none yet
	Lag          uint64  `json:"lag"`                 // blocks by which some peer is known to be ahead
	Peers        []Peer  `json:"peers"`
}

// Phases counts the unconfirmed blocks in each phase.
type Phases struct {
	Propagation int `json:"propagation"`
	Agreement   int `json:"agreement"`
}

// Peer is the state of a node's connection with another member.
type Peer struct {
	Node      traces.NodeID `json:"node"`
	Address   string        `json:"address,omitempty"`
	Connected bool          `json:"connected"`
	RTTMillis float64       `json:"rtt_ms,omitempty"`
	Problem   string        `json:"problem,omitempty"`
}

// Error is a node's refusal of a request.
type Error struct {
	Message string `json:"error"`
	Code    string `json:"code"` // a fixed word for programs; docs/reference/api.md lists them
	// ID is set if the node took the transaction, which may therefore still be confirmed.
	ID string `json:"id,omitempty"`

	HTTPStatus int           `json:"-"`
	RetryAfter time.Duration `json:"-"`
}

func (e *Error) Error() string { return fmt.Sprintf("%s (HTTP %d)", e.Message, e.HTTPStatus) }
