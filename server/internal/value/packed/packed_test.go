package packed

import (
	"bytes"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestSuite(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "packed")
}

var _ = Describe("List", func() {
	It("finds entries at each width of the length", func() {
		l, lengths := Open(nil, nil), []int{0, 1, 127, 128, 255, 256, 1<<14 - 1, 1 << 14, 1<<21 - 1, 1 << 21}
		for _, length := range lengths {
			l.Splice(Start, Start, 1, bytes.Repeat([]byte{0xff}, length), []byte("value"))
		}
		for _, length := range lengths {
			pos, found := l.Find(bytes.Repeat([]byte{0xff}, length), 2)
			Expect(found).To(BeTrue(), "length %d", length)
			value, _ := l.Entry(l.Skip(pos, 1))
			Expect(string(value)).To(Equal("value"))
		}
		_, found := l.Find([]byte("value"), 2)
		Expect(found).To(BeFalse())
	})

	It("never writes to the bytes that it was opened on", func() {
		first := Open(nil, nil)
		first.Splice(Start, Start, 1, []byte("stored"))
		before := bytes.Clone(first.Bytes())
		second := Open(first.Bytes(), new([]byte))
		second.Splice(Start, second.End(), 0, []byte("new"))
		Expect(first.Bytes()).To(Equal(before))
	})
})
