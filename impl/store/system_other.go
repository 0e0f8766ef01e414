//go:build !linux

package store

import "os"

func releasePages(uintptr, int64) {}

func unlock(*os.File) {}

func residentFileBytes() int64 { return 0 }
