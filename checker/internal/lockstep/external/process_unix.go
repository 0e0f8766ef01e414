//go:build unix

package external

import (
	"os"
	"os/exec"
	"syscall"
)

// shell runs a command in a process group of its own, which its children inherit.
func shell(command string) *exec.Cmd {
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd
}

func killTree(p *os.Process) {
	_ = syscall.Kill(-p.Pid, syscall.SIGKILL) // the group may be empty already
	_ = p.Kill()                              // in case it has left the group
}
