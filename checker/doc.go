// Package checker judges BECP: it attacks the model with adversarial schedules, holds the
// production core to it, searches it exhaustively, compares it with the TLA+ spec, and checks
// recorded traces against it. Each function is one command of the becp binary.
package checker
