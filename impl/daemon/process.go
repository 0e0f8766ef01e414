package daemon

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"
)

// SpawnOptions describes a node to run as a child process.
type SpawnOptions struct {
	Program     string // the becp binary; "" is the running program
	Dir         string
	Trace       string
	AllowUnsafe bool
}

// Args returns the arguments of the becp command that runs the node.
func (o *SpawnOptions) Args() []string {
	args := []string{"node", "--dir", o.Dir}
	if o.Trace != "" {
		args = append(args, "--trace", o.Trace)
	}
	if o.AllowUnsafe {
		args = append(args, "--allow-unsafe")
	}
	return args
}

// Process is a node that runs as a child process. On Linux it does not outlive its parent.
type Process struct {
	*os.Process
	Log string // the file to which it logs

	logStart int64
	done     chan struct{}
	err      error
}

// Spawn starts a node, and returns once it serves clients. It logs to node.log in its folder.
func Spawn(ctx context.Context, options SpawnOptions) (*Process, error) {
	self, err := os.Executable()
	if err != nil && options.Program == "" {
		return nil, err
	}
	p := &Process{Log: filepath.Join(options.Dir, "node.log"), done: make(chan struct{})}
	log, err := os.OpenFile(p.Log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	if p.logStart, err = log.Seek(0, io.SeekEnd); err != nil {
		return nil, err
	}
	cmd := exec.Command(cmp.Or(options.Program, self), options.Args()...)
	cmd.Stderr, cmd.SysProcAttr = log, childAttributes()
	ready := make(chan struct{})
	if err := p.start(cmd, ready); err != nil {
		return nil, err
	}
	select {
	case <-ready:
		return p, nil
	case <-p.done:
		return nil, fmt.Errorf("the node in %s did not start: %w", options.Dir, cmp.Or(p.err, errors.New("it was stopped")))
	case <-ctx.Done():
		_ = p.Kill() // it may have just ended by itself
		<-p.done
		return nil, ctx.Err()
	}
}

// start runs the command, and closes ready at its first line of output.
func (p *Process) start(cmd *exec.Cmd, ready chan<- struct{}) error {
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	started := make(chan error)
	go func() {
		defer close(p.done)
		// Linux signals a child when the thread that started it ends, so this one has to stay.
		runtime.LockOSThread()
		err := cmd.Start()
		p.Process = cmd.Process
		if started <- err; err != nil {
			return
		}
		if bufio.NewScanner(stdout).Scan() {
			close(ready)
		}
		_, _ = io.Copy(io.Discard, stdout)
		if err := cmd.Wait(); err != nil {
			p.err = fmt.Errorf("%w%s", err, p.lastWords())
		}
	}()
	return <-started
}

// lastWords finds in this run's log why the node gave up or crashed.
func (p *Process) lastWords() string {
	log, err := os.Open(p.Log)
	if err != nil {
		return ""
	}
	defer log.Close()
	for lines := bufio.NewScanner(io.NewSectionReader(log, p.logStart, 1<<62)); lines.Scan(); {
		for _, start := range []string{"becp: ", "panic: ", "fatal error: "} {
			if bytes.HasPrefix(lines.Bytes(), []byte(start)) {
				return ": " + string(bytes.TrimPrefix(lines.Bytes(), []byte("becp: ")))
			}
		}
	}
	return ""
}

// Ended reports whether the process is gone.
func (p *Process) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait blocks until the process has ended, and says why if that was not a clean stop.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Stop asks the node to stop cleanly, kills it if it does not, and waits.
func (p *Process) Stop() error {
	const patience = 15 * time.Second
	if p.Signal(syscall.SIGTERM) != nil {
		_ = p.Kill() // it has ended, or this system has no such signal
	}
	defer time.AfterFunc(patience, func() { _ = p.Kill() }).Stop()
	return p.Wait()
}
