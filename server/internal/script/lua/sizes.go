package lua

import (
	"slices"
	"sync"
)

// How Go's allocator rounds a size up.
const (
	largestClass = 32 << 10
	goPage       = 8 << 10
	// An allocation with pointers has a header if it is larger than headerless.
	headerless, header = 512, 8
)

// sizeClasses is found by asking the allocator, since append gives a slice all of its block.
var sizeClasses = sync.OnceValue(func() (sizes []int) {
	for size := 0; size < largestClass; sizes = append(sizes, size) {
		size = cap(slices.Grow([]byte(nil), size+1))
	}
	return sizes
})

// takenBy returns the bytes that an allocation without pointers takes.
func takenBy(size int) int {
	if size == 0 || size > largestClass-header {
		return (size + goPage - 1) &^ (goPage - 1)
	}
	at, _ := slices.BinarySearch(sizeClasses(), size)
	return sizeClasses()[at]
}

// takenWithPointers is takenBy for any other.
func takenWithPointers(size int) int {
	if size > headerless && size <= largestClass-header {
		size += header
	}
	return takenBy(size)
}

// taken returns the bytes of t's allocations.
func (t *Table) taken() int {
	n := takenBy(tableSize + int(t.room))
	if cap(t.array) > 0 && (t.room == 0 || !follows(t, &t.array[:1][0])) {
		n += takenWithPointers(cap(t.array) * valueSize)
	}
	if cap(t.nodes) > 0 && (t.room == 0 || !follows(t, &t.nodes[:1][0])) {
		n += takenWithPointers(cap(t.nodes) * nodeSize)
	}
	if t.index != nil {
		n += indexSize + takenBy(len(t.index.slots)*slotSize)
	}
	return n
}

// taken returns the bytes of f's allocations, without its upvalues and its code.
func (f *Function) taken() int {
	if f.hasRoom {
		return takenBy(functionSize + fewUpvalues*pointerSize)
	}
	return takenBy(functionSize) + takenWithPointers(len(f.upvalues)*pointerSize)
}

// taken returns the bytes of the stacks' allocations, other than a Thread's first.
func (s *stacks) taken() (n int) {
	if len(s.stack) > 1 {
		n = takenWithPointers(len(s.stack) * valueSize)
	}
	if cap(s.frames) > firstFrames {
		n += takenWithPointers(cap(s.frames) * frameSize)
	}
	return n + takenWithPointers(cap(s.open)*pointerSize)
}
