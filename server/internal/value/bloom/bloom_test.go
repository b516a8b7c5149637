package bloom_test

import (
	"encoding/binary"
	"math"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/value/bloom"
)

func TestBloom(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Bloom filter")
}

func item(n int) bloom.Item {
	return bloom.Hash(binary.AppendVarint(binary.AppendUvarint(nil, testkit.Seed()), int64(n)))
}

func fill(f *bloom.Filter, from, to int) {
	for n := from; n < to; n++ {
		if f.Has(item(n)) {
			continue
		}
		if f.Full() {
			next, err := f.NextLayer()
			Expect(err).NotTo(HaveOccurred())
			f.Grow(next)
		}
		f.Add(item(n))
	}
}

func share(f *bloom.Filter, from, to int) (found float64) {
	for n := from; n < to; n++ {
		if f.Has(item(n)) {
			found++
		}
	}
	return found / float64(to-from)
}

var _ = DescribeTable("a filter forgets nothing, and errs about as often as was asked",
	func(s bloom.Settings, items, layers int) {
		const probes = 200_000
		f, err := bloom.New(s)
		Expect(err).NotTo(HaveOccurred())
		fill(f, 0, items)
		Expect(f.Layers()).To(Equal(layers))
		Expect(share(f, 0, items)).To(Equal(1.0))
		// A whole number of hashes costs up to 4%, and the rest is four standard deviations of the sample.
		highest := 1.04*s.ErrorRate + 4*math.Sqrt(s.ErrorRate/probes)
		Expect(share(f, -probes, 0)).To(And(BeNumerically("<", highest), BeNumerically(">", s.ErrorRate/4)))
	},
	Entry("full, at 10%", bloom.Settings{ErrorRate: 0.1, Capacity: 50_000, Fixed: true}, 50_000, 1),
	Entry("full, at 1%", bloom.Settings{ErrorRate: 0.01, Capacity: 50_000, Fixed: true}, 50_000, 1),
	Entry("full, at 0.1%", bloom.Settings{ErrorRate: 0.001, Capacity: 50_000, Fixed: true}, 50_000, 1),
	Entry("grown 30 times over", bloom.Settings{ErrorRate: 0.01, Capacity: 3000, Expansion: 2}, 90_000, 5),
	Entry("grown in equal steps", bloom.Settings{ErrorRate: 0.01, Capacity: 5000, Expansion: 1}, 40_000, 8),
)

var _ = It("keeps a clone apart, and copies little to make one", func() {
	f, err := bloom.New(bloom.Settings{ErrorRate: 1e-6, Capacity: 100_000, Expansion: 2})
	Expect(err).NotTo(HaveOccurred())
	fill(f, 0, 1000)
	clone := f.Clone().(*bloom.Filter)
	fill(f, 1000, 2000)
	fill(clone, 2000, 3000)
	Expect([]float64{share(f, 0, 2000), share(f, 2000, 3000), share(clone, 0, 1000), share(clone, 1000, 2000)}).To(Equal([]float64{1, 0, 1, 0}))
	Expect(testing.AllocsPerRun(10, func() { f.Clone() })).To(BeNumerically("<=", 4))
})
