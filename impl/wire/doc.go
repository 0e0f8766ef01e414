// Package wire is what nodes send each other: versioned CBOR frames. You need it only to build a node of your
// own on impl/core, or to read its traffic. Decoding is bounded, and trusts no hash: a block travels without
// its own, and the receiver computes it.
//
// # Frames
//
// A frame is the CBOR array [version, kind, content], with the version and kind one byte each. Tags and
// indefinite lengths are refused. impl/wire/testdata has samples. The version is 2 for kinds 5 and 6, and for a
// Gossip with a change of members, and else 1. Only kinds 0 to 4 go to a node of the first release.
//
// Each kind of frame has this content:
//
//   - 0: Gossip. Content: [id, 0 for a push or 1 for a pull, from, to, v, w, voter words, confirmed, entries,
//     slots, peers]. Reply: a push gets a pull.
//   - 1: Fetch. Content: [[height, payload], …]. Reply: Bodies.
//   - 2: Bodies. Content: [body, …]: those that the peer has, as far as they fit.
//   - 3: Offer. Content: [height, body]: pending transactions, none of them in the ledger up to that height.
//     Reply: Ack.
//   - 4: Ack. Content: [].
//   - 5: Inquiry. Content: [leave]: true makes the receiver refuse transactions for 10 s. Reply: Standing.
//   - 6: Standing. Content: [height, abstains, transactions owed].
//   - 16: Parcel. Content: [Gossip frame, [body, …]]. Reply: as Gossip.
//   - 20, 21: RollCall, Presence. Content: The handshake of a regroup; see [RollCall].
//
// id is the message's id in the sender's trace, or 0. The last four fields of Gossip are byte strings of
// fixed-width, big-endian records, which lets the simulator size a message without encoding it.
//
// # Records
//
//   - header, in confirmed: height (8), proposer (4), time (8), parent (32), payload (32); in version 2 also
//     the change's kind (1) and node (4), or zeros. The receiver computes the hash.
//   - entry: header, parent's proposer (4), phase (1), vp, wp, va, wa (8 each).
//   - slot: header, round (8), lock (8), voters (8 for each word; seat i is bit i mod 64 of word i/64).
//   - peer: node (4).
//
// # Bodies
//
// A body is one or more transactions, barriers last, each as id (16), length (4) and data.
//
// An id has these bytes:
//
//   - a transaction with a key: the first 16 of SHA-256("becp idempotency key", a zero byte, the key), with the
//     top bit set.
//   - one without: 0, the Unix time in seconds (4), random (11).
//   - a barrier: 1, then the same.
//   - a rejoining node's marker: 1, 0xffffffff, random (11).
//
// A request for a change is a barrier whose data is "change", a zero byte, and the CBOR array [kind, node, since,
// [key, address, voucher]]. A block carries the change of its first request whose since is the height of the
// last change. Other requests are void.
package wire
