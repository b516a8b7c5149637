package script

import (
	goruntime "runtime"
	"runtime/metrics"
)

// writeWatch bounds what a script's commands leave on the Go heap, above all the writes that wait
// for the log. The Lua state cannot count that, so this looks at how far the whole heap has grown.
type writeWatch struct {
	// sent is the size of the commands since the last look.
	sent int
	// floor is the least that the heap has held during the run, or 0 before the first look.
	floor int
	// collected is what it held after the last collection that exceeds asked for.
	collected int
}

// The heap is looked at after so many bytes of commands. A short one may also write much, so each counts for more.
const lookEvery, commandWeight = 1 << 20, 16 << 10

func heapSize() int {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// exceeds counts a command, and reports whether the heap has grown by more than limit.
func (w *writeWatch) exceeds(limit, size int) bool {
	// A run that stays just under the limit must not collect at every look.
	const leastStep = 8
	if w.sent += commandWeight + size; w.sent < lookEvery {
		return false
	}
	held := heapSize()
	if w.sent = 0; w.floor == 0 || held < w.floor {
		w.floor, w.collected = held, 0
	}
	if held <= max(w.floor+limit, w.collected+limit/leastStep) {
		return false
	}
	goruntime.GC() // garbage does not count
	w.collected = heapSize()
	return w.collected > w.floor+limit
}
