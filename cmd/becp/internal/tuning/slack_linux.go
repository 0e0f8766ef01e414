package tuning

import (
	"os"
	"os/exec"
	"syscall"
	"time"
)

const (
	defaultSlack = 50 * time.Microsecond
	// nodeSlack is how late the kernel may end a sleep. Go's timers are no more exact than this anyway.
	nodeSlack = time.Millisecond
	// restarted keeps a system that forgets the slack from starting the program over and over.
	restarted = "BECP_TIMER_SLACK_SET"
)

// While a goroutine runs or waits for the disk, the runtime's monitor thread wakes every 20 µs plus
// the timer slack, which took a fifth of a node's CPU. That thread is made before any code of ours
// runs, and only a thread itself may set its slack. So "becp node" sets it and starts over, as the same process.
//
// Only init is sure to run on the first thread, which alone knows to die with the parent.
func init() {
	if len(os.Args) < 2 || os.Args[1] != "node" || os.Getenv(restarted) != "" || slack() != defaultSlack {
		return
	}
	// The path by which it was called keeps the name of the process. It is another file if a loader started it.
	program, err := exec.LookPath(os.Args[0])
	if err != nil || !isRunning(program) {
		return
	}
	if _, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(nodeSlack), 0); errno == 0 {
		_ = syscall.Exec(program, os.Args, append(os.Environ(), restarted+"=1")) // A failure costs only speed.
	}
}

func isRunning(path string) bool {
	named, err := os.Stat(path)
	if err != nil {
		return false
	}
	running, err := os.Stat("/proc/self/exe")
	return err == nil && os.SameFile(named, running)
}

func slack() time.Duration {
	nanoseconds, _, _ := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_GET_TIMERSLACK, 0, 0)
	return time.Duration(nanoseconds)
}
