package rdb

import (
	"encoding/binary"
	"math/rand/v2"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("A large compressed string", func() {
	const (
		literal      = "\x00a"
		longestMatch = "\xe0\xff\x00"
		matches      = 40_000
		size         = 1 + matches*lzfMaxMatch
	)
	run := strings.Repeat(longestMatch, matches)
	fileOf := func(packed string, size uint32) []byte {
		body := binary.BigEndian.AppendUint32([]byte("\x00\x01k\xc3\x80"), uint32(len(packed)))
		body = binary.BigEndian.AppendUint32(append(body, length32), size)
		return unchecked("REDIS0010", string(body)+packed)
	}

	It("is read at the highest ratio that the format has", func() {
		values, err := decode(fileOf(literal+run, size))
		Expect(err).NotTo(HaveOccurred())
		Expect(values).To(HaveLen(1))
		Expect(strings.Count(values[0].Text, "a")).To(Equal(size))
	})

	DescribeTable("is refused before its size is allocated",
		func(packed string) {
			file := fileOf(packed, size)
			Expect(allocatedBy(func() {
				Expect(decode(file)).Error().To(MatchError(ErrCorrupt))
			})).To(BeNumerically("<", size/4))
		},
		Entry("if it gives less", strings.Repeat(literal, 2*matches)),
		Entry("if it gives more", literal+run+literal),
		Entry("if it refers to bytes before its start", run+literal),
		Entry("if it ends inside a reference", literal+run+longestMatch[:2]),
		Entry("if it ends inside a literal", literal+run[3:]+"\xe0\xfe\x00"+literal[:1]),
	)

	It("is measured as it would be expanded", func() {
		random := rand.New(rand.NewPCG(1, 2))
		const alphabet = "\x00\x00\x00\x01\x02\x20\x40\xe0"
		for range 5000 {
			packed := make([]byte, random.IntN(12))
			for i := range packed {
				packed[i] = alphabet[random.IntN(len(alphabet))]
			}
			want, out := -1, make([]byte, len(packed)*lzfMaxRatio)
			for n := range len(out) + 1 {
				if lzfExpand(out[:n], packed) {
					want = n
				}
			}
			got, valid := lzfMeasure(packed)
			Expect(valid).To(Equal(want >= 0), "%q", packed)
			if valid {
				Expect(got).To(BeEquivalentTo(want), "%q", packed)
			}
		}
	})
})
