//go:build !linux

package marks

// bootTime is not known here, so a power cut may be taken for a restore.
func bootTime() int64 { return 0 }
