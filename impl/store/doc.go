// Package store is a node's disk: five ordered tables with atomic, durable
// commits. [File] keeps them in bbolt and [Memory] in memory. To run a node on
// another database, implement [Store]. What the keys and values mean is the
// node's business, and is listed under Format.
//
// # Damage
//
// A node that believes a damaged store can break the chain. So every commit of a
// File also writes a checksum of each table, and [Open] checks those, the tree of
// pages and the free list before it writes anything. That reads the whole file
// except the bodies, which the node checks against their hashes whenever it reads them.
// After a fault in a file that is open, every call fails with [ErrDamaged] and none hangs.
//
// # Speed
//
// While a File is busy, each small commit takes one write and one sync, to a journal
// inside the same file. The journal is folded into the tables after a second's rest and
// by Close. The first release refuses a store whose node was killed before that,
// until this one has opened and closed it.
//
// # Copies
//
// A node that starts from an old copy has forgotten votes. Two small files beside
// the store, PATH.mark0 and PATH.mark1, count its commits and show whether the
// folder was copied. If Open finds cause for doubt it leaves a note in the Meta
// table, and the node abstains until it has rejoined. Other implementations of Store
// leave no such note: call node.MarkRestored after restoring one.
//
// # Format
//
// A File is one bbolt file with a bucket for each table. Sealed values end in a CRC-32C of key and value, and a
// stored header is a header followed by its hash. Heights are 8 bytes, big-endian. Only a header with a change
// has its five more bytes.
//
// Each line below gives a table, a key and its value:
//
//   - meta: version. Value: "2" for a later member, or with any change or marker; else "1".
//   - meta: identity. Value: sealed CBOR [cluster, node, founders, rules file].
//   - meta: heights. Value: sealed CBOR [ledger, the height to which the index has a record for each id].
//   - meta: runs. Value: sealed CBOR, the height to which those records and the runs have every id.
//   - meta: state. Value: sealed CBOR [ticks, tip, B_pref, highest confirmed, [[block, parent's proposer,
//     phase], …], [[block, round, lock], …]] with stored headers, or null before the first start.
//   - meta: roster. Value: after a change: sealed CBOR [its height, whether any had an effect, next id,
//     learners, removed].
//   - meta: member, id (4). Value: sealed CBOR [id, height added, height removed, [key, address, voucher]].
//   - meta: marker. Value: sealed CBOR, while the node abstains.
//   - meta: doubt, freeze, fork. Value: notes of a restore, a regroup or a fork, while they apply.
//   - headers: height. Value: stored header.
//   - bodies: height, payload. Value: a bucket whose key 0x00 holds the body, pending or confirmed.
//   - index: transaction id. Value: its place, height × 8,192 + index, as a varint. Only earlier releases
//     write these. They pass over the runs, and index those blocks again.
//   - index: 16 bytes of 0xff, 0x01, run (8), last id. Value: sealed, a segment of a sorted run: id, place (8), ….
//   - index: the same with 0x00. Value: sealed, that segment's Bloom filter.
//   - accepted: transaction id. Value: sealed data.
//
// A store that is missing, empty, cut short, locked, of another version or another member's is refused.
// node.VerifyStore (becp ledger verify) checks every header, body, link, index entry and change from genesis
// up, and names the first damaged block. docs/guides/backup.md says what to do then.
//
// While a store is busy, its journal is in the bucket journal, and version has "+journal:" and a salt appended.
// Both of bbolt's meta pages must be sound, since falling back to the older one could undo a commit in silence.
// So a store is also refused if a power cut tore that single sector.
package store
