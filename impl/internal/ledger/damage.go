package ledger

import (
	"errors"
	"fmt"

	"github.com/becp/becp/impl/store"
)

// DamageError says what is wrong with a store. It wraps store.ErrDamaged.
type DamageError struct {
	Height uint64 // of the damaged block, or 0 if the damage is elsewhere
	Cause  error
}

func (e *DamageError) Error() string {
	switch {
	case e.Height > 0:
		return fmt.Sprintf("block %d is damaged: %v", e.Height, e.Cause)
	case errors.Is(e.Cause, store.ErrDamaged):
		return e.Cause.Error()
	}
	return fmt.Sprintf("%v: %v", store.ErrDamaged, e.Cause)
}

// Unwrap supports errors.Is.
func (e *DamageError) Unwrap() []error { return []error{store.ErrDamaged, e.Cause} }

func damaged(height uint64, format string, args ...any) error {
	return &DamageError{height, fmt.Errorf(format, args...)}
}

// blame names the block behind a damaged page.
func blame(height uint64, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return &DamageError{height, err}
	}
	return err
}

func errNoBody(height uint64) error { return damaged(height, "its body is missing") }
