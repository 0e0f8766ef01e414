// Package nodesim runs whole nodes, the production code with its pool, body
// fetch, store encoding and catch-up, on a simulated clock, network and disk.
// It injects faults, heals them, demands progress, and judges the traces, the
// clients' history and the ledgers. A [Plan] reproduces a run exactly, and [Draw]
// makes one of a seed: the rules, the members, tiny or default limits and a mix of faults.
//
// # Faults
//
//   - A commit meets a kill or a failed write at each [Boundary].
//   - A process is killed, stopped or paused, fails a read, or loses power with all others.
//   - The network loses, repeats, truncates and delays messages, and splits.
//   - A clock is up to an hour wrong, jumps, or runs at half to double speed.
//   - A store is put back from an older copy, and members are added and removed.
//
// Meanwhile clients submit with and without keys, retry at other nodes, ask for acceptance and read through barriers.
//
// # Checks
//
//   - conformance and the claimed invariants: the traces pass becp conform.
//   - linearizability: the clients' history does, ending with a read of every node's whole chain.
//   - progress, only under quorum: all nodes reach one height with empty pools within 1,500 cycles.
//   - [ExactlyOnce], [BodyFirst], [Recovery] and [Idle].
//
// Under repaired, linearizability and exactly-once are judged unless the chain forked, and under paper
// they are not. A run in which no client was answered, or no transaction confirmed, is inconclusive.
// Tests plant a fault for each check, and require that each fault above really occurred.
// A failure prints its plan, and saves the traces and the history for becp conform and becp linearize.
// FuzzWholeNode lets Go's fuzzer choose the plans.
//
// Only bbolt, QUIC and HTTP are left out, and becp chaos covers those. To run a campaign, and then one seed
// again:
//
//	go test ./checker/internal/nodesim -run TestSeeds -v -seed 1 -seeds 1000
//	go test ./checker/internal/nodesim -run TestSeeds -seed 25 -seeds 1
package nodesim
