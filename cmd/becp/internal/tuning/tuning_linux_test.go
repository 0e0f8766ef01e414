package tuning

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
)

// The main goroutine stays on the first thread, which alone has the signal for a parent's death.
func init() { runtime.LockOSThread() }

// TestMain lets this program stand in for becp: given a command, it says how it was started.
func TestMain(m *testing.M) {
	if len(os.Args) < 2 || strings.HasPrefix(os.Args[1], "-") {
		os.Exit(m.Run())
	}
	var orphaned int32
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&orphaned)), 0)
	other := make(chan time.Duration)
	go func() { other <- slack() }()
	name, _ := os.ReadFile("/proc/self/comm")
	fmt.Println(os.Getpid(), strings.TrimSpace(string(name)), os.Args[1:], <-other, syscall.Signal(orphaned))
}

func TestOnlyANodeStartsOverAndItStaysTheSameProcess(t *testing.T) {
	runtime.LockOSThread() // A child has the slack of the thread that starts it, and dies with that thread.
	self, err := os.Executable()
	require.NoError(t, err)
	link := filepath.Join(t.TempDir(), "becp")
	require.NoError(t, os.Symlink(self, link))
	for _, c := range []struct {
		calledAs, command, env string
		inherited, want        time.Duration
	}{
		{link, "node", "A=1", defaultSlack, nodeSlack},
		{"becp", "node", "PATH=" + filepath.Dir(link), defaultSlack, nodeSlack},
		{"/bin/sh", "node", "A=1", defaultSlack, defaultSlack},
		{link, "sim", "A=1", defaultSlack, defaultSlack},
		{link, "node", restarted + "=1", defaultSlack, defaultSlack},
		{link, "node", "A=1", time.Microsecond, time.Microsecond}, // the operator's choice
	} {
		_, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(c.inherited), 0)
		require.Zero(t, errno)
		cmd := exec.CommandContext(t.Context(), link, c.command, "--dir", "a b")
		cmd.Args[0] = c.calledAs
		cmd.Env, cmd.SysProcAttr = append(os.Environ(), c.env), &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		output, err := cmd.Output()
		require.NoError(t, err)
		require.Equal(t, fmt.Sprintln(cmd.Process.Pid, "becp", cmd.Args[1:], c.want, syscall.SIGKILL), string(output))
	}
}

func TestOneProcessorIsGivenUpAtOnceAndTakenBackSlowly(t *testing.T) {
	var g gear
	var got []byte
	for _, share := range []float64{0, 0, 0, 0, 0.5, 0.7, 0.5, 0.1, 0.1, 0.1, 1.5, 0.1, 0.1, 0.1, 0.1, 0} {
		was := g.single
		require.Equal(t, g.shift(share), g.single != was)
		got = append(got, map[bool]byte{true: '1', false: '*'}[g.single])
	}
	require.Equal(t, "***11*********11", string(got))
}

func TestWaitingForMappedPagesCountsAsBusy(t *testing.T) {
	before := syscall.Rusage{Utime: syscall.Timeval{Sec: 1}, Stime: syscall.Timeval{Sec: 2}, Majflt: 5}
	after := syscall.Rusage{Utime: syscall.Timeval{Sec: 2}, Stime: syscall.Timeval{Sec: 3}, Majflt: 5}
	require.InDelta(t, 0.2, shareOf(&before, &after, 10*time.Second), 1e-9)
	after.Majflt++
	require.Greater(t, shareOf(&before, &after, 10*time.Second), busyShare)
}
