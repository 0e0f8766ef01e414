package store

import (
	"fmt"
	"os"
	"syscall"
)

// releasePages unmaps the resident pages of a read-only file mapping. Failure costs only memory.
func releasePages(start uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(size), syscall.MADV_DONTNEED)
}

// residentFileBytes returns how much of the process's resident memory is mapped from files, or 0 if that is unknown.
func residentFileBytes() int64 {
	text, _ := os.ReadFile("/proc/self/statm")
	var size, resident, shared int64
	_, _ = fmt.Sscan(string(text), &size, &resident, &shared)
	return shared * int64(os.Getpagesize())
}

// unlock gives up a file's lock, which closing it does not do while it is still mapped.
func unlock(file *os.File) { _ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) }
