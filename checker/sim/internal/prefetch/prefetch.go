// Package prefetch asks the CPU to start loading memory that is about to be used.
// It is only a hint: it never faults, and it does nothing on CPUs other than amd64.
// A simulation of 10,000 nodes waits mostly for memory, and runs far faster with it.
package prefetch

import "unsafe"

// Ends fetches the first and the last bytes of a value.
func Ends[T any](value *T, first, last uintptr) {
	lines(unsafe.Pointer(value), first)
	if last > 0 {
		lines(unsafe.Add(unsafe.Pointer(value), unsafe.Sizeof(*value)-last), last)
	}
}

// Slice fetches the elements of a slice, up to the point where the CPU sees the pattern by itself.
func Slice[T any](items []T) {
	const mostBytes = 2048
	if len(items) > 0 {
		lines(unsafe.Pointer(&items[0]), min(uintptr(len(items))*unsafe.Sizeof(items[0]), mostBytes))
	}
}
