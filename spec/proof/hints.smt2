; Hints, which a reader may skip. cvc5 needs them, and z3 is faster with them.
;
; A hint is named after an obligation, with dots for spaces, and lists the premises to try first.
; If they are not enough, the solver gets all of them, so a stale hint costs only time.

(define-fun hint/move.keeps.left-for-cause () Bool (and
  assume/blocks-form-a-tree assume/blocks-ordered assume/one-parent assume/rounds-ordered assume/zero-lowest
  given/move guard/move/above-tip guard/move/abstention guard/move/lock-kept guard/move/lock-passed
  guard/move/rank-kept invariant/left-for-cause invariant/marker-unused invariant/one-slot
  invariant/passed-over-lost invariant/ranks-remembered invariant/slot-remembered invariant/votes-recorded))

(define-fun hint/move.keeps.joined-for-cause () Bool (and
  assume/blocks-form-a-tree assume/blocks-ordered assume/one-parent assume/rounds-ordered assume/zero-lowest
  given/move guard/move/above-tip guard/move/abstention guard/move/lock-kept guard/move/lock-passed
  guard/move/rank-kept invariant/joined-for-cause invariant/left-for-cause invariant/marker-unused
  invariant/one-slot invariant/passed-over-lost invariant/ranks-remembered invariant/slot-remembered
  invariant/votes-recorded))

(define-fun hint/move.keeps.passed-over-lost () Bool (and
  given/move guard/move/above-tip guard/move/abstention guard/move/rank-kept invariant/marker-unused
  invariant/passed-over-lost invariant/ranks-remembered invariant/slot-remembered invariant/votes-recorded))

(define-fun hint/move.keeps.regroup-unrivalled () Bool (and
  assume/blocks-form-a-tree assume/one-parent given/move guard/move/stays-stopped invariant/regroup-closes
  invariant/regroup-unrivalled))

(define-fun hint/the.invariants.give () Bool (and
  assume/blocks-ordered assume/rounds-ordered invariant/confirmed-was-decided invariant/decided-by-quorum
  invariant/ledger-is-a-chain invariant/passed-over-lost invariant/regroup-closes invariant/regroup-unrivalled))

(define-fun hint/agree.keeps.passed-over-lost () Bool (and
  assume/blocks-form-a-tree assume/one-parent assume/quorums-overlap given/agree
  guard/agree/propagation-quorum invariant/joined-for-cause invariant/passed-over-lost invariant/slots-sound
  invariant/votes-recorded))

(define-fun hint/regroup.keeps.regroup-unrivalled () Bool (and
  assume/blocks-form-a-tree assume/one-parent given/regroup guard/regroup/quorum-remembers
  guard/regroup/same-chain invariant/left-for-cause invariant/one-slot invariant/regroup-unrivalled))

(define-fun hint/confirm.keeps.left-for-cause () Bool (and
  assume/blocks-form-a-tree assume/one-parent given/confirm guard/confirm/abstention
  guard/confirm/child-of-tip guard/confirm/slot-kept invariant/ledger-is-a-chain invariant/left-for-cause
  invariant/marker-unused invariant/members-known invariant/one-slot invariant/votes-recorded))
