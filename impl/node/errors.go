package node

import (
	"errors"
	"fmt"

	"github.com/becp/becp/impl/internal/ledger"
)

// Errors, for errors.Is.
var (
	ErrPoolFull     = errors.New("the transaction pool is full")
	ErrTooLarge     = errors.New("the transaction is too large")
	ErrKeyTooLong   = fmt.Errorf("the idempotency key is longer than the limit of %d bytes", MaxKeyBytes)
	ErrKeyReused    = errors.New("the idempotency key was already used for a different transaction")
	ErrUnknownTx    = errors.New("this node does not know the transaction")
	ErrStopped      = errors.New("the node has stopped")
	ErrUnsafe       = errors.New("the rules are unsafe")
	ErrForeignStore = ledger.ErrForeign
)

// DamageError says what is wrong with a store: Cause, and the Height of the
// damaged block, or 0 if the damage is elsewhere. It wraps store.ErrDamaged.
type DamageError = ledger.DamageError

// ErrNotSent is how a Transport says that a request never left. The node then records the message as dropped.
var ErrNotSent = errors.New("the request was not sent")
