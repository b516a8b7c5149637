package list

import (
	"encoding/binary"
	"sync"
)

// The packed form is the number of elements as a varint, then their frames.

var views = sync.Pool{New: func() any { return &List{view: true} }}

// View presents packed bytes, or nil for no elements, as a List. It reads them in place and never writes to them.
// The caller keeps changes with AppendPacked or Expand, and ends with Release.
func View(packed []byte) *List {
	l := views.Get().(*List)
	if count, width := binary.Uvarint(packed); count > 0 {
		l.insertChunk(0, chunk{buf: packed, lo: width, hi: len(packed), count: int(count), shared: true})
	}
	return l
}

// IsView reports whether l came from View.
func (l *List) IsView() bool { return l.view }

// Release ends the use of a view. It does nothing to other lists.
func (l *List) Release() {
	if l.view {
		l.Drop(Tail, l.count)
		views.Put(l)
	}
}

// AppendPacked adds the packed form of l to dst.
func (l *List) AppendPacked(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(l.count))
	for i := range l.chunks.n {
		dst = append(dst, l.chunks.at(i).run()...)
	}
	return dst
}

// Expand returns the large form of a view that is not empty, in memory of its own.
func (l *List) Expand() *List {
	large := new(List)
	it := l.WalkFrom(Head)
	for range l.count {
		large.Push(Tail, it.Next())
	}
	return large
}

// ShouldPack reports whether l belongs in the packed form under the given list-max-listpack-size.
// A large list is packed only at half the limit, so that one near it does not convert at every command.
func (l *List) ShouldPack(maxListpackSize int) bool {
	const (
		listpackOverhead = 7
		smallestLimit    = 4 << 10 // for -1; each step down to -5 doubles it
		largestStep      = 4
		limitWithCount   = 8 << 10
	)
	maxCount, maxBytes := max(maxListpackSize, 1), limitWithCount
	if maxListpackSize < 0 {
		maxBytes = smallestLimit << min(-(maxListpackSize+1), largestStep)
		maxCount = maxBytes
	}
	if !l.view {
		maxCount, maxBytes = maxCount/2, maxBytes/2
	}
	return l.count <= maxCount && l.size+listpackOverhead <= maxBytes
}
