; The steps of a node that may have forgotten what it did.

; A node stops voting, and picks a marker.
(declare-const step/abstain Bool)

; The payload of $1 is the new marker.
(declare-fun new-marker (Block) Bool)

; No block with that marker exists yet.
(define-fun guard/abstain/marker-fresh () Bool (forall ((b Block)) (=> (new-marker b) (not (made b)))))

(define-fun next/abstain/abstains ((n Node)) Bool (or (abstains n) (= n me)))
(define-fun next/abstain/marker ((n Node) (b Block)) Bool (ite (= n me) (new-marker b) (marker n b)))

; In step/forget, which statement.smt2 declares, the node loses every slot and `block` becomes its
; tip. The slots of the backup were once its own, so it can take them back by moves without a vote.

; A node abstains before it runs on a backup.
(define-fun guard/forget/abstention () Bool (abstains me))

; The backup's tip was confirmed.
(define-fun guard/forget/was-confirmed () Bool (confirmed block))

(define-fun next/forget/ledger ((n Node) (b Block)) Bool (ite (= n me) (below b block) (ledger n b)))
(define-fun next/forget/tip ((n Node) (b Block)) Bool (ite (= n me) (= b block) (tip n b)))
(define-fun next/forget/forgot ((n Node)) Bool (or (forgot n) (= n me)))
(define-fun next/forget/has-slot ((n Node) (p Block)) Bool (and (has-slot n p) (distinct n me)))
(define-fun next/forget/holds ((n Node) (b Block)) Bool (and (holds n b) (distinct n me)))
(define-fun next/forget/slot ((n Node) (b Block) (r Round) (l Round)) Bool (and (slot n b r l) (distinct n me)))

; A node decides its preferred chain and a new block on top, without a vote.
; `parent` is the chain's end and `block` is the new block. The node then confirms them one by one.
; No node can check these guards alone: they are what the operator vouches for.
(declare-const step/regroup Bool)

(define-fun given/regroup () Bool (and (tip me my-tip) (below my-tip parent) (child parent block)))

; The regroup decides the child of p.
(define-fun regroups-under ((p Block)) Bool (and (below my-tip p) (below p parent)))
(define-fun regroups ((b Block)) Bool (and (below my-tip b) (distinct my-tip b) (below b block)))

; Every voter at each of those heights has the same tip and the same preferred chain.
(define-fun guard/regroup/same-chain () Bool (forall ((n Node) (q AgreementQuorum) (p Block))
  (=> (and (regroups-under p) (in-agreement n q p))
      (and (tip n my-tip)
           (forall ((b Block)) (=> (and (child p b) (below b parent)) (holds n b)))
           (not (has-slot n parent))))))

; At each of those heights, every Agreement quorum has a voter that has forgotten nothing.
(define-fun guard/regroup/quorum-remembers () Bool (forall ((q AgreementQuorum) (p Block))
  (=> (regroups-under p) (exists ((n Node)) (and (in-agreement n q p) (not (forgot n)))))))

; No earlier regroup has decided any of those heights.
(define-fun guard/regroup/regroup-once () Bool (forall ((p Block)) (=> (regroups-under p) (not (closed p)))))

(define-fun next/regroup/made ((b Block)) Bool (or (made b) (below b block)))
(define-fun next/regroup/decided ((b Block)) Bool (or (decided b) (regroups b)))
(define-fun next/regroup/regrouped ((b Block)) Bool (or (regrouped b) (regroups b)))
(define-fun next/regroup/closed ((p Block)) Bool (or (closed p) (regroups-under p)))
