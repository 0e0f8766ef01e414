package store

import (
	"os"
	"syscall"
)

// releasePages unmaps the resident pages of a read-only file mapping. Failure costs only memory.
func releasePages(start uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(size), syscall.MADV_DONTNEED)
}

// unlock gives up a file's lock, which closing it does not do while it is still mapped.
func unlock(file *os.File) { _ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) }
