package slab_test

import (
	"bytes"
	"math/rand/v2"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/slab"
)

var _ = Describe("Heap", func() {
	var h *slab.Heap
	BeforeEach(func() {
		h = &slab.Heap{}
		DeferCleanup(h.Release)
	})

	It("wastes at most an eighth of a block, or seven bytes", func() {
		for size := 1; size <= slab.MaxSmall; size++ {
			ref := h.Alloc(size)
			if got := h.Size(ref); got < size || got > size+max(size/8, 7) || !h.Fits(ref, size) {
				Fail("a wrong class for a size")
			}
			h.Free(ref)
		}
		Expect(h.Held()).To(BeZero())
	})

	It("keeps every block's bytes while it compacts what random frees leave", func() {
		random := rand.New(rand.NewPCG(testkit.Seed(), 0))
		blocks := map[slab.Ref][]byte{}
		for range 200_000 {
			content := bytes.Repeat([]byte{byte(random.Uint32())}, 90+random.IntN(20))
			ref := h.Alloc(len(content))
			copy(h.At(ref), content)
			blocks[ref] = content
		}
		for ref := range blocks {
			if random.IntN(10) > 0 {
				h.Free(ref)
				delete(blocks, ref)
			}
		}
		Expect(h.Held()).To(BeNumerically(">", 5*h.Used()))
		for h.Compact(func(from, to slab.Ref) {
			blocks[to] = blocks[from]
			delete(blocks, from)
		}) {
		}
		Expect(h.Held()).To(BeNumerically("<", h.Used()+2<<20))
		for ref, content := range blocks {
			if !bytes.HasPrefix(h.At(ref), content) {
				Fail("a block has changed")
			}
			h.Free(ref)
		}
		Expect([]int{h.Used(), h.Held()}).To(Equal([]int{0, 0}))
	})
})
