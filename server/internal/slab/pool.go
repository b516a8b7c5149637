package slab

import (
	"fmt"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	pageBits  = 18
	pageSize  = 1 << pageBits
	hugePage  = 2 << 20
	arenaSize = 16 << 20
	// warmPages stay resident when freed, so that a page which keeps emptying and filling costs no system calls.
	warmPages = 4
)

// frame is the memory of one page.
type frame struct {
	mem   []byte
	arena *arena
}

type arena struct {
	mem []byte
	// huge is true while the kernel is asked to back the arena with huge pages.
	huge bool
}

// pool hands out frames to every Heap in the process. Address space is kept for ever; memory is not.
var pool struct {
	sync.Mutex
	warm, cold []frame
	arenas     int
}

func takeFrame() frame {
	pool.Lock()
	defer pool.Unlock()
	list := &pool.warm
	if len(*list) == 0 {
		list = &pool.cold
	}
	if len(*list) == 0 {
		mapArena()
	}
	f := (*list)[len(*list)-1]
	*list = (*list)[:len(*list)-1]
	return f
}

func mapArena() {
	mem, err := unix.Mmap(-1, 0, arenaSize+hugePage, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("out of memory: mapping %d bytes: %v", arenaSize, err))
	}
	skip := int(-uintptr(unsafe.Pointer(&mem[0])) % hugePage)
	// Huge pages save a TLB miss on most look-ups. The first arena does without, so that a small server stays small.
	a := &arena{mem: mem[skip : skip+arenaSize], huge: pool.arenas > 0}
	adviseHuge(a.mem, a.huge)
	pool.arenas++
	for end := arenaSize; end > 0; end -= pageSize {
		pool.cold = append(pool.cold, frame{a.mem[end-pageSize : end : end], a})
	}
}

func returnFrame(f frame) {
	pool.Lock()
	defer pool.Unlock()
	if len(pool.warm) < warmPages {
		pool.warm = append(pool.warm, f)
		return
	}
	if f.arena.huge {
		// Otherwise the kernel would fill the hole again to make a huge page.
		f.arena.huge = false
		adviseHuge(f.arena.mem, false)
	}
	discard(f.mem)
	pool.cold = append(pool.cold, f)
}

// Words views an allocation as 64-bit words. Every allocation is aligned for that.
func (h *Heap) Words(ref Ref, n int) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(&h.At(ref)[:8*n][0])), n)
}

// PrefetchWord is Prefetch for one of Words.
func PrefetchWord(p *uint64) { Prefetch((*byte)(unsafe.Pointer(p))) }
