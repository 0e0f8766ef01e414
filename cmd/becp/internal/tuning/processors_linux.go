package tuning

import (
	"context"
	"os"
	"runtime"
	"syscall"
	"time"
)

// The shares of one processor above which a node gets all of them, and below which it goes back to one.
const (
	busyShare = 0.6
	calmShare = 0.35
	calmLooks = 4 // in a row, so that a pause in heavy work changes nothing
	lookEvery = 250 * time.Millisecond
)

// FollowLoad keeps the process to one processor while that is plenty, until ctx ends, unless the environment sets
// GOMAXPROCS. With a processor to spare, the runtime wakes a thread for each step that the present one is about to take.
func FollowLoad(ctx context.Context) {
	if os.Getenv("GOMAXPROCS") != "" || slack() < nodeSlack {
		return // Without the slack, each sync of the disk would pass the one processor to another thread.
	}
	defer runtime.SetDefaultGOMAXPROCS()
	looks := time.NewTicker(lookEvery)
	defer looks.Stop()
	var g gear
	for at, used := time.Now(), usage(); ; {
		select {
		case <-ctx.Done():
			return
		case <-looks.C:
		}
		since, before := at, used
		at, used = time.Now(), usage()
		switch changed := g.shift(shareOf(&before, &used, at.Sub(since))); {
		case changed && g.single:
			runtime.GOMAXPROCS(1)
		case changed:
			runtime.SetDefaultGOMAXPROCS()
		}
	}
}

type gear struct {
	single bool
	calm   int // looks in a row
}

// shift takes the share of one processor that was used since the last look, and reports whether single has changed.
func (g *gear) shift(share float64) bool {
	was := g.single
	if g.calm++; share >= calmShare {
		g.calm = 0
	}
	g.single = g.calm >= calmLooks || was && share < busyShare
	return g.single != was
}

// shareOf counts a process that reads mapped pages from the disk as busy, since a goroutine keeps its processor meanwhile.
func shareOf(before, after *syscall.Rusage, took time.Duration) float64 {
	if after.Majflt > before.Majflt {
		return 1
	}
	return float64(after.Utime.Nano()+after.Stime.Nano()-before.Utime.Nano()-before.Stime.Nano()) / float64(took)
}

func usage() (used syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &used) // it cannot fail
	return used
}
