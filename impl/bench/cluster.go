package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strings"
	"time"
)

const members = 5

// cluster is five processes on loopback.
type cluster struct {
	processes []*exec.Cmd
	put       func(ctx context.Context, node int, value []byte) error
	first     int          // the node that a lone client uses: etcd's leader
	findFirst func() error // nil if it never changes
}

func (c *cluster) start(ctx context.Context, name string, args ...string) error {
	cmd := exec.CommandContext(ctx, name, args...)
	if err := cmd.Start(); err != nil {
		return err
	}
	c.processes = append(c.processes, cmd)
	return nil
}

func (c *cluster) kill(node int) {
	_ = c.processes[node].Process.Kill() // It fails only if the process has ended.
}

func (c *cluster) stop() {
	for i, p := range c.processes {
		c.kill(i)
		_ = p.Wait() // It says "killed".
	}
}

// retry is for a cluster that is starting.
func retry(ctx context.Context, try func(context.Context) error) error {
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		limited, cancel := context.WithTimeout(ctx, 2*time.Second)
		err := try(limited)
		cancel()
		if err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
	}
}

// freePorts returns the first of count ports in a row that are free, below those that the kernel hands out.
func freePorts(count int) (int, error) {
	for range 100 {
		first, free := 10_000+rand.IntN(18_000), 0
		for free < count && isFree(fmt.Sprintf("127.0.0.1:%d", first+free)) {
			free++
		}
		if free == count {
			return first, nil
		}
	}
	return 0, errors.New("no ports are free")
}

func isFree(address string) bool {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	return err == nil && udp.Close() == nil
}

// cpu returns the time for which each process has run. It counts in nanoseconds, which an idle one needs.
func (c *cluster) cpu() ([]time.Duration, error) {
	used := make([]time.Duration, len(c.processes))
	for i, p := range c.processes {
		dir := fmt.Sprintf("/proc/%d/task", p.Process.Pid)
		threads, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, thread := range threads {
			var ran int64
			text, err := os.ReadFile(dir + "/" + thread.Name() + "/schedstat")
			if err == nil {
				_, err = fmt.Sscan(string(text), &ran)
			}
			if err != nil {
				return nil, err
			}
			used[i] += time.Duration(ran)
		}
	}
	return used, nil
}

// cpuDuring returns the time for which each process ran while work did.
func (c *cluster) cpuDuring(work func()) ([]time.Duration, error) {
	before, err := c.cpu()
	if err != nil {
		return nil, err
	}
	work()
	used, err := c.cpu()
	for i := range used {
		used[i] -= before[i]
	}
	return used, err
}

// peakMegabytes returns the most memory that any of the processes has had resident.
func (c *cluster) peakMegabytes() (peak float64, err error) {
	for _, p := range c.processes {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
		if err != nil {
			return 0, err
		}
		var kibibytes float64
		_, rest, _ := strings.Cut(string(text), "VmHWM:")
		if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
			return 0, fmt.Errorf("process %d has ended: %w", p.Process.Pid, err)
		}
		peak = max(peak, kibibytes*1024/1e6)
	}
	return peak, nil
}
