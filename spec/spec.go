package spec

import "embed"

// Files has the modules BECP.tla and BECPQuorum.tla, and the folder configs.
//
//go:embed *.tla configs/*.cfg
var Files embed.FS

// Proof has the folder proof, with the SMT-LIB text that becp prove checks. docs/results/proof.md explains it.
//
//go:embed proof/*.smt2
var Proof embed.FS
