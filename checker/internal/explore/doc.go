// Package explore searches every state that the model can reach within given bounds.
// docs/guides/exploring.md is the user's guide.
//
// The search runs the model's own step and the checker's own invariants, once for each distinct
// node state and input. A visited state is kept as 64 bits, summed from SHA-256 digests of its
// parts. A [Graph] keeps whole states instead, for comparing with the spec.
//
// # No history
//
// A history would multiply the states, so validity, votes and mass are judged step by step: a node
// may hold only blocks, votes and mass that it made, held before or has just received. The
// invariants follow by induction. For the same reason refinement takes any tie between rivals
// as some order's; the fuzzer and the inductive step check that it is one order.
//
// # Reductions
//
// With a bound on messages in flight, and under paper and repaired, there are none, and the states
// are the spec's. There is never a symmetry reduction, because node ids break ties. Otherwise
// the network is lasting: every message stays deliverable for ever. Three reductions then apply.
// Each keeps the reachable combinations of node states, and the steps that change them.
//
// Send early. On entering a state, a node at once sends its push and its pull to every peer. Sending
// does not change the sender, and a message that is never delivered does no harm, so more messages can only
// allow more. The pull answers the peer's first, empty push, and holds the whole ledger. The answer to a later
// push lacks only blocks that the peer has confirmed, and would skip. With fresh-pull it is the pull of the
// state that the push leads to, which the node sends on entering that state.
//
// Alike messages are kept as one. A merge looks at neither kind nor sender, adds the receiver's seat
// to the voters anyway, and forgets the voters of a phase that it completes.
//
// Spent messages are forgotten. Tips, ranks and locks only rise, so a message that is behind its
// receiver in all of them stays so. Votes count as spent only if no restart can erase them. A restore
// lets them fall, which is why restores need a bound on messages in flight.
//
// These reasons are about the rules as they stand, so every search tests them on the model that it is
// given. It runs each original in each node state that received its stand-in, each forgotten message in
// each state that can follow, and each push and pull against the answer to an empty push.
// If one differs, [Search] falls back to a search that does not need the reason.
//
// # Fallbacks
//
// If the model tells alike or spent messages apart, the search keeps them all, as --unreduced does. If that is
// too large, or if the model depends on when a message is sent, it takes each send and loss as a step, with one
// to three messages in flight, as many as fit. That is sound, but covers less delay, and duplication only on
// request.
package explore
