package slab

import (
	"encoding/binary"
	"math/rand/v2"
)

const (
	// Compaction starts when more than 1/wasteShare of the held memory is in holes.
	wasteShare = 24
	// candidates is how many pages are sampled for the emptiest.
	candidates = 16
	// stepBlocks bounds the blocks that one call moves.
	stepBlocks = 512
)

// Compact moves blocks from a sparse page into the holes of others, if the waste is
// worth it, and reports whether it did. moved is told of each block's new place, after the copy.
func (h *Heap) Compact(moved func(from, to Ref)) bool {
	var worst *class
	most, total := 0, 0
	for n := range h.classes {
		// With under two pages' worth of holes, moving would gain nothing for long.
		if waste := h.classes[n].spare * classSize(n); waste >= 2*pageSize {
			total += waste
			if waste > most {
				worst, most = &h.classes[n], waste
			}
		}
	}
	if total <= h.held/wasteShare {
		return false
	}
	// Allocation takes from the end of the list, so the page at its front only drains.
	for range candidates {
		if i := rand.IntN(len(worst.partial)); h.pages[worst.partial[i]].live < h.pages[worst.partial[0]].live {
			worst.partial[0], worst.partial[i] = worst.partial[i], worst.partial[0]
			h.pages[worst.partial[0]].place, h.pages[worst.partial[i]].place = 0, int32(i)
		}
	}
	h.drain(worst.partial[0], moved)
	return true
}

func (h *Heap) drain(id uint32, moved func(from, to Ref)) {
	p, mem := h.pages[id], h.mem[id]
	var isFree [pageSize / 8]bool
	for offset := p.free; offset != noBlock; offset = binary.LittleEndian.Uint32(mem[offset:]) {
		isFree[offset/8] = true
	}
	for offset, left := uint32(0), min(p.live, stepBlocks); left > 0; offset += uint32(p.size) {
		if !isFree[offset/8] {
			from, to := makeRef(id, offset), h.Alloc(p.size)
			copy(h.At(to), mem[offset:][:p.size])
			moved(from, to)
			h.Free(from)
			left--
		}
	}
}
