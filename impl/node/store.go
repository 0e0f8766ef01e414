package node

import (
	"context"
	"errors"
	"os"

	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// InitStore makes an empty store that of a member that has never run.
//
// Do it once in a member's life. A member that starts again on a new store has
// forgotten its votes, and can fork the chain.
func InitStore(s store.Store, id Identity) error { return ledger.Init(s, ledger.Identity(id)) }

// CreateStore is InitStore on a new file, for store.Open. It never replaces one.
func CreateStore(path string, id Identity) error {
	file, err := store.Create(path)
	if err != nil {
		return err
	}
	if err := errors.Join(InitStore(file, id), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// StoreReport describes a store, or the part of it before the damage.
type StoreReport struct {
	Identity Identity
	Height   uint64
	Head     traces.Hash // of the block at Height
	Txs      uint64
	Pending  int // blocks held and not confirmed
	Accepted int // transactions promised and not confirmed
}

// Verify reads the whole store of a stopped node: every header, body, link and
// index entry, and the state that the node would start from. It stops at the
// first damage, with a *DamageError.
func Verify(ctx context.Context, s store.Store) (StoreReport, error) {
	r, err := ledger.Verify(ctx, s)
	return StoreReport{Identity(r.Identity), r.Height, r.Head, r.Txs, r.Pending, r.Accepted}, asDamage(err)
}

// VerifyStore is Verify on a file, which it does not change.
func VerifyStore(ctx context.Context, path string) (StoreReport, error) {
	file, err := store.OpenReadOnly(path)
	if err != nil {
		return StoreReport{}, asDamage(err)
	}
	defer file.Close()
	report, err := Verify(ctx, file)
	// The checksums show all damage to records, and Verify says best where it is.
	if unsound := file.Check(); unsound != nil && ctx.Err() == nil && !errors.Is(err, store.ErrDamaged) {
		err = asDamage(unsound)
	}
	return report, err
}

// asDamage gives damage that the store found itself the type of all other damage.
func asDamage(err error) error {
	var typed *DamageError
	if errors.Is(err, store.ErrDamaged) && !errors.As(err, &typed) {
		return &DamageError{Cause: err}
	}
	return err
}
