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
	arenaSize = 16 << 20
	// warmPages stay resident when freed, so that a page which keeps emptying and filling costs no system calls.
	warmPages = 4
)

// pool hands out pages to every Heap in the process. Address space is kept for ever; memory is not.
var pool struct {
	sync.Mutex
	warm, cold [][]byte
}

func takePage() []byte {
	pool.Lock()
	defer pool.Unlock()
	list := &pool.warm
	if len(*list) == 0 {
		list = &pool.cold
	}
	if len(*list) == 0 {
		mapArena()
	}
	mem := (*list)[len(*list)-1]
	*list = (*list)[:len(*list)-1]
	return mem
}

func mapArena() {
	mem, err := unix.Mmap(-1, 0, arenaSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("out of memory: mapping %d bytes: %v", arenaSize, err))
	}
	refuseHugePages(mem)
	for end := arenaSize; end > 0; end -= pageSize {
		pool.cold = append(pool.cold, mem[end-pageSize:end:end])
	}
}

func returnPage(mem []byte) {
	pool.Lock()
	defer pool.Unlock()
	if len(pool.warm) < warmPages {
		pool.warm = append(pool.warm, mem)
		return
	}
	discard(mem)
	pool.cold = append(pool.cold, mem)
}

// Words views an allocation as 64-bit words. Every allocation is aligned for that.
func (h *Heap) Words(ref Ref, n int) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(&h.At(ref)[:8*n][0])), n)
}

// PrefetchWord is Prefetch for one of Words.
func PrefetchWord(p *uint64) { Prefetch((*byte)(unsafe.Pointer(p))) }
