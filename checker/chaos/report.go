package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/chaos/internal/nemesis"
	"github.com/becp/becp/checker/chaos/internal/workload"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/daemon"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Report is the outcome of a campaign.
type Report struct {
	verdict.Result
	Seed    uint64  `json:"seed"`
	Rules   string  `json:"rules"`
	Nodes   int     `json:"nodes"`
	Seconds float64 `json:"seconds"`
	Dir     string  `json:"dir"` // the node folders, logs, traces, history and list of rounds

	Faults  map[Fault]int `json:"faults"` // nodes killed, paused, restored and replaced, and rounds of the other kinds
	Packets Packets       `json:"packets"`

	Blocks       int `json:"blocks"`
	Acknowledged int `json:"acknowledged"` // transactions whose place a client was told
	Accepted     int `json:"accepted"`     // those that a node took on without telling a place
	Lost         int `json:"lost"`
	Duplicated   int `json:"duplicated"`
	Events       int `json:"events"` // of the traces
	Reads        int `json:"reads"`  // linearizable, and answered

	Checks []Check `json:"checks"`
}

// Packets counts what became of the packets between the nodes.
type Packets struct {
	Forwarded  uint64 `json:"forwarded"`
	Cut        uint64 `json:"cut"` // by a partition
	Lost       uint64 `json:"lost"`
	Duplicated uint64 `json:"duplicated"`
	Delayed    uint64 `json:"delayed"`
}

// Check is the verdict of one of a campaign's checks.
type Check struct {
	Name    string          `json:"name"`
	Verdict verdict.Verdict `json:"verdict"`
	Reason  string          `json:"reason,omitempty"`
}

// The names of the violations that only a campaign finds.
const (
	nodeFailure  traces.Invariant = "node-failure"
	damagedStore traces.Invariant = "store"
)

