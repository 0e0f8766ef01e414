//go:build !linux

package store

// releasePages leaves it to the system to reclaim mapped pages.
func releasePages(uintptr, int64) {}
