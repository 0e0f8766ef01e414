// Package checker judges BECP. Each of its checks is also a command of the becp binary.
//
// The model, in package model, says what one node does in one step. A schedule, in package traces,
// says which node steps when, and what the network does to each message. The checks differ in where
// the steps come from:
//
//   - [Fuzz] has an adversary make up schedules, and runs the production core beside the model.
//   - [Explore] takes every schedule within small bounds.
//   - [Replay] takes one schedule, and tells its story.
//   - [Conform] takes the steps that real nodes recorded.
//   - [Check] is a quick mix, and a good place to start.
//
// Every report embeds a [verdict.Result]. An error means that the check could not be set up. A broken
// invariant is no error but a violation, which comes with a short schedule in a file and a story in
// plain words. A check that ended early, or had nothing to judge, is inconclusive and never a pass.
//
// To judge invariants of your own, put [Properties] into the options of the first four. To hold your
// own node to the model, put an [Implementation] into those of Fuzz or Replay. Package checkertest
// turns either into a Go test.
//
// # Counters
//
// A report of [Fuzz] counts how often each of these happened:
//
//   - block-confirmed: confirmations; with none the verdict is inconclusive.
//   - fork-resolved, descendant-discarded: a block gave way to a rival, and a descendant went with it.
//   - round-raised: a lock overruled a higher-ranked block.
//   - kept-slot-returned: a block with a kept child slot came back onto the chain.
//   - caught-up: a block was confirmed through catch-up.
//   - members-changed, rejoined, regrouped: a change took effect, a node stopped abstaining, and a node
//     regrouped.
package checker
