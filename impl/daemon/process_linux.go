package daemon

import "syscall"

// childAttributes keeps a terminal's Ctrl-C from the child, which its parent stops in order.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
