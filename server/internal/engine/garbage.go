package engine

import (
	"runtime/debug"
	"sync/atomic"
)

const (
	// A collection is worth starting for minGarbage bytes, or 1/garbageShare of the data if that is more.
	minGarbage   = 8 << 20
	garbageShare = 32
)

// garbage follows the part of the data that is on the Go heap. The collector
// runs when memory is allocated, so on its own it would not notice deletes for minutes.
type garbage struct {
	// peak is the most that part has been since the last collection.
	peak       int
	collecting atomic.Bool
}

func (e *Engine) collectDeleted() {
	g, now := &e.garbage, e.keys.HeapMemory()
	g.peak = max(g.peak, now)
	if g.peak-now > max(minGarbage, e.keys.Memory()/garbageShare) {
		e.freeGarbage()
	}
}

// freeGarbage gives free memory back to the system, in the background.
func (e *Engine) freeGarbage() {
	if g := &e.garbage; !g.collecting.Swap(true) {
		g.peak = e.keys.HeapMemory()
		e.spawn(func() {
			debug.FreeOSMemory()
			g.collecting.Store(false)
		})
	}
}
