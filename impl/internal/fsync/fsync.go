// Package fsync flushes what syncing a file does not.
package fsync

import (
	"errors"
	"os"
	"runtime"
)

// Folder makes the names in a folder durable.
func Folder(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder, and journals names itself
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
