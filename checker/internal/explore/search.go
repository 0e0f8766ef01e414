package explore

// This file is the breadth-first search. Workers expand a batch of states while the visited
// set stands still; then their results are added in order. So the numbering of the
// states, and with it each counterexample, is the same for any number of workers.

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

const (
	chunkStates = 256 // what a worker takes at once
	batchChunks = 64
	maxStates   = math.MaxUint32
)

// Problem is what to search.
type Problem struct {
	Rules      traces.Rules
	Bounds     Bounds // must pass Validate
	Invariants []traces.Invariant
	Own        *Own // may be nil

	Model     StepFunc // nil is the model; tests plant faults here
	Unreduced bool     // keeps alike and spent messages in a lasting network
}

// Limits says what a search may use.
type Limits struct {
	Workers  int   // 0 is one for each core
	Memory   int64 // in bytes; 0 is no limit
	Progress func(states int64)
	// Fallback is the most states of a search that Search falls back to, if it has a smaller one left. 0 is the default.
	Fallback int64
	// Lasting, unless it is 0, is the most states of a lasting network. Search falls back if there are more.
	Lasting int64
	// States, unless it is 0, is the most states of any search.
	States int64
}

// Counterexample is a shortest path to a break of an invariant.
type Counterexample struct {
	Invariant traces.Invariant
	Schedule  *traces.Schedule
}

// Result is what a search found.
type Result struct {
	Bounds              string // in words, of the search that counts
	States, Transitions int64
	Depth               int    // states on the longest of the shortest paths, as TLC counts
	Highest             uint64 // the highest height that any node confirmed
	Reached             Milestones
	Counterexamples     []Counterexample
	Gap                 gap.Gap // why some invariant is neither broken nor shown to hold
	VisitedBytes        int64   // held for visited states and for node steps, without the frontier
}

// Judged lists the invariants that a search can judge. Only quorum has a notion of a stuck state.
func Judged(rules *traces.Rules) []traces.Invariant {
	return slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool {
		return !invariant.Applies(rules, name) || name == traces.Progress && rules.Base != traces.Quorum
	})
}

// LedgersUntested is why a search is no pass if Tested lacks an invariant that was asked for.
var LedgersUntested = gap.New(gap.Untested, "no block is confirmed within these bounds, so the ledgers are untested")

// Tested returns those of the judged invariants of which the result says anything.
// Where no block was confirmed, the ledger's hold for want of a ledger.
func (r *Result) Tested(judged []traces.Invariant) []traces.Invariant {
	return slices.DeleteFunc(append([]traces.Invariant{}, judged...), func(name traces.Invariant) bool {
		ofLedgers := name == traces.LedgerChain || name == traces.Immutable || name == traces.AgreementOnChain
		return ofLedgers && r.Highest == 0 && !slices.ContainsFunc(r.Counterexamples, func(c Counterexample) bool { return c.Invariant == name })
	})
}

// searchOnce is one search, of at most so many states. It does not ask whether its reductions hold.
func searchOnce(ctx context.Context, p Problem, limits Limits, most int64) *search {
	s := newSearch(&p, limits)
	s.most, s.Bounds = min(most, cmp.Or(limits.States, maxStates)), p.Bounds.Words(&p.Rules)
	s.run(ctx)
	return s
}

// origin says how a state was first reached: as which successor of which state.
type origin struct {
	parent    uint32
	successor uint32
}

// chunk is a run of packed states with consecutive numbers.
type chunk struct {
	first, count int
	words        []uint32
}

// candidate is a successor that was not visited when its batch began.
type candidate struct {
	fingerprint uint64
	origin
}

// finding is a step that breaks an invariant, or a state in which a majority is stuck.
type finding struct {
	broken nameSet
	origin
	stuck uint
}

// harvest is what one chunk gave.
type harvest struct {
	candidates  []candidate
	words       []uint32 // their states
	findings    []finding
	transitions int64
	highest     uint64
	reached     Milestones
}

type worker struct {
	mover
	healer *healer
	state  State
}

type search struct {
	*machine
	Result
	limits   Limits
	most     int64 // states
	lasting  *lastingNet
	healing  *machine
	workers  []*worker
	open     nameSet // the invariants that have not broken yet
	visited  visited
	origins  []origin // by state number
	queued   int64    // bytes in the frontier
	harvests [batchChunks]harvest
}

func newSearch(p *Problem, limits Limits) *search {
	s := &search{machine: newMachine(p), healing: newMachine(p), limits: limits, open: setOf(p.Invariants...) | p.Own.all()}
	s.lasting = p.newLastingNet()
	for range limits.Workers {
		w := new(worker)
		w.machine, w.lasting = s.machine, s.lasting
		if s.open&setOf(traces.Progress) != 0 {
			w.healer = newHealer(s.healing)
		}
		s.workers = append(s.workers, w)
	}
	return s
}

func (p *Problem) newLastingNet() *lastingNet {
	if !p.Bounds.lasting(&p.Rules) {
		return nil
	}
	return &lastingNet{unreduced: p.Unreduced}
}

func (s *search) run(ctx context.Context) {
	start, wanted := s.workers[0].initial(), s.open
	s.visited.resize(s.visited.sizeFor(1))
	s.visited.add(start.fingerprint())
	s.origins, s.States = []origin{{}}, 1
	var next []chunk
	level := []chunk{{count: 1, words: start.pack(nil)}}
	for s.Depth = 1; len(level) > 0 && !s.Gap.Open() && (s.open != 0 || wanted == 0); {
		batch := level[:min(len(level), batchChunks)]
		s.expand(batch)
		next = s.gather(len(batch), next)
		for i := range batch {
			s.queued -= 4 * int64(len(batch[i].words))
			batch[i].words = nil
		}
		if level = level[len(batch):]; len(level) == 0 && len(next) > 0 {
			level, next = next, nil
			s.Depth++
		}
		if s.limits.Progress != nil {
			s.limits.Progress(s.States)
		}
		if ctx.Err() != nil && len(level) > 0 {
			s.Gap = gap.Interrupt
		}
	}
	s.VisitedBytes = s.held()
}

