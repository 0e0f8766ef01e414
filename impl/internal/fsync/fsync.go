// Package fsync makes files and their names durable, and lets tests see that it was asked to.
package fsync

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
)

// File makes what was written to a file durable.
func File(f *os.File) error { return observed(f, f.Sync()) }

// Data is File for bytes that were written over others. It need not wait for the file's dates.
func Data(f *os.File) error { return observed(f, syncData(f)) }

func observed(f *os.File, err error) error {
	if err != nil {
		return err
	}
	if observe := observer.Load(); observe != nil {
		return (*observe)(f.Name())
	}
	return nil
}

// Folder makes the names in a folder durable.
func Folder(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder, and journals names itself
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(File(folder), folder.Close())
}

var observer atomic.Pointer[func(path string) error]

// Observe calls a function after each sync in the process, until stop. Its error becomes that of the sync.
// A missing sync shows only after a power cut, so tests have no other way to notice one.
func Observe(observe func(path string) error) (stop func()) {
	observer.Store(&observe)
	return func() { observer.Store(nil) }
}
