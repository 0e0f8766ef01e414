package client

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
)

// CheckKey says why a text cannot be an idempotency key. HTTP drops the space around a header's
// value, so a padded key would become another key, and a blank one none. All else counts, quotes too.
func CheckKey(key string) error {
	switch {
	case strings.TrimSpace(key) == "":
		return errors.New("the idempotency key is empty or blank; leave it out for a transaction without one")
	case strings.Trim(key, " \t") != key:
		return errors.New("the idempotency key is padded with spaces")
	case strings.ContainsFunc(key, func(c rune) bool { return c < ' ' && c != '\t' || c == '\x7f' }):
		return errors.New("the idempotency key has a control character")
	}
	return nil
}

// Digest returns the SHA256 that the Receipt of a transaction with a key has, if these are the bytes that were confirmed.
func Digest(tx []byte) string {
	sum := sha256.Sum256(tx)
	return hex.EncodeToString(sum[:])
}
