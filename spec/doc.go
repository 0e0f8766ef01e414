// Package spec holds the TLA+ specification of BECP, its configurations and the proof, so that the binary can
// check them anywhere. It has no logic: read the text from [Files] and [Proof], or check it with package
// checker. docs/guides/verification.md says what each configuration shows.
//
// # Blocks
//
// A block is the sequence of stamps that leads to it from genesis, which is all that its hash commits to. Under
// paper and repaired, t is the proposer's tick count. Under quorum it is any number up to MaxTime that is not
// below the proposer's last.
//
// # Constants
//
// A configuration bounds a search with these constants:
//
//   - N, Proposers: the founding members, at least 2, and the nodes that may propose.
//   - MaxBlocks, MaxHeight: proposals in all, and the highest height.
//   - MaxInFlight: messages in flight at once.
//   - Lossy, MaxDuplicates, MaxRestarts: faults, in all.
//   - MaxTicks: ticks in all; not under quorum.
//   - MaxRound, MaxTime: the highest round and t; only under quorum.
//   - Unit, Psi, Epsilon, ParentHash, InOrder, OwnPhase, CatchUp, PropagationQuorum, AgreementQuorum: the
//     rules, with fractions in percent.
//
// Under quorum you may also set these. Each is 0 or FALSE if you leave it out.
//
//   - Committee, FreshPull: the rules committee and fresh-pull.
//   - Spares, MaxChanges: nodes that a change may add, and blocks that may carry a change.
//   - MaxBackups, MaxRestores: backups and restores in all; a node without a backup is restored to nothing.
//   - Unnoticed: a restored node does not abstain, which is unsafe.
//   - MaxAbstentions, MaxRegroups: abstentions by a node that forgot nothing, and regroups.
//
// # The proof
//
// Read the files in proof in this order:
//
//   - statement.smt2: the theorem, its assumptions, and how names become obligations.
//   - counting.smt2: why quorums overlap.
//   - state.smt2, steps.smt2, rejoining.smt2: the abstract protocol.
//   - invariant.smt2: the inductive invariant.
//   - concrete.smt2: the real merge, vote count and catch-up, shown to be abstract steps.
//   - hints.smt2: which premises the solver should try first.
package spec
