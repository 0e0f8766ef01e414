package hunt

import "math/rand/v2"

// shelfSize bounds the memory of one size, at a few kilobytes for each run.
const shelfSize = 200

// archive holds one run for each situation, on shelves by how promising they are.
type archive struct {
	byKey   map[uint64]*entry
	shelves [dangers][4*stages + 3][]*entry // by danger, and by nearness
}

type entry struct {
	run    *run // nil once it has had to make room
	visits int
}

func (a *archive) keep(s situation, r *run, random *rand.Rand) {
	switch e := a.byKey[s.key]; {
	case e == nil:
		const mostKeys = 1 << 18
		if a.byKey == nil || len(a.byKey) >= mostKeys {
			a.byKey = map[uint64]*entry{}
		}
		e = &entry{run: r.clone()}
		a.byKey[s.key] = e
		if shelf := &a.shelves[s.danger][s.nearness]; len(*shelf) < shelfSize {
			*shelf = append(*shelf, e)
		} else {
			worn := draw(*shelf, random, func(a, b *entry) bool { return a.visits > b.visits })
			(*worn).run, *worn = nil, e
		}
	case e.run == nil:
	// Runs that look alike may not be, so now and then another takes its turn.
	case len(r.moves) < len(e.run.moves), len(r.moves) <= len(e.run.moves)+2 && random.IntN(8) == 0:
		e.run = r.clone()
	}
}

// draw returns the best of a few entries.
func draw(shelf []*entry, random *rand.Rand, better func(a, b *entry) bool) **entry {
	best := &shelf[random.IntN(len(shelf))]
	for range 3 {
		if e := &shelf[random.IntN(len(shelf))]; better(*e, *best) {
			best = e
		}
	}
	return best
}

// pick draws a shelf, with a leaning to the high ones, and from it a run that has had few turns.
func (a *archive) pick(random *rand.Rand) *run {
	for {
		shelves := &a.shelves[max(random.IntN(int(dangers)), random.IntN(int(dangers)))]
		if shelf := shelves[max(random.IntN(len(shelves)), random.IntN(len(shelves)))]; len(shelf) > 0 {
			e := *draw(shelf, random, func(a, b *entry) bool { return a.visits < b.visits })
			e.visits++
			return e.run
		}
	}
}
