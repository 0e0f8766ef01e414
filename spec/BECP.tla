-------------------------------- MODULE BECP --------------------------------
(***************************************************************************)
(* The `paper` and `repaired` rules of docs/reference/protocol.md.  With every       *)
(* switch FALSE this is Algorithms 1 to 3 of Abdi, Di Fatta, Badii and     *)
(* Fortino, "Blockchain Epidemic Consensus for Large-Scale Networks" (IEEE *)
(* BCCA 2025), with SSEP and PTP.  The four switches are our additions.    *)
(* NCP only chooses the peer of a tick, and here any peer may be chosen.   *)
(*                                                                         *)
(* What a node does in one step is a function of its own state and its     *)
(* input, as in the Go model.  The actions add the network and the bounds. *)
(* No action reads another node's state or the invariants.                 *)
(*                                                                         *)
(* The module loads no other of ours, because tla-checker cannot.          *)
(***************************************************************************)
EXTENDS Integers, Sequences, FiniteSets, Bags, TLC

CONSTANTS
    N,            \* the number of nodes
    Unit,         \* the paper's 1, as an integer mass
    Psi,          \* the streak that ends a phase
    Epsilon,      \* the tolerance, in percent
    ParentHash,   \* the four switches
    InOrder,
    OwnPhase,
    CatchUp,
    Proposers,    \* the nodes that may propose
    MaxBlocks,    \* the remaining constants bound the search
    MaxHeight,
    MaxTicks,     \* of all nodes together
    MaxInFlight,
    Lossy,        \* whether the network may drop messages
    MaxDuplicates,
    MaxRestarts

VARIABLES
    node,        \* node[n] is all that node n knows
    net,         \* the bag of messages in flight
    proposed,    \* every block ever made
    books,       \* for each block, the mass issued less the mass known lost
    duplicates,  \* the faults so far
    restarts

vars == <<node, net, proposed, books, duplicates, restarts>>

Nodes == 0..(N - 1)
MaxPending == 64
MaxCatchUp == 64

Min(a, b) == IF a < b THEN a ELSE b
Range(seq) == {seq[i] : i \in 1..Len(seq)}

-----------------------------------------------------------------------------
(* Blocks.  A hash commits to a block's whole ancestry, so a block is the  *)
(* sequence of the stamps [t, o, payload] on the way to it from genesis.   *)
(* The payload counts the proposer's earlier blocks.                       *)

Genesis == <<>>
Height(b) == Len(b)
Parent(b) == SubSeq(b, 1, Len(b) - 1)
Time(b) == IF b = Genesis THEN 0 ELSE b[Len(b)].t
Proposer(b) == IF b = Genesis THEN -1 ELSE b[Len(b)].o

\* What the rules can tell of a block.  The paper knows it by id, t and o alone.
Name(b) == <<Height(b), Time(b), Proposer(b), IF ParentHash THEN b ELSE Genesis>>

\* Where t and o are equal, the payload stands in for the order of hashes.
Earlier(a, b) ==
    IF Time(a) # Time(b) THEN Time(a) < Time(b)
    ELSE IF Proposer(a) # Proposer(b) THEN Proposer(a) < Proposer(b)
    ELSE a[Len(a)].payload < b[Len(b)].payload

-----------------------------------------------------------------------------
(* Mass.  A sender gives away the smaller half, so no mass is rounded off. *)

MassOf(vp, wp, va, wa) == [vp |-> vp, wp |-> wp, va |-> va, wa |-> wa]
NoMass == MassOf(0, 0, 0, 0)
Plus(x, y) == MassOf(x.vp + y.vp, x.wp + y.wp, x.va + y.va, x.wa + y.wa)
Minus(x, y) == MassOf(x.vp - y.vp, x.wp - y.wp, x.va - y.va, x.wa - y.wa)
Half(x) == MassOf(x.vp \div 2, x.wp \div 2, x.va \div 2, x.wa \div 2)

\* During a step the node's state s carries the books, in which the rules note
\* what they issue and lose.  No rule reads them: they serve the Mass invariant.
Credit(accounts, b, mass) ==
    IF Name(b) \in DOMAIN accounts
    THEN [accounts EXCEPT ![Name(b)] = Plus(accounts[Name(b)], mass)]
    ELSE accounts @@ (Name(b) :> mass)

Issue(s, b, mass) == [s EXCEPT !.books = Credit(s.books, b, mass)]
Lose(s, e) == Issue(s, e.block, Minus(NoMass, e.mass))

-----------------------------------------------------------------------------
(* The cache has at most one entry [block, phase, streak, mass] for each   *)
(* height.  Without catch-up nothing leaves it, and the tip stays genesis. *)

Entry(b, phase, mass) == [block |-> b, phase |-> phase, streak |-> 0, mass |-> mass]

Has(s, h) == \E e \in s.cache : Height(e.block) = h
At(s, h) == CHOOSE e \in s.cache : Height(e.block) = h
Cached(s, b) == \E e \in s.cache : e.block = b
Remove(s, h) == [s EXCEPT !.cache = {e \in s.cache : Height(e.block) # h}]
Put(s, e) == [s EXCEPT !.cache = {x \in s.cache : Height(x.block) # Height(e.block)} \cup {e}]

ConfirmedAt(s, h) ==
    \/ h <= Height(s.tip)
    \/ \E e \in s.cache : Height(e.block) = h /\ e.phase = "confirmed"

HoldsParent(s, b) == Parent(b) = s.tip \/ Cached(s, Parent(b))

\* b and its ancestors, for as long as the cache holds them.
RECURSIVE Ancestry(_, _)
Ancestry(s, b) == IF Cached(s, b) THEN Ancestry(s, Parent(b)) \cup {b} ELSE {}

PreferredChain(s) == Ancestry(s, s.pref)

\* The entry at height h and its cached descendants.
Family(s, h) == {e \in s.cache : \E b \in Ancestry(s, e.block) : Height(b) = h}

RECURSIVE Ascending(_)
Ascending(entries) ==
    IF entries = {} THEN <<>>
    ELSE LET e == CHOOSE x \in entries : \A y \in entries : Height(x.block) <= Height(y.block)
         IN  <<e>> \o Ascending(entries \ {e})

RECURSIVE Retire(_)
Retire(s) ==
    LET h == Height(s.tip) + 1
    IN  IF CatchUp /\ ConfirmedAt(s, h)
        THEN LET e == At(s, h)
                 rest == Remove(Lose(s, e), h)
             IN  Retire([rest EXCEPT !.tip = e.block])
        ELSE s

Confirm(s, e) ==
    Retire(Put([s EXCEPT !.ledger = Append(s.ledger, e.block)], Entry(e.block, "confirmed", e.mass)))

-----------------------------------------------------------------------------
(* Algorithms 1 to 3.  The line numbers are the paper's.                   *)

\* Algorithm 2.  It does not ask whether a descendant is confirmed.
RECURSIVE Discard(_, _)
Discard(s, entries) ==
    IF entries = {} THEN s
    ELSE LET e == CHOOSE x \in entries : TRUE
         IN  Discard(Remove(Lose(s, e), Height(e.block)), entries \ {e})

ForkResolution(s, h) == Discard(s, Family(s, h))

\* Algorithm 1, lines 8-9 and 13-14.
Adopt(s, new) ==
    LET one == MassOf(Unit, 0, 0, 0)
        e == Entry(new.block, IF OwnPhase THEN "propagation" ELSE new.phase, Plus(new.mass, one))
        adopted == Put(Issue([s EXCEPT !.pref = e.block], e.block, one), e)
    IN  IF e.phase = "confirmed" THEN Confirm(adopted, e) ELSE adopted

\* The body of Algorithm 1's loop.
ResolveDuplicate(s, new) ==
    LET b == new.block
        h == Height(b)
    IN  IF ConfirmedAt(s, h) \/ (ParentHash /\ ~HoldsParent(s, b)) THEN Lose(s, new)  \* line 3
        ELSE IF Has(s, h)
        THEN LET own == At(s, h)
             IN  IF Name(b) = Name(own.block)                                        \* line 4
                 THEN Put(s, [own EXCEPT !.mass = Plus(own.mass, new.mass)])
                 ELSE IF Earlier(b, own.block) THEN Adopt(ForkResolution(s, h), new)  \* line 6
                 ELSE Lose(s, new)
        ELSE IF ParentHash \/ Proposer(Parent(b)) = Proposer(s.pref) THEN Adopt(s, new) \* line 12
        ELSE Lose(s, new)

RECURSIVE Merge(_, _)
Merge(s, entries) ==
    IF entries = <<>> THEN s ELSE Merge(ResolveDuplicate(s, Head(entries)), Tail(entries))

\* Algorithm 3.
MayGenerate(s) ==
    /\ ~Has(s, Height(s.pref) + 1)
    /\ ~ConfirmedAt(s, Height(s.pref) + 1)
    /\ Cardinality({b \in PreferredChain(s) : ~ConfirmedAt(s, Height(b))}) < MaxPending

GenerateNewBlock(s, b) ==
    LET mass == MassOf(Unit, Unit, 0, Unit)
    IN  Put(Issue([s EXCEPT !.pref = b], b, mass), Entry(b, "propagation", mass))

-----------------------------------------------------------------------------
(* PTP: a phase ends when its count has been near the size for Psi ticks.  *)

Near(s, count, weight) ==
    /\ s.v > 0 /\ s.w > 0 /\ weight > 0
    /\ (100 - Epsilon) * s.v * weight <= 100 * count * s.w
    /\ 100 * count * s.w <= (100 + Epsilon) * s.v * weight

ParentConfirmed(s, b) == HoldsParent(s, b) /\ ConfirmedAt(s, Height(b) - 1)

CheckPhase(s, e) ==
    LET near == IF e.phase = "propagation" THEN Near(s, e.mass.vp, e.mass.wp)
                ELSE Near(s, e.mass.va, e.mass.wa)
        streak == IF near THEN Min(e.streak + 1, Psi) ELSE 0
        one == MassOf(0, 0, Unit, 0)
    IN  IF streak = Psi /\ e.phase = "propagation"
        THEN Put(Issue(s, e.block, one), Entry(e.block, "agreement", Plus(e.mass, one)))
        ELSE IF streak = Psi /\ (InOrder => ParentConfirmed(s, e.block)) THEN Confirm(s, e)
        ELSE Put(s, [e EXCEPT !.streak = streak])

RECURSIVE CheckPhases(_, _)
CheckPhases(s, entries) ==
    IF entries = <<>> THEN s ELSE CheckPhases(CheckPhase(s, Head(entries)), Tail(entries))

-----------------------------------------------------------------------------
(* Catch-up: blocks that the sender has confirmed.                         *)

Takes(s, b) ==
    /\ Height(b) > Height(s.tip)
    /\ Parent(b) = s.tip \/ Parent(b) \in PreferredChain(s)
    /\ Cached(s, b) \/ (\A e \in Family(s, Height(b)) : e.phase # "confirmed")

RECURSIVE ConfirmUpTo(_, _)
ConfirmUpTo(s, b) ==
    IF ~Cached(s, b) THEN s
    ELSE LET below == ConfirmUpTo(s, Parent(b))
         IN  IF ConfirmedAt(below, Height(b)) THEN below ELSE Confirm(below, At(below, Height(b)))

Take(s, b) ==
    IF Cached(s, b) THEN ConfirmUpTo(s, b)
    ELSE LET cleared == ForkResolution(ConfirmUpTo(s, Parent(b)), Height(b))
         IN  Confirm([cleared EXCEPT !.pref = b], Entry(b, "confirmed", NoMass))

RECURSIVE TakeAll(_, _)
TakeAll(s, blocks) ==
    IF blocks = <<>> THEN s
    ELSE TakeAll(IF Takes(s, Head(blocks)) THEN Take(s, Head(blocks)) ELSE s, Tail(blocks))

\* The block last confirmed at a height.
LedgerAt(s, h) ==
    LET places == {i \in 1..Len(s.ledger) : Height(s.ledger[i]) = h}
        last == CHOOSE i \in places : \A j \in places : j <= i
    IN  s.ledger[last]

TipForPush(s) == IF s.tip = Genesis THEN <<>> ELSE <<s.tip>>

RECURSIVE LedgerRange(_, _, _)
LedgerRange(s, low, high) ==
    IF low > high THEN <<>> ELSE <<LedgerAt(s, low)>> \o LedgerRange(s, low + 1, high)

BlocksForPull(s, push) ==
    LET known == IF push.confirmed = <<>> THEN 0 ELSE Height(push.confirmed[1])
    IN  LedgerRange(s, known + 1, Min(Height(s.tip), known + MaxCatchUp))

-----------------------------------------------------------------------------
(* What one node does in one step.                                         *)

Gossiped(e) == ~(CatchUp /\ e.phase = "confirmed")

Message(kind, n, s, peer, confirmed) ==
    LET shares == {Entry(e.block, e.phase, Half(e.mass)) : e \in {x \in s.cache : Gossiped(x)}}
    IN  [kind |-> kind, from |-> n, to |-> peer, v |-> s.v \div 2, w |-> s.w \div 2,
         confirmed |-> confirmed, entries |-> Ascending(shares)]

Halved(e) == IF Gossiped(e) THEN [e EXCEPT !.mass = Minus(e.mass, Half(e.mass))] ELSE e

AfterSend(s) ==
    [s EXCEPT !.v = s.v - (s.v \div 2), !.w = s.w - (s.w \div 2),
              !.cache = {Halved(e) : e \in s.cache}]

AfterTick(s) ==
    LET sent == AfterSend([s EXCEPT !.ticks = s.ticks + 1])
    IN  CheckPhases(sent, Ascending({e \in sent.cache : e.phase # "confirmed"}))

AfterReceive(s, m) ==
    LET sent == IF m.kind = "push" THEN AfterSend(s) ELSE s
    IN  Merge(TakeAll([sent EXCEPT !.v = sent.v + m.v, !.w = sent.w + m.w], m.confirmed), m.entries)

AfterRestart(s) ==
    [s EXCEPT !.v = 0, !.w = 0, !.cache = {Entry(e.block, e.phase, NoMass) : e \in s.cache}]

-----------------------------------------------------------------------------
(* The network delays and reorders at will.  A stopped node is one that    *)
(* takes no step, so a crash shows only in the restart that ends it.       *)

InFlight == BagToSet(net)
HasRoom == BagCardinality(net) < MaxInFlight
With(bag, m) == bag (+) SetToBag({m})
Without(bag, m) == bag (-) SetToBag({m})

\* The mass that a node or a message holds.  SSEP's pair is booked on genesis.
HeldBy(s) == {Entry(Genesis, "confirmed", MassOf(s.v, s.w, 0, 0))} \cup s.cache
CarriedBy(m) == {Entry(Genesis, "confirmed", MassOf(m.v, m.w, 0, 0))} \cup Range(m.entries)

RECURSIVE Post(_, _, _)
Post(accounts, entries, times) ==
    IF entries = {} THEN accounts
    ELSE LET e == CHOOSE x \in entries : TRUE
             mass == MassOf(times * e.mass.vp, times * e.mass.wp, times * e.mass.va, times * e.mass.wa)
         IN  Post(Credit(accounts, e.block, mass), entries \ {e}, times)

-----------------------------------------------------------------------------
(* The steps.                                                              *)

State(ticks, v, w, tip, pref, cache, ledger) ==
    [ticks |-> ticks, v |-> v, w |-> w, tip |-> tip, pref |-> pref, cache |-> cache, ledger |-> ledger]

\* A step works on the node's state with the books, and Commit parts them again.
Open(n) ==
    LET s == node[n]
    IN  [ticks |-> s.ticks, v |-> s.v, w |-> s.w, tip |-> s.tip, pref |-> s.pref,
         cache |-> s.cache, ledger |-> s.ledger, books |-> books]

Commit(n, s) ==
    /\ node' = [node EXCEPT ![n] = State(s.ticks, s.v, s.w, s.tip, s.pref, s.cache, s.ledger)]
    /\ books' = s.books

\* Node 0 is SSEP's seed.
Init ==
    /\ node = [n \in Nodes |-> State(0, Unit, IF n = 0 THEN Unit ELSE 0, Genesis, Genesis, {}, <<>>)]
    /\ net = EmptyBag
    /\ proposed = {}
    /\ books = (Name(Genesis) :> MassOf(N * Unit, Unit, 0, 0))
    /\ duplicates = 0
    /\ restarts = 0

Propose(n) ==
    /\ Cardinality(proposed) < MaxBlocks
    /\ Height(node[n].pref) < MaxHeight
    /\ MayGenerate(node[n])
    /\ LET made == Cardinality({x \in proposed : Proposer(x) = n})
           b == Append(node[n].pref, [t |-> node[n].ticks, o |-> n, payload |-> made])
       IN  /\ Commit(n, GenerateNewBlock(Open(n), b))
           /\ proposed' = proposed \cup {b}
    /\ UNCHANGED <<net, duplicates, restarts>>

RECURSIVE TicksBelow(_)
TicksBelow(n) == IF n = 0 THEN 0 ELSE node[n - 1].ticks + TicksBelow(n - 1)

Tick(n, peer) ==
    /\ peer # n
    /\ TicksBelow(N) < MaxTicks
    /\ HasRoom
    /\ net' = With(net, Message("push", n, node[n], peer, TipForPush(node[n])))
    /\ Commit(n, AfterTick(Open(n)))
    /\ UNCHANGED <<proposed, duplicates, restarts>>

\* A push is answered from the state before the merge.
Receive(m) ==
    /\ net' = IF m.kind = "push"
              THEN With(Without(net, m),
                        Message("pull", m.to, node[m.to], m.from, BlocksForPull(node[m.to], m)))
              ELSE Without(net, m)
    /\ Commit(m.to, AfterReceive(Open(m.to), m))
    /\ UNCHANGED <<proposed, duplicates, restarts>>

Deliver == \E m \in InFlight : Receive(m)

Drop ==
    /\ Lossy
    /\ \E m \in InFlight : net' = Without(net, m) /\ books' = Post(books, CarriedBy(m), -1)
    /\ UNCHANGED <<node, proposed, duplicates, restarts>>

Duplicate ==
    /\ duplicates < MaxDuplicates
    /\ HasRoom
    /\ \E m \in InFlight : net' = With(net, m) /\ books' = Post(books, CarriedBy(m), 1)
    /\ duplicates' = duplicates + 1
    /\ UNCHANGED <<node, proposed, restarts>>

Restart(n) ==
    /\ restarts < MaxRestarts
    /\ node' = [node EXCEPT ![n] = AfterRestart(node[n])]
    /\ books' = Post(books, HeldBy(node[n]), -1)
    /\ restarts' = restarts + 1
    /\ UNCHANGED <<net, proposed, duplicates>>

Next ==
    \/ \E n \in Proposers : Propose(n)
    \/ \E n \in Nodes, peer \in Nodes : Tick(n, peer)
    \/ Deliver
    \/ Drop
    \/ Duplicate
    \/ \E n \in Nodes : Restart(n)

Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
(* The invariants of docs/reference/protocol.md.  `votes` has nothing to judge here. *)

Ledger(n) == node[n].ledger

Holds(s, b) == IF Height(b) <= Height(s.tip) THEN LedgerAt(s, Height(b)) = b ELSE Cached(s, b)

HoldsConfirmed(s, b) == Holds(s, b) /\ ConfirmedAt(s, Height(b))

PrefChain ==
    \A n \in Nodes :
        /\ Height(node[n].pref) >= Height(node[n].tip)
        /\ \A h \in 1..Height(node[n].pref) : Holds(node[n], SubSeq(node[n].pref, 1, h))

LedgerChain ==
    \A n \in Nodes : \A i \in 1..Len(Ledger(n)) :
        Parent(Ledger(n)[i]) = (IF i = 1 THEN Genesis ELSE Ledger(n)[i - 1])

Immutable == \A n \in Nodes : \A b \in Range(Ledger(n)) : HoldsConfirmed(node[n], b)

Agreement ==
    \A n \in Nodes, p \in Nodes : \A a \in Range(Ledger(n)), b \in Range(Ledger(p)) :
        Height(a) = Height(b) => a = b

Validity ==
    \A n \in Nodes :
        /\ Range(Ledger(n)) \subseteq proposed
        /\ \A e \in node[n].cache : e.block \in proposed

RECURSIVE LessHeld(_, _)
LessHeld(accounts, n) ==
    IF n = N THEN accounts ELSE LessHeld(Post(accounts, HeldBy(node[n]), -1), n + 1)

RECURSIVE LessCarried(_, _)
LessCarried(accounts, messages) ==
    IF messages = {} THEN accounts
    ELSE LET m == CHOOSE x \in messages : TRUE
         IN  LessCarried(Post(accounts, CarriedBy(m), 0 - net[m]), messages \ {m})

\* The mass on the books is the mass held and in flight.
Mass ==
    LET balance == LessCarried(LessHeld(books, 0), InFlight)
    IN  \A name \in DOMAIN balance : balance[name] = NoMass

-----------------------------------------------------------------------------
(* `immutable` as an action property.  Only TLC checks it.                 *)

ConfirmedStays ==
    [][\A n \in Nodes : \A b \in proposed :
          HoldsConfirmed(node[n], b) => HoldsConfirmed(node'[n], b)]_vars
=============================================================================
