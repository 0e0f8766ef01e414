package store

import "syscall"

// releasePages unmaps the resident pages of a read-only file mapping. Failure costs only memory.
func releasePages(start uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(size), syscall.MADV_DONTNEED)
}
