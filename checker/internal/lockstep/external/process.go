package external

// This file is the child process and its three pipes.

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"
)

const (
	maxLineBytes = 16 << 20 // as in a trace
	keptBytes    = 1 << 10  // of the end of standard error
	keptLines    = 8
	// linger is how long a process may take to exit, and its pipes to drain.
	linger = time.Second
)

var errSilent = errors.New("printed no whole line")

type process struct {
	child           *os.Process
	in, out, errOut *os.File
	lines           *bufio.Scanner
	exited, drained chan struct{}
	exit            string // set once exited is closed
	said            tail   // whole once drained is closed
	killOnce        sync.Once
	forget          func() bool // stops watching the context
}

func start(ctx context.Context, command string) (*process, error) {
	var ours, theirs [3]*os.File
	defer func() { closeAll(theirs[:]...) }()
	var err0, err1, err2 error
	theirs[0], ours[0], err0 = os.Pipe()
	ours[1], theirs[1], err1 = os.Pipe()
	ours[2], theirs[2], err2 = os.Pipe()
	cmd := shell(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirs[0], theirs[1], theirs[2]
	err := errors.Join(err0, err1, err2)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		closeAll(ours[:]...)
		return nil, err
	}
	p := &process{
		child: cmd.Process, in: ours[0], out: ours[1], errOut: ours[2], lines: bufio.NewScanner(ours[1]),
		exited: make(chan struct{}), drained: make(chan struct{}),
	}
	p.lines.Buffer(make([]byte, 64<<10), maxLineBytes)
	p.forget = context.AfterFunc(ctx, p.cutOff)
	go func() {
		_, _ = io.Copy(&p.said, p.errOut) // it ends when either side closes the pipe
		close(p.drained)
	}()
	go func() {
		_ = cmd.Wait() // the state says the same
		p.exit = cmd.ProcessState.String()
		p.killGroup() // its children would keep the pipes open, and make its death look like a hang
		close(p.exited)
	}()
	return p, nil
}

func closeAll(files ...*os.File) {
	for _, f := range files {
		_ = f.Close() // it may be nil, or closed already
	}
}

// killGroup acts once, since the group's id may be another's afterwards.
func (p *process) killGroup() { p.killOnce.Do(func() { killTree(p.child) }) }

// cutOff ends the process, and any read or write that waits for it.
func (p *process) cutOff() {
	p.killGroup()
	closeAll(p.in, p.out)
}

// exchange sends a request, unless it is empty, and returns the next line that is not blank.
// An error says what the process did instead.
func (p *process) exchange(request []byte, limit time.Duration) ([]byte, error) {
	timer := time.AfterFunc(limit, p.cutOff)
	line, err := p.roundTrip(request)
	switch {
	case !timer.Stop():
		return nil, fmt.Errorf("%w within the time limit of %v (does it flush its output?)", errSilent, limit)
	case err == nil:
		return line, nil
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("printed a line longer than the limit of %d MiB", maxLineBytes>>20)
	case wait(p.exited):
		return nil, fmt.Errorf("ended with %s", p.exit)
	}
	return nil, errors.New("closed its standard input or output")
}

func (p *process) roundTrip(request []byte) ([]byte, error) {
	if len(request) > 0 {
		if _, err := p.in.Write(request); err != nil {
			return nil, err
		}
	}
	for p.lines.Scan() && p.lines.Err() == nil {
		if line := bytes.TrimSpace(p.lines.Bytes()); len(line) > 0 {
			return line, nil
		}
	}
	return nil, errors.Join(p.lines.Err(), io.EOF)
}

func wait(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-time.After(linger):
		return false
	}
}

// stop gives the process a moment to end by itself, so that it can write a profile or a log.
func (p *process) stop() {
	closeAll(p.in)
	wait(p.exited)
	p.kill()
}

// kill ends the process, and returns a clause with the end of its standard error, or "".
func (p *process) kill() string {
	p.forget()
	p.cutOff()
	<-p.exited
	wait(p.drained)
	closeAll(p.errOut) // a child that has left the group may still hold it
	<-p.drained
	return p.said.clause()
}

// tail keeps the end of what is written to it.
type tail struct{ text []byte }

func (t *tail) Write(more []byte) (int, error) {
	t.text = append(t.text, more[max(len(more)-keptBytes, 0):]...)
	t.text = t.text[max(len(t.text)-keptBytes, 0):]
	return len(more), nil
}

func (t *tail) clause() string {
	printable := strings.Map(func(r rune) rune {
		if r == '\n' || unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, string(t.text))
	lines := strings.Split(strings.TrimSpace(printable), "\n")
	if lines[0] == "" {
		return ""
	}
	const indent = "\n     | "
	return "; its standard error ends:" + indent + strings.Join(lines[max(len(lines)-keptLines, 0):], indent)
}