// judge applies every check to a cluster that has stopped.
func (c *campaign) judge(ctx context.Context, o outcome) (*Report, error) {
	r := &Report{
		Seed: c.Seed, Rules: c.Rules.String(), Nodes: c.Nodes, Dir: c.Out,
		Faults: c.cluster.Injected, Packets: Packets(c.cluster.Packets()),
	}
	r.Reason = cmp.Or(o.unfinished.String(), r.whyHarmless())
	roundsFile := filepath.Join(c.Out, "rounds.txt")
	if err := errors.Join(
		os.WriteFile(roundsFile, []byte(strings.Join(c.rounds, "\n")+"\n"), 0o644),
		os.WriteFile(c.rulesFile(), []byte(c.Rules.TOML()), 0o644),
	); err != nil {
		return nil, err
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	history, err := linear.SaveAndCheck(late, c.clients.History(), linear.Options{
		File: filepath.Join(c.Out, "clients.history.json"), HTML: filepath.Join(c.Out, "linearizability.html"),
	})
	if err != nil {
		return nil, err
	}
	r.Reads = history.Reads

	r.add("nodes", c.checkNodes(o))
	r.add("progress", c.checkProgress(o))
	r.add("ledgers", c.checkLedgers(o, r))
	r.add("stores", c.checkStores(late))
	r.add("conformance", c.checkTraces(late, r))
	r.add("linearizability", c.checkHistory(history))
	for i := range r.Violations {
		if v := &r.Violations[i]; v.File == "" {
			v.File = roundsFile
		}
		if v := &r.Violations[i]; v.Replay == "" {
			v.Replay, v.Story = c.command(), c.lastRounds(roundsFile)
		}
	}
	r.Result = verdict.Of(r.Violations, r.Reason)
	return r, nil
}

// whyHarmless says so if the faults touched nothing, as those of the network cannot with one node.
func (r *Report) whyHarmless() string {
	if p := r.Packets; r.Faults[nemesis.Kill]+r.Faults[nemesis.Pause]+r.Faults[nemesis.Replace] > 0 || p.Cut+p.Lost+p.Delayed > 0 {
		return ""
	} else if r.Faults[nemesis.MTU] > 0 && p.Forwarded > 0 {
		return "" // packets that all fit are the right answer to it
	}
	return "no fault touched a node or a packet"
}

// add keeps one violation of each invariant. One with a replay of its own, which shows it for certain, wins.
func (r *Report) add(name string, result verdict.Result) {
	r.Checks = append(r.Checks, Check{name, result.Verdict, result.Reason})
	if result.Verdict == verdict.Inconclusive {
		r.Reason = cmp.Or(r.Reason, name+": "+result.Reason)
	}
	for _, v := range result.Violations {
		if i := slices.IndexFunc(r.Violations, func(old verdict.Violation) bool { return old.Invariant == v.Invariant }); i < 0 {
			r.Violations = append(r.Violations, v)
		} else if r.Violations[i].Replay == "" {
			r.Violations[i] = v
		}
	}
}

func broken(name traces.Invariant, file string, cause error) verdict.Result {
	return verdict.Of([]verdict.Violation{{Invariant: name, File: file, Detail: cause.Error()}}, "")
}

func (c *campaign) checkNodes(o outcome) verdict.Result {
	if failure := new(nemesis.NodeFailure); errors.As(o.nodeErr, &failure) {
		return broken(nodeFailure, failure.Log, failure)
	} else if o.nodeErr != nil {
		return broken(nodeFailure, "", o.nodeErr)
	}
	return verdict.Of(nil, "")
}

func (c *campaign) checkProgress(o outcome) verdict.Result {
	if o.stuck != nil {
		return broken(traces.Progress, "", o.stuck)
	} else if !o.settled {
		return verdict.Of(nil, "the campaign ended before progress was shown")
	}
	return verdict.Of(nil, "")
}

func (c *campaign) checkLedgers(o outcome, r *Report) verdict.Result {
	if o.ledgersErr != nil {
		return verdict.Of(nil, o.ledgersErr.Error())
	}
	t := workload.Audit(c.clients.Promises(), o.ledgers, o.settled)
	r.Blocks, r.Acknowledged, r.Accepted, r.Lost, r.Duplicated = t.Blocks, t.Acknowledged, t.Accepted, t.Lost, t.Duplicated
	switch touches := 2 * c.Nodes; {
	case !o.settled:
		return verdict.Of(t.Violations, "the cluster did not settle")
	case t.Acknowledged <= touches:
		return verdict.Of(t.Violations, "no transaction was acknowledged among the faults")
	}
	return verdict.Of(t.Violations, "")
}

func (c *campaign) checkStores(ctx context.Context) verdict.Result {
	for _, m := range slices.Concat(c.cluster.Nodes, c.cluster.Removed) {
		if _, path, err := daemon.Verify(ctx, m.Dir); err != nil && ctx.Err() != nil {
			return verdict.Of(nil, "interrupted")
		} else if isSystemError(err) {
			return verdict.Of(nil, err.Error())
		} else if err != nil {
			result := broken(damagedStore, path, err)
			result.Violations[0].Replay = "becp ledger verify --dir " + textfile.ShellWord(m.Dir)
			return result
		}
	}
	return verdict.Of(nil, "")
}

func (c *campaign) checkTraces(ctx context.Context, r *Report) verdict.Result {
	report, err := checker.Conform(ctx, checker.ConformOptions{Paths: []string{c.cluster.Traces}})
	if isSystemError(err) {
		return verdict.Of(nil, err.Error())
	} else if err != nil {
		return broken(traces.Conformance, c.cluster.Traces, err) // the nodes wrote them, so it is no mistake of the user's
	}
	r.Events = report.Events
	return report.Result
}

// isSystemError tells a file that the check could not read or write from one that a node wrote wrongly.
func isSystemError(err error) bool {
	_, isPath := errors.AsType[*fs.PathError](err)
	return isPath || errors.Is(err, store.ErrLocked)
}

func (c *campaign) checkHistory(history *linear.Report) verdict.Result {
	if history.Verdict == verdict.Holds && history.Reads <= c.Nodes { // settling reads once from each node
		return verdict.Of(nil, "no linearizable read was answered among the faults")
	}
	return history.Result
}

func (c *campaign) lastRounds(file string) []string {
	const shown = 8
	if len(c.rounds) <= shown {
		return c.rounds
	}
	return append([]string{fmt.Sprintf("(%d earlier rounds are in %s)", len(c.rounds)-shown, file)}, c.rounds[len(c.rounds)-shown:]...)
}

func (c *campaign) rulesFile() string { return filepath.Join(c.Out, "rules.toml") }

// command returns the command that inflicts the same faults again.
func (c *campaign) command() string {
	rules := string(c.Rules.Base)
	if c.Rules.String() != rules {
		rules = textfile.ShellWord(c.rulesFile())
	}
	var faults []string
	for _, f := range c.Faults {
		faults = append(faults, string(f))
	}
	return fmt.Sprintf("becp chaos --seed %d --rules %s --nodes %d --clients %d --cycle %v --faults %s --kills %d --time %v --settle %v",
		c.Seed, rules, c.Nodes, c.Clients, cmp.Or(c.Cycle, daemon.DefaultCycle), strings.Join(faults, ","), c.Kills, c.Time, c.Settle)
}
