#!/usr/bin/env python3
"""The quorum rules of BECP in Python, for a fixed set of members.

    becp fuzz --impl 'python3 docs/guides/quorum.py' --runs 200

It follows docs/reference/protocol.md, without the section "Who votes" and without fresh-pull.
docs/guides/extending.md describes the lines that it reads and writes.
"""

import hashlib
import json
import struct
import sys
from dataclasses import dataclass, replace
from fractions import Fraction

MAX_PENDING = 64
MAX_CATCH_UP = 64


@dataclass(frozen=True)
class Block:
    height: int
    proposer: int
    time: int
    parent: str  # hashes are in lower-case hexadecimal, which sorts as the bytes do
    payload: str
    hash: str


def make_block(height, proposer, time, parent, payload):
    content = struct.pack(">QiQ", height, proposer, time) + bytes.fromhex(parent + payload)
    return Block(height, proposer, time, parent, payload, hashlib.sha256(content).hexdigest())


GENESIS = make_block(0, -1, 0, "0" * 64, "0" * 64)


@dataclass(frozen=True)
class Slot:
    block: Block
    round: int
    lock: int
    voters: frozenset

    def in_agreement(self):
        return self.lock == self.round

    def ballot(self):
        return self.block, self.round, self.in_agreement()


def rank(number, block):
    """Sorts first what outranks: the higher round or lock, then the earlier block."""
    return -number, block.time, block.proposer, block.hash


class Node:
    def __init__(self, me, members, rules):
        self.me, self.alone = me, frozenset([me])
        self.to_lock = members * rules.get("propagation-quorum", Fraction(1, 2))
        self.to_confirm = members * rules.get("agreement-quorum", Fraction(1, 2))
        self.ticks = 0
        self.ledger = [GENESIS]
        self.slots = {}  # by the parent's hash; those off the preferred chain are kept

    def chain(self):
        """The slots of the preferred chain, lowest first."""
        chain, block = [], self.ledger[-1]
        while block.hash in self.slots:
            chain.append(self.slots[block.hash])
            block = chain[-1].block
        return chain

    def pref(self):
        chain = self.chain()
        return chain[-1].block if chain else self.ledger[-1]

    def propose(self, time, payload):
        if len(self.chain()) < MAX_PENDING:
            parent = self.pref()
            block = make_block(parent.height + 1, self.me, time, parent.hash, payload)
            self.slots[parent.hash] = Slot(block, 1, 0, self.alone)
            self.count_votes()

    def tick(self, peer):
        self.ticks += 1
        return self.message("push", peer, self.ledger[1:][-1:]) if peer >= 0 else None

    def receive(self, kind, sender, confirmed, slots):
        pull = None
        if kind == "push":
            above = confirmed[0].height + 1 if confirmed else 1
            pull = self.message("pull", sender, self.ledger[above : above + MAX_CATCH_UP])
        for block in confirmed:
            self.catch_up(block)
        reached = self.ledger[-1]
        for slot in slots:
            if slot.block.parent == reached.hash:
                reached = self.merge(slot).block
        self.count_votes()
        return pull

    def restart(self):
        self.slots = {parent: replace(s, voters=self.alone) for parent, s in self.slots.items()}

    def message(self, kind, to, confirmed):
        return {"kind": kind, "from": self.me, "to": to, "confirmed": confirmed, "slots": self.chain()}

    def confirm(self, block):
        self.ledger.append(block)
        self.slots = {parent: s for parent, s in self.slots.items() if s.block.height > block.height}

    def catch_up(self, block):
        path = [self.ledger[-1]] + [slot.block for slot in self.chain()]
        for i, parent in enumerate(path):
            if parent.hash == block.parent:
                for confirmed in path[1 : i + 1] + [block]:
                    self.confirm(confirmed)

    def merge(self, incoming):
        own = self.slots.get(incoming.block.parent)
        both = [own, incoming] if own else [incoming]
        top = min(both, key=lambda s: rank(s.round, s.block))
        locked = min(both, key=lambda s: rank(s.lock, s.block))
        merged = Slot(top.block, top.round, locked.lock, self.alone)
        if locked.lock > 0 and locked.block != top.block:
            merged = Slot(locked.block, top.round + 1, locked.lock, self.alone)
        for slot in both:
            if slot.ballot() == merged.ballot():
                merged = replace(merged, voters=merged.voters | slot.voters)
        self.slots[incoming.block.parent] = merged
        return merged

    def count_votes(self):
        for slot in self.chain():
            if not slot.in_agreement() and len(slot.voters) > self.to_lock:
                slot = self.slots[slot.block.parent] = replace(slot, lock=slot.round, voters=self.alone)
            at_tip = slot.block.parent == self.ledger[-1].hash
            if slot.in_agreement() and len(slot.voters) > self.to_confirm and at_tip:
                self.confirm(slot.block)


def read_message(request):
    blocks = {0: GENESIS}
    for b in request.get("blocks", []):
        blocks[b["ref"]] = Block(b["height"], b["proposer"], int(b["time"]), b["parent"], b["payload"], b["hash"])
    m = request["message"]
    slots = [Slot(blocks[s["block"]], s["round"], s["lock"], frozenset(s["voters"])) for s in m.get("slots", [])]
    return m["kind"], m["from"], [blocks[ref] for ref in m.get("confirmed", [])], slots


def answer(node, request):
    """Takes one step, and returns what it gave out and the state after it."""
    height, send = len(node.ledger), None
    if request["step"] == "propose":
        node.propose(int(request["time"]), request["payload"])
    elif request["step"] == "tick":
        send = node.tick(request["peer"])
    elif request["step"] == "receive":
        send = node.receive(*read_message(request))
    elif request["step"] == "restart":
        node.restart()
    slots = sorted(node.slots.values(), key=lambda s: (s.block.height, s.block.parent))
    return {
        "seq": request["seq"],
        "send": send and {"id": request["seq"], **send},
        "confirmed": node.ledger[height:],
        "state": {"ticks": node.ticks, "tip": node.ledger[-1], "pref": node.pref(), "slots": slots},
    }


def write_line(fields):
    """Writes each block as a number, and spells out all of them at the end of the line."""
    refs = {GENESIS: 0}

    def plain(value):
        if isinstance(value, Block):
            return refs.setdefault(value, len(refs))
        return vars(value) if isinstance(value, Slot) else sorted(value)

    text = json.dumps(fields, default=plain)
    blocks = [{"ref": ref, **vars(block)} for block, ref in refs.items() if ref > 0]
    print(f'{text[:-1]}, "blocks": {json.dumps(blocks)}}}', flush=True)


def main():
    print(json.dumps({"becp-impl": 1, "rules": ["quorum"], "features": []}), flush=True)
    nodes = {}
    for line in sys.stdin:
        request = json.loads(line, parse_float=Fraction)
        if "becp-trace" in request:
            nodes[request["node"]] = Node(request["node"], request["members"], request["rules"])
        else:
            write_line(answer(nodes[request["node"]], request))


if __name__ == "__main__":
    main()
