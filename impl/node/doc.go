// Package node runs one member of a BECP cluster. It joins the rules of impl/core to a
// store, a transport and a clock, and orders the transactions of clients into a chain.
// Call [CreateStore] once in a member's life, then [New] and [Node.Start] at each start,
// and pass the peers' requests to [Node.Handle]. docs/internals/node.md says what a client is promised.
//
// A Node is a state machine behind one lock, and has no goroutine of its own. It
// moves only when it is called: by a client, by the transport, by the clock, or
// by the store at the end of a commit. Given those three on one goroutine and a
// Config.Seed, it is deterministic. Every timeout counts cycles, so a wrong clock only decides ties.
//
// # Exactly once
//
// A block is confirmed only on top of the ancestors that its proposer saw, so it is enough
// that no proposer repeats a transaction of those ancestors. The pool admits nothing that the
// index has, and a proposal leaves out what the preferred chain carries. A transaction leaves
// the pool only when it is confirmed, so those of a lost fork are simply proposed again.
//
// A barrier is a marker transaction that clients are never shown. Its block is made after
// the call began, and so lies above every block confirmed before. Reads that begin
// before the marker leaves the node share it.
//
// # Group commit
//
// The node takes every step that is due, writes their changes in one commit, and only then
// sends their messages and answers their clients. A step that changes nothing durable is not
// written, so an idle cluster writes nothing. A failed write, or a failed read that the rules
// depend on, stops the node and reveals nothing.
//
// With Config.Trace the order is: record the steps, flush the trace, commit the store, record
// the commit, send. A kill between any two leaves a valid trace. A message gets a drop event if the node
// gives it up, or knows that it never left. A push that merely has no answer gets none, since it may have arrived.
//
// # Headers and bodies
//
// Before a message reaches the rules, the node tries it on a copy of its state to learn which
// blocks it would adopt or confirm, and fetches the bodies that it lacks. So the body of a losing
// block is never fetched. A second peer is asked only if the first fails, or takes over 250 ms and two cycles.
// A body counts only if its SHA-256 is the header's payload. It is written once, no later than the vote for its block.
//
// Under quorum a message is dropped as soon as its fetch fails, since a later one makes up for it.
// Under the other rules it carries mass, so it waits until the body turns up or the block has lost.
// A node that is behind gets up to 64 headers with each pull, and under quorum asks again at once.
//
// # Under repaired and paper
//
// NCP starts from Config.Bootstrap. The node ticks only to a connected peer, so it splits no mass
// that it cannot send, and a node that is cut off does not count itself as the whole cluster.
// Rules with a [Hazard] need Config.AllowUnsafe. Where heights are confirmed out of order, the node
// serves the gapless prefix. Without catch-up every message carries the whole chain, and
// the node stops proposing at height 4,096.
//
// # When a node sends
//
//   - News. Under quorum a node proposes as soon as it has work, and pushes to just enough voters for a quorum,
//     nearest first. It passes over one whose reply is overdue by the link's measured delay. Random pushes tell
//     the other members.
//   - Crowds. With 128 or more transactions pending, a proposer waits up to three cycles for a fuller block.
//   - Rest. After some 2 log₂ n cycles without news, a node slows to one push in 500 ms.
//   - Hand-over. Rival blocks waste work, so while another node proposes, a node offers its transactions to
//     that one. Nothing is elected: it keeps them, and proposes them itself if that peer is overdue or leaves
//     them for some 14 cycles. An offer of 1 MiB or more becomes a block as it stands, so its sender need not
//     fetch it.
//   - Spreading. A transaction that has waited 16 cycles is also offered to a random peer, and again at
//     doubling intervals.
//   - Bodies. Gossip carries headers. A node holds a message back until it has the body of each block that it
//     would adopt, and fetches those from the sender. Small bodies come with the gossip.
//
// # Bounds
//
// Every queue has a bound:
//
//   - Pushes under way between cycles: 16, to 32 chosen seats; 4 to a peer, one in each cycle. Beyond it: they
//     wait.
//   - Bodies sent with a push, or a pull: 128 KiB, 8 KiB. Beyond it: fetched.
//   - Handed over and unconfirmed: about 4 MiB. Beyond it: offers wait.
//   - Messages held back: 1,024, 8 MiB, 30 s; under quorum, 4 of one peer. Beyond it: dropped.
//   - Fetches under way: 8, one to a peer. Beyond it: they wait.
//   - Awaiting a commit: 1,024 messages, 4 MiB of bodies. Beyond it: steps and fetches wait.
//   - Bodies of discarded blocks: about 64. Beyond it: deleted.
//   - Unconfirmed preferred chain: 65,536 transactions, 16 MiB. Beyond it: proposals wait.
package node
