// Package slab allocates byte blocks that the garbage collector neither scans
// nor counts, and gives their memory back to the system when they are freed.
//
// Blocks of one size class share a page. A block too large for any class is a
// Go slice of its own, which can be lent to another goroutine without a copy.
package slab

import (
	"encoding/binary"
	"math/bits"
)

// Ref names a block in RefBits bits: a page number, then an offset in words. It is never 0.
type Ref uint64

const (
	// RefBits is the width of a Ref.
	RefBits = 40
	// MaxSmall is the largest block that shares a page.
	MaxSmall = 32 << 10

	offsetBits = pageBits - 3
	// Classes step by 8 bytes up to 128, then by an eighth of a doubling.
	classCount = 16 + 8*8
	noBlock    = ^uint32(0)
	// goPage is the unit in which the Go heap holds large blocks, so the unit in which they are counted.
	goPage = 8 << 10
)

func classOf(size int) int {
	if size <= 128 {
		return (size - 1) >> 3
	}
	shift := bits.Len(uint(size-1)) - 4
	return (shift-3)*8 + (size-1)>>shift
}

func classSize(class int) int {
	if class < 16 {
		return (class + 1) << 3
	}
	return (class&7 + 9) << (class>>3 + 2)
}

type page struct {
	size int // of each block
	live uint32
	// Blocks below fresh have been handed out; those freed since form a list from free.
	fresh, free uint32
	// place is the page's index in its class's partial list, or -1.
	place int32
	// lent marks a large block that another goroutine may be reading.
	lent bool
}

type class struct {
	// partial lists the pages with room. Allocation takes from the last.
	partial []uint32
	// spare counts the blocks that those pages have room for.
	spare int
}

// Heap is a set of blocks that can be released at once. It is not safe for
// concurrent use. The zero value is empty.
type Heap struct {
	mem     [][]byte // by page number; apart from pages to keep look-ups in cache
	pages   []page
	unused  []uint32 // page numbers
	classes [classCount]class
	used    int
	held    int
	large   int
}

func makeRef(id, offset uint32) Ref { return Ref(id)<<offsetBits | Ref(offset>>3) }
func (r Ref) page() uint32          { return uint32(r >> offsetBits) }
func (r Ref) offset() uint32        { return uint32(r) & (1<<offsetBits - 1) << 3 }

// At returns the memory from the start of a block onward. The caller knows where its contents end.
func (h *Heap) At(ref Ref) []byte { return h.mem[ref.page()][ref.offset():] }

// Size returns a block's capacity.
func (h *Heap) Size(ref Ref) int { return h.pages[ref.page()].size }

// Used returns the bytes in live blocks.
func (h *Heap) Used() int { return h.used }

// Large returns the part of Used that is on the Go heap.
func (h *Heap) Large() int { return h.large }

// Held returns the bytes in pages, live or not.
func (h *Heap) Held() int { return h.held }

// Fits reports whether the block may be rewritten to hold size bytes: it is
// large enough, not wastefully so, and not lent.
func (h *Heap) Fits(ref Ref, size int) bool {
	p := &h.pages[ref.page()]
	return size <= p.size && p.size-size <= max(p.size/4, 15) && !p.lent
}

// Lend promises that a large block's contents never change again, so that they may be read without the caller's lock, even after Free.
func (h *Heap) Lend(ref Ref) { h.pages[ref.page()].lent = true }

// Lent reports whether Lend was called for the block.
func (h *Heap) Lent(ref Ref) bool { return h.pages[ref.page()].lent }

// Alloc returns a block of at least size bytes, with arbitrary contents.
func (h *Heap) Alloc(size int) Ref {
	if size > MaxSmall {
		size = (size + goPage - 1) &^ (goPage - 1)
		h.used += size
		h.large += size
		return makeRef(h.addPage(make([]byte, size), page{size: size, place: -1}), 0)
	}
	n := classOf(size)
	c := &h.classes[n]
	if len(c.partial) == 0 {
		h.list(c, h.addPage(takePage(), page{size: classSize(n), free: noBlock}))
	}
	id := c.partial[len(c.partial)-1]
	p := &h.pages[id]
	offset := p.free
	if offset != noBlock {
		p.free = binary.LittleEndian.Uint32(h.mem[id][offset:])
	} else {
		offset = p.fresh
		p.fresh += uint32(p.size)
	}
	p.live++
	c.spare--
	h.used += p.size
	if p.free == noBlock && int(p.fresh)+p.size > pageSize {
		h.unlist(c, id)
	}
	return makeRef(id, offset)
}

// Free gives a block back. Its contents are gone at once.
func (h *Heap) Free(ref Ref) {
	id := ref.page()
	p := &h.pages[id]
	h.used -= p.size
	if !p.pooled() {
		h.large -= p.size
		h.dropPage(id)
		return
	}
	c := &h.classes[classOf(p.size)]
	if p.place < 0 {
		h.list(c, id)
	}
	binary.LittleEndian.PutUint32(h.mem[id][ref.offset():], p.free)
	p.free = ref.offset()
	p.live--
	c.spare++
	if p.live == 0 {
		h.unlist(c, id)
		h.dropPage(id)
	}
}

// Release frees every block.
func (h *Heap) Release() {
	for id, p := range h.pages {
		if p.pooled() {
			returnPage(h.mem[id])
		}
	}
	*h = Heap{}
}

// pooled is false for a large block, and for a number that is not in use.
func (p *page) pooled() bool { return p.size > 0 && p.size <= MaxSmall }

func (p *page) room() int { return pageSize/p.size - int(p.live) }

func (h *Heap) list(c *class, id uint32) {
	p := &h.pages[id]
	p.place = int32(len(c.partial))
	c.partial = append(c.partial, id)
	c.spare += p.room()
}

func (h *Heap) unlist(c *class, id uint32) {
	p := &h.pages[id]
	last := c.partial[len(c.partial)-1]
	c.partial[p.place] = last
	h.pages[last].place = p.place
	c.partial = c.partial[:len(c.partial)-1]
	p.place = -1
	c.spare -= p.room()
}

func (h *Heap) addPage(mem []byte, p page) uint32 {
	h.held += len(mem)
	if n := len(h.unused); n > 0 {
		id := h.unused[n-1]
		h.unused = h.unused[:n-1]
		h.mem[id], h.pages[id] = mem, p
		return id
	}
	if len(h.pages) == 0 { // page 0 is never used, so no Ref is 0
		h.mem, h.pages = make([][]byte, 1), make([]page, 1)
	}
	h.mem, h.pages = append(h.mem, mem), append(h.pages, p)
	return uint32(len(h.pages) - 1)
}

func (h *Heap) dropPage(id uint32) {
	h.held -= len(h.mem[id])
	if h.pages[id].pooled() {
		returnPage(h.mem[id])
	}
	h.mem[id], h.pages[id] = nil, page{}
	h.unused = append(h.unused, id)
}
