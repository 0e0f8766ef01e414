// Package spec holds the TLA+ specification of BECP and its configurations, so that
// the binary can check them anywhere. docs/guides/verification.md says what each one shows.
package spec

import "embed"

// Files has the modules BECP.tla and BECPQuorum.tla, and the folder configs.
//
//go:embed *.tla configs/*.cfg
var Files embed.FS
