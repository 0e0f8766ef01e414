//go:build !unix

package daemon

import "syscall"

func childAttributes() *syscall.SysProcAttr { return nil }
