----------------------------- MODULE BECPQuorum -----------------------------
(***************************************************************************)
(* The `quorum` rules of docs/protocol.md: BECP's gossip and phases, with  *)
(* exact voter sets in place of estimates.  These rules are our addition   *)
(* to the protocol of Abdi, Di Fatta, Badii and Fortino (IEEE BCCA 2025).  *)
(*                                                                         *)
(* What a node does in one step is a function of its own state and its     *)
(* input, as in the Go model.  The actions add the network and the bounds. *)
(* No action reads another node's state or the invariants.                 *)
(*                                                                         *)
(* The module loads no other of ours, because tla-checker cannot.          *)
(***************************************************************************)
EXTENDS Integers, Sequences, FiniteSets, Bags

CONSTANTS
    N,                  \* the number of members
    PropagationQuorum,  \* the percentage of the members to exceed in each phase
    AgreementQuorum,
    Proposers,          \* the members that may propose
    MaxBlocks,          \* the remaining constants bound the search
    MaxHeight,
    MaxRound,
    MaxTime,
    MaxInFlight,
    Lossy,              \* whether the network may drop messages
    MaxDuplicates,
    MaxRestarts

VARIABLES
    node,        \* node[n] is all that member n knows
    net,         \* the bag of messages in flight
    proposed,    \* every block ever made
    duplicates,  \* the faults so far
    restarts

vars == <<node, net, proposed, duplicates, restarts>>

Nodes == 0..(N - 1)
MaxPending == 64
MaxCatchUp == 64

Min(a, b) == IF a < b THEN a ELSE b
Range(seq) == {seq[i] : i \in 1..Len(seq)}
IsPrefix(a, b) == Len(a) <= Len(b) /\ SubSeq(b, 1, Len(a)) = a

-----------------------------------------------------------------------------
(* Blocks.  A hash commits to a block's whole ancestry, so a block is the  *)
(* sequence of the stamps [t, o] on the way to it from genesis.  A node    *)
(* keeps its slots and so never makes two children of one parent: rivals   *)
(* differ in o, and the order of hashes is never consulted.                *)

Genesis == <<>>
Height(b) == Len(b)
Parent(b) == SubSeq(b, 1, Len(b) - 1)
Time(b) == b[Len(b)].t
Proposer(b) == b[Len(b)].o

Earlier(a, b) ==
    \/ Time(a) < Time(b)
    \/ Time(a) = Time(b) /\ Proposer(a) < Proposer(b)

Outranks(r, a, q, b) == r > q \/ (r = q /\ Earlier(a, b))

-----------------------------------------------------------------------------
(* Slots.  A slot [block, round, lock, voters] decides the child of one    *)
(* parent.  Below, s is the state of member n.                             *)

InAgreement(slot) == slot.lock = slot.round

SameBallot(x, y) ==
    /\ x.block = y.block
    /\ x.round = y.round
    /\ InAgreement(x) = InAgreement(y)

IsQuorum(voters, percent) == 100 * Cardinality(voters) > percent * N

HasSlot(s, parent) == \E slot \in s.slots : Parent(slot.block) = parent
SlotOf(s, parent) == CHOOSE slot \in s.slots : Parent(slot.block) = parent

\* Only the rival gives way: slots that fall off the chain are kept.
Put(s, slot) ==
    [s EXCEPT !.slots = {x \in s.slots : Parent(x.block) # Parent(slot.block)} \cup {slot}]

RECURSIVE ChainFrom(_, _)
ChainFrom(s, parent) ==
    IF HasSlot(s, parent)
    THEN LET slot == SlotOf(s, parent) IN <<slot>> \o ChainFrom(s, slot.block)
    ELSE <<>>

\* The slots of the preferred chain, lowest first.
Chain(s) == ChainFrom(s, s.tip)

Confirm(s, b) ==
    [s EXCEPT !.tip = b,
              !.ledger = Append(s.ledger, b),
              !.slots = {x \in s.slots : Height(x.block) > Height(b)}]

-----------------------------------------------------------------------------
(* Catch-up: blocks that the sender has confirmed.                         *)

Takes(s, b) ==
    /\ Height(b) > Height(s.tip)
    /\ \/ Parent(b) = s.tip
       \/ \E slot \in Range(Chain(s)) : slot.block = Parent(b)

RECURSIVE ConfirmUpTo(_, _)
ConfirmUpTo(s, b) ==
    IF s.tip = b THEN s ELSE ConfirmUpTo(Confirm(s, SlotOf(s, s.tip).block), b)

RECURSIVE CatchUp(_, _)
CatchUp(s, blocks) ==
    IF blocks = <<>> THEN s
    ELSE LET b == Head(blocks)
         IN  CatchUp(IF Takes(s, b) THEN Confirm(ConfirmUpTo(s, Parent(b)), b) ELSE s,
                     Tail(blocks))

-----------------------------------------------------------------------------
(* Merging.  The higher rank wins, unless the higher lock is on its rival: *)
(* that block may have been confirmed, so it goes on in a new round.       *)

MergeSlot(n, own, new) ==
    LET top == IF Outranks(new.round, new.block, own.round, own.block) THEN new ELSE own
        locked == IF Outranks(new.lock, new.block, own.lock, own.block) THEN new ELSE own
        raised == locked.lock > 0 /\ locked.block # top.block
        slot == [block |-> IF raised THEN locked.block ELSE top.block,
                 round |-> IF raised THEN top.round + 1 ELSE top.round,
                 lock |-> locked.lock,
                 voters |-> {}]
        kept == IF SameBallot(slot, own) THEN own.voters ELSE {n}
        heard == IF SameBallot(slot, new) THEN new.voters ELSE {}
    IN  [slot EXCEPT !.voters = kept \cup heard]

RECURSIVE Merge(_, _, _, _)
Merge(n, s, reached, slots) ==
    IF slots = <<>> THEN s
    ELSE IF Parent(slots[1].block) # reached THEN Merge(n, s, reached, Tail(slots))
    ELSE LET new == Head(slots)
             slot == IF HasSlot(s, reached)
                     THEN MergeSlot(n, SlotOf(s, reached), new)
                     ELSE [new EXCEPT !.voters = new.voters \cup {n}]
         IN  Merge(n, Put(s, slot), slot.block, Tail(slots))

\* Counts the voters of each slot along the chain, and leaves B_pref at its end.
RECURSIVE Advance(_, _, _)
Advance(n, s, parent) ==
    IF ~HasSlot(s, parent) THEN [s EXCEPT !.pref = parent]
    ELSE LET old == SlotOf(s, parent)
             agreed == ~InAgreement(old) /\ IsQuorum(old.voters, PropagationQuorum)
             slot == IF agreed THEN [old EXCEPT !.lock = old.round, !.voters = {n}] ELSE old
             decided == /\ InAgreement(slot)
                        /\ IsQuorum(slot.voters, AgreementQuorum)
                        /\ parent = s.tip
         IN  Advance(n, IF decided THEN Confirm(s, slot.block) ELSE Put(s, slot), slot.block)

AfterReceive(n, s, m) ==
    LET caughtUp == CatchUp(s, m.confirmed)
    IN  Advance(n, Merge(n, caughtUp, caughtUp.tip, m.slots), caughtUp.tip)

AfterPropose(n, s, b) ==
    Advance(n, Put(s, [block |-> b, round |-> 1, lock |-> 0, voters |-> {n}]), s.tip)

\* Rounds and locks are durable.  Votes heard from others are not.
AfterRestart(n, s) == [s EXCEPT !.slots = {[x EXCEPT !.voters = {n}] : x \in s.slots}]

Push(n, s, peer) ==
    [kind |-> "push", from |-> n, to |-> peer, slots |-> Chain(s),
     confirmed |-> IF s.tip = Genesis THEN <<>> ELSE <<s.tip>>]

Pull(n, s, push) ==
    LET known == IF push.confirmed = <<>> THEN 0 ELSE Height(push.confirmed[1])
        last == Min(Height(s.tip), known + MaxCatchUp)
    IN  [kind |-> "pull", from |-> n, to |-> push.from, slots |-> Chain(s),
         confirmed |-> IF known < last THEN SubSeq(s.ledger, known + 1, last) ELSE <<>>]

-----------------------------------------------------------------------------
(* The network delays and reorders at will.  A stopped node is one that    *)
(* takes no step, so a crash shows only in the restart that ends it.       *)

InFlight == BagToSet(net)
HasRoom == BagCardinality(net) < MaxInFlight
With(bag, m) == bag (+) SetToBag({m})
Without(bag, m) == bag (-) SetToBag({m})

-----------------------------------------------------------------------------
(* The steps.                                                              *)

Init ==
    /\ node = [n \in Nodes |-> [tip |-> Genesis, pref |-> Genesis, slots |-> {}, ledger |-> <<>>]]
    /\ net = EmptyBag
    /\ proposed = {}
    /\ duplicates = 0
    /\ restarts = 0

\* t is an input.  It only ranks rivals, so any clock that does not run back will do.
Propose(n, t) ==
    /\ Cardinality(proposed) < MaxBlocks
    /\ Height(node[n].pref) < MaxHeight
    /\ \A b \in proposed : Proposer(b) = n => Time(b) <= t
    /\ Len(Chain(node[n])) < MaxPending
    /\ LET b == Append(node[n].pref, [t |-> t, o |-> n])
       IN  /\ node' = [node EXCEPT ![n] = AfterPropose(n, node[n], b)]
           /\ proposed' = proposed \cup {b}
    /\ UNCHANGED <<net, duplicates, restarts>>

Tick(n, peer) ==
    /\ peer # n
    /\ HasRoom
    /\ net' = With(net, Push(n, node[n], peer))
    /\ UNCHANGED <<node, proposed, duplicates, restarts>>

\* A push is answered from the state before the merge.
Receive(m) ==
    /\ LET s == AfterReceive(m.to, node[m.to], m)
       IN  /\ \A slot \in s.slots : slot.round <= MaxRound
           /\ node' = [node EXCEPT ![m.to] = s]
    /\ net' = IF m.kind = "push"
              THEN With(Without(net, m), Pull(m.to, node[m.to], m))
              ELSE Without(net, m)
    /\ UNCHANGED <<proposed, duplicates, restarts>>

Deliver == \E m \in InFlight : Receive(m)

Drop ==
    /\ Lossy
    /\ \E m \in InFlight : net' = Without(net, m)
    /\ UNCHANGED <<node, proposed, duplicates, restarts>>

Duplicate ==
    /\ duplicates < MaxDuplicates
    /\ HasRoom
    /\ \E m \in InFlight : net' = With(net, m)
    /\ duplicates' = duplicates + 1
    /\ UNCHANGED <<node, proposed, restarts>>

Restart(n) ==
    /\ restarts < MaxRestarts
    /\ node' = [node EXCEPT ![n] = AfterRestart(n, node[n])]
    /\ restarts' = restarts + 1
    /\ UNCHANGED <<net, proposed, duplicates>>

Next ==
    \/ \E n \in Proposers, t \in 0..MaxTime : Propose(n, t)
    \/ \E n \in Nodes, peer \in Nodes : Tick(n, peer)
    \/ Deliver
    \/ Drop
    \/ Duplicate
    \/ \E n \in Nodes : Restart(n)

Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
(* The invariants of docs/protocol.md.  `mass` has nothing to judge here.  *)

Ledger(n) == node[n].ledger

PrefChain ==
    \A n \in Nodes : \A h \in 1..Height(node[n].pref) :
        LET b == SubSeq(node[n].pref, 1, h)
        IN  IF h <= Height(node[n].tip)
            THEN b \in Range(Ledger(n))
            ELSE \E slot \in node[n].slots : slot.block = b

LedgerChain ==
    \A n \in Nodes : \A i \in 1..Len(Ledger(n)) :
        Parent(Ledger(n)[i]) = (IF i = 1 THEN Genesis ELSE Ledger(n)[i - 1])

\* Whatever a node has confirmed, it still builds on.
Immutable == \A n \in Nodes : \A b \in Range(Ledger(n)) : IsPrefix(b, node[n].tip)

Agreement ==
    \A n \in Nodes, p \in Nodes : \A a \in Range(Ledger(n)), b \in Range(Ledger(p)) :
        Height(a) = Height(b) => a = b

Validity ==
    \A n \in Nodes :
        /\ Range(Ledger(n)) \subseteq proposed
        /\ \A slot \in node[n].slots : slot.block \in proposed

\* A vote binds: until it confirms that height, the voter's own slot ranks at
\* least as high, and after a vote in Agreement so does its lock.
StandsBy(s, vote) ==
    IF Height(vote.block) <= Height(s.tip) THEN TRUE
    ELSE \E own \in s.slots :
            /\ Parent(own.block) = Parent(vote.block)
            /\ ~Outranks(vote.round, vote.block,
                         IF InAgreement(vote) THEN own.lock ELSE own.round, own.block)

AllSlots == (UNION {node[n].slots : n \in Nodes}) \cup (UNION {Range(m.slots) : m \in InFlight})

Votes == \A slot \in AllSlots : \A v \in slot.voters : StandsBy(node[v], slot)

-----------------------------------------------------------------------------
(* Properties of steps and of whole behaviours.  Only TLC checks these.    *)

\* `immutable` as an action property.
LedgersOnlyGrow == [][\A n \in Nodes : IsPrefix(node[n].ledger, node'[n].ledger)]_vars

\* `votes` as an action property: only a member itself adds its name to a ballot.
WasCast(v, ballot) == \E slot \in AllSlots : SameBallot(slot, ballot) /\ v \in slot.voters

VotesAreCast ==
    [][\A n \in Nodes : \A slot \in node'[n].slots : \A v \in slot.voters \ {n} : WasCast(v, slot)]_vars

\* The cluster refines one append-only log, of which each node has read a prefix.
\* Log is the refinement mapping, and LogNext the abstract step.
Log == Ledger(CHOOSE n \in Nodes : \A p \in Nodes : Len(Ledger(p)) <= Len(Ledger(n)))

LogNext == IsPrefix(Log, Log') /\ Range(Log') \subseteq proposed'

AppendOnlyLog ==
    /\ Log = <<>>
    /\ [][LogNext]_Log
    /\ [](\A n \in Nodes : IsPrefix(Ledger(n), Log))

\* Plain fairness: every node goes on completing exchanges with every peer.  Pushes
\* alone would not do, since they cannot help a node that is two blocks behind.
\* SF_vars on the three steps of an exchange says as much, but is too slow for TLC.
Answered(n, peer) ==
    \E m \in InFlight : m.kind = "pull" /\ m.from = peer /\ m.to = n /\ Receive(m)

FairSpec == Spec /\ \A n \in Nodes : \A peer \in Nodes \ {n} : []<><<Answered(n, peer)>>_vars

\* Every height that is proposed is confirmed everywhere.  FairSpec gives this
\* when no block has a rival, as with one proposer.
Progress ==
    \A h \in 1..MaxHeight :
        (\E b \in proposed : Height(b) = h) ~> (\A n \in Nodes : Height(node[n].tip) >= h)

\* With rivals it does not: an adversary makes two blocks outrank each other in
\* turn, and so breaks this for every MaxRound.
RoundsStayLow == \A n \in Nodes : \A slot \in node[n].slots : slot.round < MaxRound
=============================================================================