func (s *search) held() int64 {
	return 8*int64(len(s.visited.slots)+cap(s.origins)) + s.bytes() + s.healing.bytes()
}

func (s *search) expand(batch []chunk) {
	names := directory{s.bounds.all(), s.locals.byID, s.messages.byID}
	inParallel(len(s.workers), len(batch), func(w, i int) {
		s.expandChunk(s.workers[w], &names, batch[i], &s.harvests[i])
	})
}

func (s *search) expandChunk(w *worker, names *directory, c chunk, into *harvest) {
	h := harvest{candidates: into.candidates[:0], words: into.words[:0]}
	open, progress := s.open, setOf(traces.Progress)
	var at origin
	visit := func(move Move, next *State) {
		if broken := (s.brokenBy(&w.state, &move) | s.own.brokenBy(&move, next)) & open; broken != 0 {
			h.findings, open = append(h.findings, finding{broken: broken, origin: at}), open&^broken
		}
		if fingerprint := next.fingerprint(); !s.visited.has(fingerprint) {
			h.candidates, h.words = append(h.candidates, candidate{fingerprint, at}), next.pack(h.words)
			for _, e := range move.edges() {
				for _, b := range e.Confirmed() {
					h.highest, h.reached = max(h.highest, b.Height), h.reached|milestonesOf(e)
				}
			}
		}
		at.successor++
	}
	for i, words := 0, c.words; i < c.count; i++ {
		words, at = names.unpack(words, &w.state), origin{parent: uint32(c.first + i)}
		if open&progress != 0 {
			if majority := w.healer.stuck(&w.state); majority != 0 {
				h.findings, open = append(h.findings, finding{progress, at, majority}), open&^progress
			}
		}
		w.successors(&w.state, visit)
		h.transitions += int64(at.successor)
	}
	*into = h
}

// gather numbers the new states of a batch, and appends them to the next level.
func (s *search) gather(chunks int, next []chunk) []chunk {
	candidates, words := 0, 0
	for _, h := range s.harvests[:chunks] {
		s.Transitions, s.Highest = s.Transitions+h.transitions, max(s.Highest, h.highest)
		s.Reached |= h.reached
		candidates, words = candidates+len(h.candidates), words+len(h.words)
		for _, f := range h.findings {
			s.record(f)
		}
	}
	if s.open == 0 && len(s.Counterexamples) > 0 || !s.makeRoom(candidates, words) {
		return nil
	}
	for _, h := range s.harvests[:chunks] {
		for _, c := range h.candidates {
			packed := h.words[:packedLength(h.words, s.bounds.all())]
			if h.words = h.words[len(packed):]; !s.visited.add(c.fingerprint) {
				continue
			}
			if len(next) == 0 || next[len(next)-1].count == chunkStates {
				next = append(next, chunk{first: len(s.origins), words: make([]uint32, 0, chunkStates*len(packed))})
			}
			last := &next[len(next)-1]
			last.count, last.words = last.count+1, append(last.words, packed...)
			s.origins, s.queued = append(s.origins, c.origin), s.queued+4*int64(len(packed))
		}
	}
	s.States = int64(len(s.origins))
	return next
}

func (s *search) makeRoom(states, words int) bool {
	size := s.visited.sizeFor(states)
	need := s.held() + s.queued + 4*int64(words)
	if size != len(s.visited.slots) {
		need += 8 * int64(size)
	}
	switch {
	case s.limits.Memory > 0 && need > s.limits.Memory:
		s.Gap = gap.New(gap.Limit, "the memory limit of %.4g MiB was reached", float64(s.limits.Memory)/(1<<20))
	case s.States > s.most, s.States+int64(states) > maxStates:
		s.Gap = gap.New(gap.Limit, "the limit of %d states was reached", s.most)
	default:
		s.visited.resize(size)
	}
	return !s.Gap.Open()
}

func (s *search) record(f finding) {
	for _, name := range s.own.names(f.broken & s.open) {
		var choices []uint32
		if f.stuck == 0 {
			choices = append(choices, f.successor)
		}
		for state := f.parent; state != 0; state = s.origins[state].parent {
			choices = append(choices, s.origins[state].successor)
		}
		s.Counterexamples = append(s.Counterexamples, Counterexample{name, s.workers[0].retrace(choices, f.stuck)})
	}
	s.open &^= f.broken
}

// retrace takes the given successors from the initial state, the last of them first.
func (m *mover) retrace(choices []uint32, stuck uint) *traces.Schedule {
	start := m.initial()
	var path []Move
	for state, i := start, len(choices)-1; i >= 0; i-- {
		var successor uint32
		m.successors(state, func(move Move, next *State) {
			if successor++; successor-1 == choices[i] {
				path, state = append(path, move), next.clone()
			}
		})
	}
	return m.schedule(start, path, stuck)
}

// inParallel calls do for each job, and tells it which worker it is.
func inParallel(workers, jobs int, do func(worker, job int)) {
	var (
		taken atomic.Int64
		group sync.WaitGroup
	)
	for w := range min(workers, jobs) {
		group.Go(func() {
			for job := int(taken.Add(1)) - 1; job < jobs; job = int(taken.Add(1)) - 1 {
				do(w, job)
			}
		})
	}
	group.Wait()
}
