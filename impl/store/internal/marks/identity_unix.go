//go:build unix

package marks

import (
	"os"

	"golang.org/x/sys/unix"
)

func identityOf(file *os.File) (identity, error) {
	var stat unix.Stat_t
	err := unix.Fstat(int(file.Fd()), &stat)
	return identity{stat.Ino, stat.Ctim.Nano()}, err
}
