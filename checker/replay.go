package checker

import (
	"cmp"
	"context"
	"strings"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/viewer"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// ReplayOptions changes how a schedule is replayed. The zero value replays it as it is.
type ReplayOptions struct {
	// Rules replaces the schedule's rules: the path of a rules file, or a rule set's name.
	// A name keeps the schedule's psi, epsilon and unit, for which its steps were timed.
	Rules string
	// HTML, if set, is where to write a page that shows the run step by step.
	HTML string
	// Properties, if set, are judged too.
	Properties *Properties
	// Impl, if set, runs in place of the core.
	Impl *Implementation
	// Mended lets a saved finding pass. Otherwise a replay that misses the break
	// which its file records is inconclusive, since it may be running other code.
	Mended bool
}

// LedgerBlock is one confirmed block.
type LedgerBlock struct {
	Height   uint64        `json:"height"`
	Proposer traces.NodeID `json:"proposer"`
	Time     uint64        `json:"time"`
}

// ReplayReport is the outcome of one schedule.
type ReplayReport struct {
	verdict.Result
	Rules   string          `json:"rules"`
	Steps   int             `json:"steps"`
	Ledgers [][]LedgerBlock `json:"ledgers"` // of each node, in order of confirmation
	Story   []string        `json:"story"`
	HTML    string          `json:"html,omitempty"`
	// Sometimes counts the steps that showed each of the user's own "sometimes" properties.
	Sometimes map[string]int64 `json:"sometimes,omitempty"`
}

// Replay runs a schedule to its end on the model and the core in lockstep, and reports every
// invariant that breaks, claimed or not. A step that cannot be taken is an error.
func Replay(ctx context.Context, schedule *traces.Schedule, options ReplayOptions) (*ReplayReport, error) {
	s := *schedule
	if options.Rules != "" {
		var err error
		if s.Rules, err = traces.LoadRules(options.Rules); err != nil {
			return nil, err
		}
		if strings.EqualFold(options.Rules, string(s.Rules.Base)) {
			s.Rules.Psi, s.Rules.Epsilon, s.Rules.Unit = schedule.Rules.Psi, schedule.Rules.Epsilon, schedule.Rules.Unit
		}
	}
	film, err := viewer.NewFilm(options.HTML)
	if err != nil {
		return nil, err
	}
	b, err := newBench(ctx, lockstep.Sides{}, options.Properties, options.Impl, &s)
	if err != nil {
		return nil, err
	}
	defer b.close()
	if b.mute.Open() {
		return &ReplayReport{Result: b.mute.Result(nil), Rules: s.Rules.String(), Ledgers: [][]LedgerBlock{}, Story: []string{}}, nil
	}
	steps, sides := 0, b.sides(ctx)
	world, violations, story, err := evidence.Examine(ctx, &s, sides, func(e *lockstep.Event) {
		steps = e.Number
		film.WatchSchedule(e)
	})
	var reason gap.Gap
	switch {
	case world == nil, err != nil && ctx.Err() == nil:
		return nil, err
	case err != nil:
		reason = gap.New(gap.Interrupted, "interrupted after %d of %d steps", steps, len(s.Steps))
	case len(s.Steps) == 0:
		reason = gap.New(gap.Untested, "the schedule has no steps, so nothing was checked")
	case !options.Mended:
		reason = evidence.Missed(&s, world, sides)
	}
	sometimes := options.Properties.counts(&world.Coverage)
	reason = cmp.Or(reason, neverSeen(options.Properties.sometimes(), sometimes))
	for i := range violations {
		switch judge := evidence.JudgeOf(violations[i].Invariant, sides.Foreign); {
		case judge == evidence.ByOwn, judge == evidence.ByImpl && sides.ImplCommand == "":
			violations[i].Replay = "" // no command has the user's Go code
		case options.Rules != "":
			violations[i].Replay += " --rules " + textfile.ShellWord(options.Rules)
		}
	}
	report := &ReplayReport{
		Result: reason.Result(violations), Rules: s.Rules.String(), Steps: steps,
		Ledgers: ledgersOf(world), Story: append([]string{}, story...), HTML: options.HTML, Sometimes: sometimes,
	}
	return report, film.Save(viewer.Run{Title: s.Name, Rules: s.Rules, Members: s.Nodes, Result: report.Result})
}

func ledgersOf(world *lockstep.World) [][]LedgerBlock {
	ledgers := make([][]LedgerBlock, world.Members())
	for id := range ledgers {
		ledgers[id] = []LedgerBlock{}
		for _, b := range world.Ledger(traces.NodeID(id)) {
			ledgers[id] = append(ledgers[id], LedgerBlock{b.Height, b.Proposer, b.Time})
		}
	}
	return ledgers
}
