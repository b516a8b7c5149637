// Package list holds the list type: a double-ended queue of pointer-free, copy-on-write chunks.
//
// A short list is stored as packed bytes. View presents those bytes as a List, so each operation is written once.
// Elements that a List hands out are valid until its next change.
package list

import (
	"picket/server/internal/keyspace"
	"picket/server/internal/value/frame"
)

// End names one end of a list.
type End bool

// The two ends. Head is what Redis calls LEFT.
const (
	Head End = false
	Tail End = true
)

const (
	listBytes = 80
	// longList is the size from which a list's ends are filled in full chunks.
	longList = 8 * fullChunk
)

// List is a sequence of byte strings. The zero value is an empty list.
type List struct {
	chunks ring
	count  int  // elements
	size   int  // bytes of frames
	held   int  // bytes of chunk buffers, free room included
	view   bool // made by View: short-lived, so free room costs nothing
}

// Len is the number of elements.
func (l *List) Len() int { return l.count }

// MemoryUsage is the number of bytes held.
func (l *List) MemoryUsage() int { return listBytes + l.held + len(l.chunks.slots)*chunkSlotBytes }

// Encoding is the name that OBJECT ENCODING gives to the large form.
func (l *List) Encoding() string { return "quicklist" }

// Clone is Copy, for the keyspace.
func (l *List) Clone() keyspace.Object { return l.Copy() }

// Copy returns an independent list that shares l's chunks until either side writes to them.
func (l *List) Copy() *List {
	for i := range l.chunks.n {
		l.chunks.at(i).shared = true
	}
	clone := *l
	clone.chunks.resize(len(l.chunks.slots))
	return &clone
}

// Push adds elem at one end.
func (l *List) Push(end End, elem []byte) {
	size := frame.Size(len(elem))
	if l.count == 0 || l.chunks.at(l.edge(end)).room(end) < size {
		l.makeRoom(end, size)
	}
	l.chunks.at(l.edge(end)).push(end, elem, size)
	l.count++
	l.size += size
}

// Peek returns the element at one end of a list that is not empty.
func (l *List) Peek(end End) (elem []byte) {
	run := l.chunks.at(l.edge(end)).run()
	if end == Head {
		elem, _ = frame.First(run)
	} else {
		elem, _ = frame.Last(run)
	}
	return elem
}

// Drop removes n <= Len elements from one end. It copies nothing, even from shared chunks.
func (l *List) Drop(end End, n int) {
	for n > 0 {
		i := l.edge(end)
		c := l.chunks.at(i)
		if c.count <= n {
			n -= c.count
			l.removeChunk(i)
			continue
		}
		before := c.size()
		if end == Head {
			c.lo = c.offset(n)
		} else {
			c.hi = c.offset(c.count - n)
		}
		c.count -= n
		l.count -= n
		l.size -= before - c.size()
		return
	}
}

// edge is the position of the chunk at one end.
func (l *List) edge(end End) int {
	if end == Head {
		return 0
	}
	return l.chunks.n - 1
}

// makeRoom leaves a chunk with at least size free bytes at the given end.
func (l *List) makeRoom(end End, size int) {
	want := max(size, smallChunk)
	if l.size >= longList {
		want = max(size, fullChunk)
	}
	fresh := roomyChunk(want)
	if end == Head {
		fresh.lo, fresh.hi = len(fresh.buf), len(fresh.buf)
	}
	if l.count > 0 && !l.view {
		i := l.edge(end)
		old := l.chunks.at(i)
		if old.size()+size <= len(fresh.buf)/2 {
			if end == Head {
				fresh.lo -= old.size()
				fresh.hi = fresh.lo
			}
			fresh.extend(old.run(), old.count)
			l.replaceChunk(i, fresh)
			return
		}
		l.tighten(i)
	}
	if end == Head {
		l.insertChunk(0, fresh)
	} else {
		l.insertChunk(l.chunks.n, fresh)
	}
}

// tighten gives back the free room of a chunk that is about to be walled in, if there is much of it.
func (l *List) tighten(i int) {
	old := l.chunks.at(i)
	if old.size() >= len(old.buf)-len(old.buf)/8 || len(old.buf) > fullChunk {
		return
	}
	tight := tightChunk(old.size())
	tight.extend(old.run(), old.count)
	l.replaceChunk(i, tight)
}

func (l *List) insertChunk(i int, c chunk) {
	l.account(&c, +1)
	l.chunks.insert(i, c)
}

func (l *List) removeChunk(i int) {
	l.replaceChunk(i, chunk{shared: true})
	l.chunks.remove(i)
}

func (l *List) replaceChunk(i int, c chunk) {
	old := l.chunks.at(i)
	l.account(old, -1)
	old.recycle()
	l.account(&c, +1)
	*old = c
}

func (l *List) account(c *chunk, sign int) {
	l.count += sign * c.count
	l.size += sign * c.size()
	l.held += sign * len(c.buf)
}

// locate finds element index, counting from the nearer end: its chunk and its place in that chunk.
func (l *List) locate(index int) (i, within int) {
	if index <= l.count/2 {
		for ; index >= l.chunks.at(i).count; i++ {
			index -= l.chunks.at(i).count
		}
		return i, index
	}
	index -= l.count
	for i = l.chunks.n; index < 0; {
		i--
		index += l.chunks.at(i).count
	}
	return i, index
}

// Iterator walks a list that does not change meanwhile.
type Iterator struct {
	list   *List
	run    []byte // what is left of the current chunk
	chunk  int
	toward End
}

// Walk starts at element index, 0 <= index < Len, and moves toward the given end.
func (l *List) Walk(index int, toward End) Iterator {
	i, within := l.locate(index)
	c := l.chunks.at(i)
	it := Iterator{list: l, chunk: i, toward: toward}
	if toward == Tail {
		it.run = c.buf[c.offset(within):c.hi]
	} else {
		it.run = c.buf[c.lo:c.offset(within+1)]
	}
	return it
}

// WalkFrom starts at one end of a list that is not empty, and moves toward the other.
func (l *List) WalkFrom(end End) Iterator {
	i := l.edge(end)
	return Iterator{list: l, run: l.chunks.at(i).run(), chunk: i, toward: !end}
}

// Next returns the next element. The caller counts, and does not walk past the end.
func (it *Iterator) Next() (elem []byte) {
	if it.toward == Tail {
		if len(it.run) == 0 {
			it.chunk++
			it.run = it.list.chunks.at(it.chunk).run()
		}
		elem, it.run = frame.First(it.run)
		return elem
	}
	if len(it.run) == 0 {
		it.chunk--
		it.run = it.list.chunks.at(it.chunk).run()
	}
	elem, it.run = frame.Last(it.run)
	return elem
}
