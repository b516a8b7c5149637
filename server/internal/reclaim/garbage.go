package reclaim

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

// CollectDeleted starts a collection if enough has been deleted since the last.
func (r *Reclaimer) CollectDeleted() {
	g, now := &r.garbage, r.host.Keys().HeapMemory()
	g.peak = max(g.peak, now)
	if g.peak-now > max(minGarbage, r.host.Keys().Memory()/garbageShare) {
		r.FreeGarbage()
	}
}

// FreeGarbage gives free memory back to the system, in the background.
func (r *Reclaimer) FreeGarbage() {
	if g := &r.garbage; !g.collecting.Swap(true) {
		g.peak = r.host.Keys().HeapMemory()
		r.host.Spawn(func() {
			debug.FreeOSMemory()
			g.collecting.Store(false)
		})
	}
}
