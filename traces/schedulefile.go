package traces

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

const (
	scheduleMagic    = "becp-schedule"
	maxScheduleBytes = 128 << 20
	maxScheduleLine  = 64 << 10
)

// LoadSchedule reads the schedule file at a path.
func LoadSchedule(path string) (*Schedule, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadSchedule(path, f)
}

// ReadSchedule parses a schedule file. The name is for error messages.
// Whether each step can be taken shows only when the schedule is replayed.
func ReadSchedule(name string, r io.Reader) (*Schedule, error) {
	text, err := textfile.ReadAll(name, r, maxScheduleBytes)
	if err != nil {
		return nil, err
	}
	p := scheduleParser{Schedule: Schedule{Name: name}}
	for line := range strings.Lines(string(text)) {
		p.line++
		if err := p.readLine(line); err != nil {
			return nil, textfile.Errorf(name, p.line, "%w", err)
		}
	}
	if err := p.headerComplete(); err != nil {
		return nil, textfile.Errorf(name, max(p.line, 1), "%w", err)
	}
	if p.Rules, err = rulesFrom(name, p.settings); err != nil {
		return nil, err
	}
	return &p.Schedule, nil
}

type scheduleParser struct {
	Schedule
	line      int
	versioned bool
	hasRules  bool
	settings  []textfile.Setting
	comments  int
}

func (p *scheduleParser) readLine(line string) error {
	if len(strings.TrimSuffix(line, "\n")) > maxScheduleLine {
		return fmt.Errorf("the line is longer than the line length limit of %d bytes", maxScheduleLine)
	}
	code, comment, hasComment := strings.Cut(line, "#")
	words := strings.Fields(strings.ToLower(code))
	if len(words) == 0 {
		const mostComments = 100 // a description, not a store of bulk text
		if hasComment && len(p.Steps) == 0 && p.comments < mostComments {
			p.Comment += strings.TrimSpace(comment) + "\n"
			p.comments++
		}
		return nil
	}
	if !p.versioned {
		return p.readVersion(words)
	}
	if kind := slices.Index(stepKeywords, words[0]); kind >= 0 {
		return p.readStep(StepKind(kind), words[1:])
	}
	return p.readSetting(words[0], words[1:])
}

func (p *scheduleParser) readVersion(words []string) error {
	if len(words) != 2 || words[0] != scheduleMagic {
		return p.headerComplete()
	}
	p.versioned = true
	return checkVersion("schedule", words[1])
}

func (p *scheduleParser) headerComplete() error {
	switch {
	case !p.versioned:
		return fmt.Errorf("not a schedule: it must begin with %q", scheduleMagic+" 1")
	case !p.hasRules:
		return errors.New(`the rules are not set; write, for example, "rules quorum" before the first step`)
	case p.Nodes == 0:
		return errors.New(`the number of nodes is not set; write, for example, "nodes 3" before the first step`)
	case p.Nodes+p.Spares > MaxScheduleNodes:
		return fmt.Errorf("nodes and spares are together more than the limit of %d", MaxScheduleNodes)
	}
	return nil
}

func (p *scheduleParser) readSetting(key string, values []string) error {
	keys := append([]string{"rules", "nodes", "spares"}, ruleKeys()...)
	if len(values) > 0 && values[0] == "=" {
		values = values[1:]
	}
	value := strings.Join(values, " ")
	switch {
	case !slices.Contains(keys, key):
		return textfile.Unknown("keyword", key, slices.Concat(stepKeywords, keys))
	case len(p.Steps) > 0:
		return fmt.Errorf("%s must be set before the first step", key)
	case value == "":
		return fmt.Errorf("%s needs a value", key)
	case key == "nodes":
		return readCount(key, value, 1, &p.Nodes)
	case key == "spares":
		return readCount(key, value, 0, &p.Spares)
	case key == "rules" || key == "base":
		key, p.hasRules = "base", true
	}
	if i := slices.IndexFunc(p.settings, func(s textfile.Setting) bool { return s.Key == key }); i >= 0 {
		return fmt.Errorf("this is already set on line %d", p.settings[i].Line)
	}
	p.settings = append(p.settings, textfile.Setting{Key: key, Value: value, Line: p.line})
	return nil
}

func readCount(key, value string, least int, count *int) error {
	if *count != 0 {
		return fmt.Errorf("%s is already set", key)
	}
	n, err := strconv.Atoi(value)
	if err != nil || n < least || n > MaxScheduleNodes {
		return fmt.Errorf("%s must be a whole number from %d to the limit of %d, not %s", key, least, MaxScheduleNodes, textfile.Quote(value))
	}
	*count = n
	return nil
}

func (p *scheduleParser) readStep(kind StepKind, args []string) error {
	if err := p.headerComplete(); err != nil {
		return err
	}
	if len(p.Steps) == MaxScheduleSteps {
		return fmt.Errorf("the schedule has more than the limit of %d steps", MaxScheduleSteps)
	}
	nodes := p.Nodes + p.Spares
	usage, least, most := "NODE", 1, 1
	switch {
	case kind == StepHeal:
		usage, least = "[SEED]", 0
	case kind == StepTick:
		usage, least, most = "NODE PEER", min(nodes, 2), 2
	case kind.ProposesFor():
		usage, least, most = "PROPOSER NODE", 2, 2
	case kind.OnLink():
		usage, least, most = "FROM TO [POSITION]", 2, 3
	}
	if len(args) < least || len(args) > most {
		return fmt.Errorf("write this step as %q", kind.String()+" "+usage)
	}
	step := Step{Kind: kind, Line: p.line}
	for i, arg := range args {
		n, err := strconv.ParseUint(arg, 10, 64)
		switch {
		case err != nil:
			return fmt.Errorf("%s is not a whole number from 0 to 2^64-1; write this step as %q", textfile.Quote(arg), kind.String()+" "+usage)
		case kind == StepHeal:
			step.Seed = n
		case i == 2 && (n < 1 || n > MaxScheduleSteps):
			return fmt.Errorf("position %d is out of range; the oldest message is 1", n)
		case i == 2:
			step.Index = int(n - 1)
		case n >= uint64(nodes):
			return fmt.Errorf("there is no node %d; the nodes are 0 to %d", n, nodes-1)
		case i == 0:
			step.Node = NodeID(n)
		default:
			step.Peer = NodeID(n)
		}
	}
	switch {
	case kind == StepTick && nodes == 1:
		step.Peer = NoNode
	case most > 1 && !kind.ProposesFor() && step.Node == step.Peer:
		return fmt.Errorf("node %d sends nothing to itself", step.Node)
	}
	p.Steps = append(p.Steps, step)
	return nil
}
