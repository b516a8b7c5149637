package bulk_test

import (
	"bytes"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"
	"weak"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/bulk"
)

func TestBulk(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Bulk")
}

var _ = Describe("A buffer", func() {
	const size = 100 << 10
	BeforeEach(func() {
		runtime.GC() // so that there are no spares
		DeferCleanup(debug.SetGCPercent, debug.SetGCPercent(-1))
	})

	It("is used again only after its last holder has released it", func() {
		b := bulk.Get(size, 0).Hold()
		Expect(b.Shared()).To(BeTrue())
		b.Release()
		Expect(b.Shared()).To(BeFalse())
		Expect(bulk.Get(size, 0)).NotTo(BeIdenticalTo(b))
		b.Release()
		Expect(bulk.Get(size, 0)).To(BeIdenticalTo(b))
		Expect(bulk.Get(size, 0)).NotTo(BeIdenticalTo(b))
	})

	It("is used again for a size that it fits best", func() {
		larger, best, small := bulk.Get(2*size, 0), bulk.Get(size+size/2, 0), bulk.Get(size/2, 0)
		for _, b := range []*bulk.Buffer{best, larger, small} {
			b.Release()
		}
		Expect(len(bulk.Copy(make([]byte, size)).Bytes())).To(BeNumerically("<=", size+bulk.Slack(size)))
		Expect(bulk.Get(size, 2*size)).To(BeIdenticalTo(best))
		runtime.KeepAlive(larger)
	})

	It("is collected soon after it is released", func() {
		b := bulk.Get(size, 0)
		memory := weak.Make(&b.Bytes()[0])
		b.Release()
		Eventually(func() bool { runtime.GC(); return memory.Value() == nil }).WithTimeout(time.Minute).Should(BeTrue())
		Expect(len(bulk.Get(size, 0).Bytes())).To(BeNumerically(">=", size))
	})

	It("lends only what lies in it and is most of it", func() {
		b := bulk.Get(size, 0)
		Expect(b.Lends(b.Bytes()[10:size])).To(BeTrue())
		Expect(b.Lends(b.Bytes()[:size/2])).To(BeFalse())
		Expect(b.Lends(make([]byte, size))).To(BeFalse())
		Expect((*bulk.Buffer)(nil).Lends(b.Bytes())).To(BeFalse())
	})
})

var _ = Describe("Loans", func() {
	It("give their text whole from any byte on, and after a cut", func() {
		text, loans := []byte("a..b..c"), bulk.Loans{{At: 2, Bytes: []byte("XX")}, {At: 5, Bytes: []byte("YYY")}}
		whole := func(l bulk.Loans, text []byte, skip int) string {
			return string(bytes.Join(slices.Collect(l.Pieces(text, skip)), nil))
		}
		const want = "a.XX.b.YYY.c"
		for skip := range len(want) + 1 {
			Expect(whole(loans, text, skip)).To(Equal(want[skip:]))
		}
		Expect(whole(loans.Cut(3), text[:3], 0)).To(Equal("a.XX."))
		Expect(whole(loans, text[3:], 0)).To(Equal("b.YYY.c"))
	})
})
