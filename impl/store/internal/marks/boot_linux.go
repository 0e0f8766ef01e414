package marks

import (
	"time"

	"golang.org/x/sys/unix"
)

func bootTime() int64 {
	var up unix.Timespec
	if unix.ClockGettime(unix.CLOCK_BOOTTIME, &up) != nil {
		return 0
	}
	return time.Now().UnixNano() - up.Nano()
}
