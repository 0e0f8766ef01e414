; Why quorums overlap, for any number of seats. This file is part of the statement.

; `becp prove` sets these three from the rules. Fractions are in billionths.
(declare-const propagation-fraction Int)
(declare-const agreement-fraction Int)
(declare-const committee Int)

(define-fun is-quorum ((votes Int) (of Int) (fraction Int)) Bool (> (* votes 1000000000) (* of fraction)))

; There are $0 seats.
(declare-const seats Int)
; A Propagation quorum has $0 of them.
(declare-const propagation-votes Int)
; An Agreement quorum has $0 of them.
(declare-const agreement-votes Int)

; A Propagation quorum and an Agreement quorum together have more votes than there are seats.
(define-fun fact/quorums-exceed-the-seats () Bool
  (=> (and (>= seats 1)
           (or (= committee 0) (<= seats committee))
           (is-quorum propagation-votes seats propagation-fraction)
           (is-quorum agreement-votes seats agreement-fraction))
      (> (+ propagation-votes agreement-votes) seats)))

; Take any two sets of seats, and count the members of each among the first k seats.
(declare-fun in-first (Int) Bool)
(declare-fun in-second (Int) Bool)
(declare-fun count-first (Int) Int)
(declare-fun count-second (Int) Int)

(define-fun counts-seat ((k Int)) Bool (and
  (= (count-first (+ k 1)) (+ (count-first k) (ite (in-first k) 1 0)))
  (= (count-second (+ k 1)) (+ (count-second k) (ite (in-second k) 1 0)))))

(define-fun fit-in ((k Int)) Bool (<= (+ (count-first k) (count-second k)) k))

; Two sets that share no seat have no more members than there are seats, by induction on the seats.
; So two quorums share a seat, and with it the node that holds the seat.
(define-fun fact/disjoint-sets-fit () Bool (and
  (=> (= (count-first 0) (count-second 0) 0) (fit-in 0))
  (forall ((k Int))
    (=> (and (fit-in k) (counts-seat k) (not (and (in-first k) (in-second k)))) (fit-in (+ k 1))))))
