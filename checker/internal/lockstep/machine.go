package lockstep

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Machine is one node on one side of the lockstep.
type Machine interface {
	// Step takes an input. The model's results must stay valid for ever,
	// and the implementation's until its next step.
	Step(in traces.Input) (traces.State, traces.Output, error)
}

// StepModel is node.Step for a model that may be at fault. One that has left a gap in its ledger
// would send the block that is missing. Its pull ends at the gap, as the core's does, so that
// the check lives to report the broken ledger.
func StepModel(node model.Node, before traces.State, in traces.Input, ledger traces.Ledger) (traces.State, traces.Output) {
	after, out := node.Step(before, in, ledger)
	if out.Send != nil {
		if gap := slices.Index(out.Send.Confirmed, nil); gap >= 0 {
			out.Send.Confirmed = out.Send.Confirmed[:gap]
		}
	}
	return after, out
}

type modelMachine struct {
	node   model.Node
	state  traces.State
	ledger window
}

func newModel(node model.Node) Machine { return &modelMachine{node: node, state: node.Init()} }

func (m *modelMachine) Step(in traces.Input) (traces.State, traces.Output, error) {
	after, out := StepModel(m.node, m.state, in, &m.ledger)
	m.state = after
	m.ledger.cutTo(in.Backup)
	m.ledger.record(out.Confirmed)
	return after, out, nil
}

// coreMachine gives the production core a disk that holds only what the core asked to persist.
type coreMachine struct {
	config core.Config
	core   *core.Core
	disk   traces.State
	ledger window
	state  traces.State
	out    core.Output
	inbox  traces.Message
}

func newCore(node model.Node) Machine {
	return CoreAt(node, traces.State{Tip: core.Genesis(), Pref: core.Genesis()}, nil, node.Rules.Base == traces.Quorum)
}

// CoreAt returns the production core with a durable state and the end of its ledger on
// its disk. The core reads them when it restarts. Open is that of core.Config.
func CoreAt(node model.Node, disk traces.State, ledger []*traces.Block, open bool) Machine {
	m := &coreMachine{disk: disk.Clone(), ledger: windowOf(ledger)}
	m.config = core.Config{Rules: node.Rules, Members: node.Members, Self: node.ID, Ledger: &m.ledger, ReportLoss: true, Open: open}
	return m
}

func (m *coreMachine) Step(in traces.Input) (_ traces.State, _ traces.Output, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the core panicked: %v", cause)
		}
	}()
	if err := m.run(in); err != nil {
		return traces.State{}, traces.Output{}, fmt.Errorf("the core refused its input: %w", err)
	}
	return m.state, m.out.Output, m.persist()
}

func (m *coreMachine) run(in traces.Input) (err error) {
	if m.core == nil && in.Kind != traces.Restart {
		if m.core, err = core.New(m.config); err != nil {
			return err
		}
	}
	switch in.Kind {
	case traces.Propose:
		m.core.ProposeChange(in.Time, in.Payload, in.Change, &m.out)
	case traces.Tick:
		m.core.Tick(in.Peer, &m.out)
	case traces.Receive:
		err = m.core.Receive(m.copyOf(in.Message), &m.out)
	case traces.Restart:
		err = m.restart()
	case traces.Abstain:
		if in.Backup != nil {
			m.disk = in.Backup.Clone()
			m.ledger.cutTo(in.Backup)
			err = m.restart()
		}
		if err == nil && in.Payload != (traces.Hash{}) {
			m.core.Abstain(in.Payload, &m.out)
		}
	case traces.Regroup:
		m.core.Regroup(in.Time, in.Payload, &m.out)
	}
	if err == nil {
		m.core.State(&m.state)
	}
	return err
}

func (m *coreMachine) restart() (err error) {
	m.core, err = core.Restore(m.config, m.disk.Clone())
	m.out = core.Output{Persist: core.PersistNothing}
	return err
}

// copyOf reuses one buffer, as a real caller does, so a core that keeps part of a message is found out.
func (m *coreMachine) copyOf(message *traces.Message) *traces.Message {
	old := m.inbox
	m.inbox = *message
	m.inbox.Confirmed, m.inbox.Entries, m.inbox.Slots = old.Confirmed[:0], old.Entries[:0], old.Slots[:0]
	m.inbox.Confirmed = append(m.inbox.Confirmed, message.Confirmed...)
	m.inbox.Entries = append(m.inbox.Entries, message.Entries...)
	spare := old.Slots[:cap(old.Slots)]
	for i, slot := range message.Slots {
		var voters traces.Voters
		if i < len(spare) {
			voters = spare[i].Voters[:0]
		}
		slot.Voters = append(voters, slot.Voters...)
		m.inbox.Slots = append(m.inbox.Slots, slot)
	}
	return &m.inbox
}

// persist writes what the core asked for, and then demands that a crash would lose nothing durable.
func (m *coreMachine) persist() error {
	switch m.out.Persist {
	case core.PersistNow:
		m.core.Durable(&m.disk)
		m.ledger.record(m.out.Confirmed)
	case core.PersistLazily:
		m.disk.Ticks = m.state.Ticks
	}
	if m.out.Persist != core.PersistNow && len(m.out.Confirmed) > 0 {
		return fmt.Errorf("the core reported %v confirmed without asking to persist it", m.out.Confirmed[0])
	}
	if d := diff.Durable(&m.state, &m.disk); d != nil {
		return fmt.Errorf("the core did not persist %s: it is %s in memory and %s on disk", d.Field, d.Expected, d.Actual)
	}
	return nil
}
