// Package transport carries requests and their replies between members over QUIC, from one UDP socket.
//
// # Frames
//
// Each request takes a stream of its own, but for the short calls that share a lane; see lane.go.
// Each way the stream carries a byte for the kind of
// frame, a 32-bit big-endian length, and the bytes. frame.go lists the kinds.
//
// # Identity
//
// TLS 1.3 authenticates both ends. A node signs its own certificate at each start, and its peers
// look the key up in the member list, which Add and Remove change. The certificate also names the
// cluster (a hash of the founders' keys in order), the rules and the wire version, so a mismatch is
// refused before any message passes. It states the node's Level too. That need not match:
// it tells a caller which frames it may send, so that releases can run side by side.
//
// # Neighbours
//
// Up to 33 members all stay connected. A larger cluster is Sparse. There a node keeps 8 to 16
// neighbours, calls a random member about every ten seconds, and dials others on demand at a limited
// rate. The oldest connections make room, once both ends have finished their calls. So sockets and
// idle work stay level as the list grows, and the graph keeps mixing. Peers of level 0 expect to be
// connected to everyone, so they are never sent away; their clusters have at most 1,024 members.
//
// A member without an address in the list calls one that has one, and the others learn from
// their neighbours where it is. In a sparse cluster they may not know, so a dial on demand is sure
// to find a member only if the list has its address.
//
// # Faults
//
// Nothing is queued for a peer that is down or slow: the node's cycle draws another. A node that
// starts calls its peers at once, and answers their old connections with a stateless reset.
//
// A peer that has acknowledged nothing for a second is not connected, even if its own packets still
// arrive. It is dialled afresh, because QUIC's back-off would outlast a healed partition. The
// calls on the old connection fail as soon as the new one works. With Config.KeepSilent, for rules
// whose messages carry mass, they keep their 30 s to arrive.
//
// Packets never exceed 1,200 bytes, which every path that carries QUIC must pass. A name is looked
// up at each dial, and all its addresses are tried. An error in sending counts as a lost packet. If the
// socket can no longer be read, Failed says so, and the node must stop.
package transport
