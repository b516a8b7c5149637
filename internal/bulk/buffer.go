// Package bulk lets a large string lie in one place from its arrival until its last use. The
// keyspace, the replies, the replicas' streams and the AOF hold its Buffer in place of a copy.
//
// A holder that is lost without a Release does no harm: the collector frees the Buffer.
package bulk

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
	"weak"
)

const (
	// Large is the size above which holding a string is cheaper than copying it.
	Large = 32 << 10
	// goPage is the unit in which the Go heap holds large slices.
	goPage    = 8 << 10
	maxSpares = 128
	// Spares of so many bytes in all are kept from the collector, for so long at most.
	maxKept, keepTime = 16 << 20, time.Second
)

// Buffer is memory with a count of its holders. What another holder may be reading must not change.
type Buffer struct {
	bytes   []byte
	holders atomic.Int64
	self    weak.Pointer[Buffer]
}

// spares are the buffers that were released last, oldest first. They are garbage that can be used again until it
// is collected. Some are kept for a moment, or with values of many sizes each collection would bring on the next.
var spares struct {
	sync.Mutex
	list []spare
	// kept is the size of those that are. expiry ends that, and is running if it is set.
	kept   int
	expiry *time.Timer
}

type spare struct {
	size   int
	buffer weak.Pointer[Buffer]
	kept   *Buffer
}

// removeSpare needs the lock.
func removeSpare(i int) {
	if spares.list[i].kept != nil {
		spares.kept -= spares.list[i].size
	}
	spares.list = slices.Delete(spares.list, i, i+1)
}

// trim leaves all spare buffers to the collector.
func trim() {
	spares.Lock()
	defer spares.Unlock()
	for i := range spares.list {
		spares.list[i].kept = nil
	}
	spares.kept, spares.expiry = 0, nil
}

func wholePages(n int) int { return (n + goPage - 1) &^ (goPage - 1) }

func wrap(bytes []byte) *Buffer { return (&Buffer{bytes: bytes[:cap(bytes)]}).Hold() }

// Zeroed returns a Buffer of at least size zeros. The caller holds it, as it does those of Get and Copy.
func Zeroed(size int) *Buffer { return wrap(make([]byte, wholePages(size))) }

// Get returns a Buffer with arbitrary contents, of at least size bytes and about waste more at most.
func Get(size, waste int) *Buffer {
	if b := reuse(size, waste); b != nil {
		return b
	}
	return Zeroed(size)
}

// Copy returns a Buffer that begins with p, and that p fills.
func Copy(p []byte) *Buffer {
	if b := reuse(len(p), Slack(len(p))); b != nil {
		copy(b.bytes, p)
		return b
	}
	return wrap(append([]byte(nil), p...)) // unlike make, append does not clear first
}

// Slack is how much larger than a string a Buffer may be that the string is said to fill.
func Slack(size int) int { return size/8 - 1 }

// reuse takes the smallest spare that will do, and the latest among equals, which may still be in the processor's cache.
func reuse(size, waste int) *Buffer {
	least := wholePages(size)
	spares.Lock()
	defer spares.Unlock()
	for {
		best, most := -1, max(least, size+waste)
		for i := len(spares.list) - 1; i >= 0 && most >= least; i-- {
			if n := spares.list[i].size; size <= n && n <= most {
				best, most = i, n-1
			}
		}
		if best < 0 {
			return nil
		}
		b := spares.list[best].buffer.Value()
		if removeSpare(best); b != nil {
			return b.Hold()
		}
	}
}

// Bytes returns all of the memory.
func (b *Buffer) Bytes() []byte { return b.bytes }

// Hold adds a holder. Only a holder may call it.
func (b *Buffer) Hold() *Buffer {
	b.holders.Add(1)
	return b
}

// Shared reports whether there is a holder beside the caller.
func (b *Buffer) Shared() bool { return b.holders.Load() > 1 }

// Release removes a holder, which must not touch the bytes again. Any goroutine may call it.
func (b *Buffer) Release() {
	switch left := b.holders.Add(-1); {
	case left < 0:
		panic("bulk: a buffer was released more often than it was held")
	case left > 0:
		return
	}
	if b.self == (weak.Pointer[Buffer]{}) {
		b.self = weak.Make(b)
	}
	spares.Lock()
	defer spares.Unlock()
	if len(spares.list) == maxSpares {
		removeSpare(0)
	}
	s := spare{size: len(b.bytes), buffer: b.self}
	if spares.kept+s.size <= maxKept {
		if s.kept, spares.kept = b, spares.kept+s.size; spares.expiry == nil {
			spares.expiry = time.AfterFunc(keepTime, trim)
		}
	}
	spares.list = append(spares.list, s)
}

// From returns the bytes from the start of p to the end of the Buffer, or nil if p is empty or lies elsewhere. b may be nil.
func (b *Buffer) From(p []byte) []byte {
	if b == nil || len(p) == 0 {
		return nil
	}
	at := uintptr(unsafe.Pointer(&p[0])) - uintptr(unsafe.Pointer(&b.bytes[0]))
	if at >= uintptr(len(b.bytes)) {
		return nil
	}
	return b.bytes[at:]
}

// IsFilledBy reports whether p is Large, and all of the Buffer but for its Slack. b may be nil.
func (b *Buffer) IsFilledBy(p []byte) bool { return b.Lends(p) && len(b.bytes)-len(p) <= Slack(len(p)) }

// Lends reports whether p is worth a Loan: it is Large, and most of the Buffer that the Loan would keep. b may be nil.
func (b *Buffer) Lends(p []byte) bool {
	return len(p) > Large && b.From(p) != nil && 2*len(p) > len(b.bytes)
}
