; What is proved of the rule set `quorum`, and from what. With counting.smt2, this file is the
; statement: a proof that changes either one proves something else. The other files are the
; argument, and may be extended freely. Read steps.smt2 next.
;
; All files are SMT-LIB. `becp prove` turns them into obligations by the names that they define:
;
;   assume/NAME         is taken as given. Only the statement may assume.
;   init/X              is the first value of X, and marks X as state.
;   step/S              declares a step. It is true while that step is taken.
;   given/S             reads the node's own state into the step's parameters.
;   guard/S/NAME        must be true for S to be taken.
;   next/S/X            is the value of X after S. State without one stays as it is.
;   invariant/NAME      must be true at first, and every step must keep it.
;   theorem/NAME        must follow from the invariants.
;   always/NAME         must be true of every step. Only here may (after F) be used.
;   concrete/S/NAME     sets the parameters of S as a real rule does. Each guard must follow.
;   fact/NAME           must be true by itself, with nothing assumed.
;   hint/OBLIGATION     lists the premises to try first; see hints.smt2.
;
; A counterexample is told with the first line of the comment above each name. There $1, $2, ...
; stand for the arguments and $0 for the value.

; There may be any number of each.
(declare-sort Node 0)
(declare-sort Round 0)
(declare-sort Block 0)
(declare-sort PropagationQuorum 0)
(declare-sort AgreementQuorum 0)

; (after F) is F in the state that the step leads to. `becp prove` gives it that meaning.
(define-fun after ((f Bool)) Bool f)

; ---- Rounds

(declare-fun at-most (Round Round) Bool)
; Rounds start above zero. A lock of zero is no lock.
(declare-const zero Round)

; Rounds are totally ordered.
(define-fun assume/rounds-ordered () Bool (and
  (forall ((r Round) (s Round)) (or (at-most r s) (at-most s r)))
  (forall ((r Round) (s Round)) (=> (and (at-most r s) (at-most s r)) (= r s)))
  (forall ((r Round) (s Round) (t Round)) (=> (and (at-most r s) (at-most s t)) (at-most r t)))))

; No round is lower than zero.
(define-fun assume/zero-lowest () Bool (forall ((r Round)) (at-most zero r)))

; ---- Blocks. A block stands for its hash, so this is where hashes are assumed not to collide.

(declare-const genesis Block)
; $2 is a child of $1.
(declare-fun child (Block Block) Bool)
; (below a b) says that a is b or one of its ancestors.
(declare-fun below (Block Block) Bool)
; (no-later a b) says that a is b or is earlier. Any total order will do.
(declare-fun no-later (Block Block) Bool)
; $1 carries a change of members.
(declare-fun change (Block) Bool)

; Ancestry is an order, and the ancestors of a block lie on one line.
(define-fun assume/blocks-form-a-tree () Bool (and
  (forall ((a Block)) (below a a))
  (forall ((a Block) (b Block)) (=> (and (below a b) (below b a)) (= a b)))
  (forall ((a Block) (b Block) (c Block)) (=> (and (below a b) (below b c)) (below a c)))
  (forall ((a Block) (b Block) (c Block)) (=> (and (below a c) (below b c)) (or (below a b) (below b a))))))

; Every block descends from genesis.
(define-fun assume/genesis-lowest () Bool (forall ((b Block)) (below genesis b)))

; The ancestors of a block are its parent and the parent's ancestors.
(define-fun assume/one-parent () Bool (and
  (forall ((p Block) (b Block)) (=> (child p b) (and (below p b) (distinct p b))))
  (forall ((p Block) (b Block) (a Block)) (=> (and (child p b) (below a b)) (or (= a b) (below a p))))))

; Of two blocks, one is the earlier.
(define-fun assume/blocks-ordered () Bool (and
  (forall ((a Block) (b Block)) (or (no-later a b) (no-later b a)))
  (forall ((a Block) (b Block)) (=> (and (no-later a b) (no-later b a)) (= a b)))
  (forall ((a Block) (b Block) (c Block)) (=> (and (no-later a b) (no-later b c)) (no-later a c)))))

; ---- Quorums. They may differ in any way from one parent to the next, which covers changes of
; members and committees. A learner, or a voter without a seat, is a node in no quorum.

; $1 is in $2 for the child of $3.
(declare-fun in-propagation (Node PropagationQuorum Block) Bool)
; $1 is in $2 for the child of $3.
(declare-fun in-agreement (Node AgreementQuorum Block) Bool)

; For one parent, every Propagation quorum shares a node with every Agreement quorum.
; counting.smt2 proves this from the two fractions.
(define-fun assume/quorums-overlap () Bool
  (forall ((p Block) (pq PropagationQuorum) (aq AgreementQuorum))
    (exists ((n Node)) (and (in-propagation n pq p) (in-agreement n aq p)))))

; ---- The theorem

; $1 has $2 in its ledger.
(declare-fun ledger (Node Block) Bool)
(define-fun init/ledger ((n Node) (b Block)) Bool (= b genesis))

; $1 has been confirmed.
; This is history: it stays true even if every node that confirmed the block loses its disk.
(declare-fun confirmed (Block) Bool)
(define-fun init/confirmed ((b Block)) Bool (= b genesis))

; A node's store is replaced by a backup.
(declare-const step/forget Bool)

; The confirmed blocks include every ledger and all ancestors, and no block has two confirmed children.
(define-fun theorem/agreement () Bool (and
  (forall ((n Node) (b Block)) (=> (ledger n b) (confirmed b)))
  (forall ((a Block) (b Block)) (=> (and (confirmed b) (below a b)) (confirmed a)))
  (forall ((p Block) (a Block) (b Block))
    (=> (and (child p a) (child p b) (confirmed a) (confirmed b)) (= a b)))))

; A ledger is one unbroken line of blocks from genesis.
(define-fun theorem/ledger-chain () Bool (and
  (forall ((n Node) (a Block) (b Block)) (=> (and (ledger n b) (below a b)) (ledger n a)))
  (forall ((n Node) (a Block) (b Block)) (=> (and (ledger n a) (ledger n b)) (or (below a b) (below b a))))))

; A confirmed block stays confirmed, and only a restored backup takes one out of a ledger.
(define-fun always/immutable () Bool (and
  (forall ((b Block)) (=> (confirmed b) (after (confirmed b))))
  (forall ((n Node) (b Block)) (=> (ledger n b) (or step/forget (after (ledger n b)))))))

; ---- From parents to heights

(declare-fun height (Block) Int)
(declare-fun parent-of (Block) Block)

(define-fun heights-count-parents () Bool (forall ((b Block))
  (ite (= (height b) 0)
    (= b genesis)
    (and (child (parent-of b) b) (below (parent-of b) b) (= (height (parent-of b)) (- (height b) 1))))))

(define-fun one-block-at ((h Int)) Bool (forall ((a Block) (b Block))
  (=> (and (confirmed a) (confirmed b) (= (height a) h) (= (height b) h)) (= a b))))

; No two blocks are confirmed at one height, by induction on the height.
(define-fun fact/agreement-at-every-height () Bool
  (=> (and heights-count-parents theorem/agreement)
      (and (one-block-at 0)
           (forall ((h Int)) (=> (and (>= h 0) (one-block-at h)) (one-block-at (+ h 1)))))))
