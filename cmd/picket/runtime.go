package main

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// The heap may grow between collections by 1/headroomShare of what is live, and at least by minHeadroom.
	headroomShare = 12
	minHeadroom   = 8 << 20
	pacePeriod    = 200 * time.Millisecond

	sentinelGCPercent = 50
	trimPeriod        = 4 * time.Second
	minTrim           = 2 << 20

	// A goroutine in a system call keeps its processor for up to 20 ms. These are for the
	// event loop's wait and for fsyncs, behind which all other work would otherwise queue.
	waitingProcessors = 2
)

// addProcessors does nothing if the environment has chosen their number.
func addProcessors() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + waitingProcessors)
	}
}

// paceCollector keeps a large heap from doubling between collections. The data is
// mostly free of pointers, so a collection costs by the part that has them, and that much growth is always allowed.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	ticker := time.NewTicker(pacePeriod)
	defer ticker.Stop()
	for current := uint64(100); ctx.Err() == nil; <-ticker.C {
		metrics.Read(samples)
		live, scanned := max(samples[0].Value.Uint64(), 1), samples[1].Value.Uint64()
		want := min(100*max(live/headroomShare, scanned, minHeadroom)/live, 100)
		if 5*want < 4*current || 4*want > 5*current { // a change stops the world for a moment
			debug.SetGCPercent(int(want))
			current = want
		}
	}
}

// keepSmall suits the runtime to a sentinel, whose heap is a few megabytes that hardly change.
func keepSmall(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	debug.SetGCPercent(sentinelGCPercent)
	// A start, a failover or a busy page leaves free memory behind that the runtime is slow to return.
	samples := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}, {Name: "/gc/heap/live:bytes"}}
	ticker := time.NewTicker(trimPeriod)
	defer ticker.Stop()
	for ; ctx.Err() == nil; <-ticker.C {
		metrics.Read(samples)
		if free, live := samples[0].Value.Uint64(), samples[1].Value.Uint64(); free > max(live, minTrim) {
			debug.FreeOSMemory()
		}
	}
}
