package hll

import (
	"math/rand/v2"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestHLL(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "HyperLogLog")
}

var _ = Describe("a sketch", func() {
	It("holds the highest value given to each register, sparse and dense", func() {
		random := rand.New(rand.NewPCG(1, 2))
		for _, highest := range []int{3, maxSparseValue, rankBits + 1} {
			var want, got counters
			s := appendEmpty(nil)
			for range 3000 {
				// Few registers, at both ends, so that runs split and join.
				index, value := (random.IntN(400)+registers-200)%registers, uint8(1+random.IntN(highest))
				var changed bool
				s, changed = s.raise(index, value, 3000)
				Expect(changed).To(Equal(value > want[index]))
				want[index] = max(want[index], value)
			}
			Expect(s.isDense()).To(Equal(highest > maxSparseValue))
			Expect(s.mergeInto(&got)).To(BeTrue())
			Expect(got).To(Equal(want))
		}
	})

	It("that is corrupt stays so, and is never read out of bounds", func() {
		random := rand.New(rand.NewPCG(3, 4))
		for range 2000 {
			s := appendEmpty(nil)[:headerSize]
			for range random.IntN(12) {
				s = append(s, byte(random.Uint32()))
			}
			sound := s.mergeInto(new(counters))
			s, _ = s.raise(random.IntN(registers), uint8(1+random.IntN(40)), 20)
			Expect(s != nil && s.mergeInto(new(counters))).To(Equal(sound))
		}
	})
})
