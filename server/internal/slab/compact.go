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
)

// Compact empties one sparse page into the holes of others, if the waste is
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
	id := worst.partial[0]
	for range candidates {
		if other := worst.partial[rand.IntN(len(worst.partial))]; h.pages[other].live < h.pages[id].live {
			id = other
		}
	}
	h.unlist(worst, id)
	h.evacuate(id, moved)
	return true
}

func (h *Heap) evacuate(id uint32, moved func(from, to Ref)) {
	p, mem := h.pages[id], h.mem[id]
	var isFree [pageSize / 8]bool
	for offset := p.free; offset != noBlock; offset = binary.LittleEndian.Uint32(mem[offset:]) {
		isFree[offset/8] = true
	}
	for offset := uint32(0); offset < p.fresh; offset += uint32(p.size) {
		if !isFree[offset/8] {
			to := h.Alloc(p.size)
			copy(h.At(to), mem[offset:][:p.size])
			moved(makeRef(id, offset), to)
			h.used -= p.size
		}
	}
	h.dropPage(id)
}
