package list

import (
	"slices"
	"sync"

	"picket/server/internal/value/frame"
)

// The ends of a list are filled in buffers of two sizes, which are recycled so that a queue in a steady
// state allocates nothing. Short lists take the small size to keep their unused room in proportion.
const (
	smallChunk = 2 << 10
	fullChunk  = 8 << 10
)

var (
	smallChunks = sync.Pool{New: func() any { return new([smallChunk]byte) }}
	fullChunks  = sync.Pool{New: func() any { return new([fullChunk]byte) }}
)

// chunk is a run of count frames in buf[lo:hi], with free room on either side. In a list, count > 0.
type chunk struct {
	buf    []byte
	lo, hi int
	count  int
	// shared means that a clone or the keyspace also reads buf: it is neither written nor recycled.
	shared bool
}

// roomyChunk returns an empty chunk of at least size bytes, recycled if possible.
func roomyChunk(size int) chunk {
	switch {
	case size <= smallChunk:
		return chunk{buf: smallChunks.Get().(*[smallChunk]byte)[:]}
	case size <= fullChunk:
		return chunk{buf: fullChunks.Get().(*[fullChunk]byte)[:]}
	default:
		return tightChunk(size)
	}
}

// tightChunk returns an empty chunk of size bytes, plus what the allocator would have wasted.
func tightChunk(size int) chunk {
	buf := slices.Grow([]byte(nil), size)
	return chunk{buf: buf[:cap(buf)]}
}

func (c *chunk) recycle() {
	switch {
	case c.shared:
	case len(c.buf) == smallChunk:
		smallChunks.Put((*[smallChunk]byte)(c.buf))
	case len(c.buf) == fullChunk:
		fullChunks.Put((*[fullChunk]byte)(c.buf))
	}
}

func (c *chunk) run() []byte { return c.buf[c.lo:c.hi] }
func (c *chunk) size() int   { return c.hi - c.lo }

func (c *chunk) room(end End) int {
	switch {
	case c.shared:
		return 0
	case end == Head:
		return c.lo
	default:
		return len(c.buf) - c.hi
	}
}

// push adds elem, whose frame takes size bytes, in room that the caller has checked.
func (c *chunk) push(end End, elem []byte, size int) {
	if end == Head {
		c.lo -= size
		frame.Append(c.buf[:c.lo], elem)
	} else {
		frame.Append(c.buf[:c.hi], elem)
		c.hi += size
	}
	c.count++
}

// extend adds count whole frames at the tail.
func (c *chunk) extend(run []byte, count int) {
	c.hi += copy(c.buf[c.hi:], run)
	c.count += count
}

// offset is where element i starts in buf; for i == count it is hi.
func (c *chunk) offset(i int) int {
	run := c.run()
	if i <= c.count/2 {
		for range i {
			_, run = frame.First(run)
		}
		return c.hi - len(run)
	}
	for range c.count - i {
		_, run = frame.Last(run)
	}
	return c.lo + len(run)
}

// ring is a double-ended queue of chunks. len(slots) is zero or a power of two.
type ring struct {
	slots   []chunk
	head, n int
}

const (
	minRingSlots   = 4
	chunkSlotBytes = 56
)

func (r *ring) at(i int) *chunk { return &r.slots[(r.head+i)&(len(r.slots)-1)] }

// insert puts c at position i, moving the shorter side.
func (r *ring) insert(i int, c chunk) {
	if r.n == len(r.slots) {
		r.resize(max(minRingSlots, 2*r.n))
	}
	if i < r.n-i {
		r.head = (r.head - 1) & (len(r.slots) - 1)
		for j := range i {
			*r.at(j) = *r.at(j + 1)
		}
	} else {
		for j := r.n; j > i; j-- {
			*r.at(j) = *r.at(j - 1)
		}
	}
	r.n++
	*r.at(i) = c
}

// remove closes up position i, moving the shorter side.
func (r *ring) remove(i int) {
	r.n--
	if i < r.n-i {
		for j := i; j > 0; j-- {
			*r.at(j) = *r.at(j - 1)
		}
		*r.at(0) = chunk{}
		r.head = (r.head + 1) & (len(r.slots) - 1)
	} else {
		for j := i; j < r.n; j++ {
			*r.at(j) = *r.at(j + 1)
		}
		*r.at(r.n) = chunk{}
	}
	if len(r.slots) > minRingSlots && r.n <= len(r.slots)/8 {
		r.resize(len(r.slots) / 2)
	}
}

func (r *ring) resize(slots int) {
	resized := make([]chunk, slots)
	for i := range r.n {
		resized[i] = *r.at(i)
	}
	r.slots, r.head = resized, 0
}
