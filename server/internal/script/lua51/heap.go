package lua51

import (
	"fmt"
	"runtime"
	"runtime/metrics"
)

// maxHeapGrowth has room for the largest string, and for the copies that storing it takes.
const maxHeapGrowth = 2 << 30

// heapWatch bounds the memory of one run. gopher-lua does not count what it allocates,
// so this is how far the whole Go heap has grown while the server did nothing else.
type heapWatch struct {
	limit uint64
	// floor is the least that the heap has held during the run, or 0 before its first poll.
	floor uint64
	// collected is what it held after the last collection that check asked for.
	collected uint64
	sample    [1]metrics.Sample
}

func (w *heapWatch) read() uint64 {
	w.sample[0].Name = "/memory/classes/heap/objects:bytes"
	metrics.Read(w.sample[:])
	return w.sample[0].Value.Uint64()
}

func (w *heapWatch) check() error {
	// A run that stays just under the limit must not collect at every poll.
	const leastStep = 8
	held := w.read()
	if w.floor == 0 || held < w.floor {
		w.floor, w.collected = held, 0
	}
	if held <= max(w.floor+w.limit, w.collected+w.limit/leastStep) {
		return nil
	}
	runtime.GC() // garbage does not count
	if w.collected = w.read(); w.collected > w.floor+w.limit {
		return fmt.Errorf("ERR The script was stopped for taking more than %d MB of memory", w.limit>>20)
	}
	return nil
}
