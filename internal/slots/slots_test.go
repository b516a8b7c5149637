package slots_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
)

func TestSlots(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Slots")
}

func set(text string) slots.Set {
	s, err := slots.ParseSet(text)
	Expect(err).NotTo(HaveOccurred())
	return s
}

func randomRange(random *rand.Rand) slots.Range {
	first := random.IntN(slots.Count)
	return slots.Range{First: slots.Slot(first), Last: slots.Slot(min(first+random.IntN(1<<random.IntN(15)), slots.Count-1))}
}

var _ = DescribeTable("a key's slot is Redis's",
	func(key string, slot int) { Expect(slots.Of([]byte(key))).To(BeEquivalentTo(slot)) },
	Entry(nil, "", 0), Entry(nil, "123456789", 0x31c3), Entry(nil, "foo", 12182), Entry(nil, "somekey", 11058),
	Entry(nil, "a key that is longer than sixteen bytes", 7954),
	Entry(nil, "x{foo}y{z}", 12182), Entry(nil, "foo{}{bar}", 8363), Entry(nil, "foo{{bar}}zap", 4015), Entry(nil, "}foo{", 8453),
)

var _ = Describe("a set", func() {
	It("reads and writes ranges", func() {
		s := set("16383, 0-63,64,100-130")
		Expect(s.String()).To(Equal("0-64,100-130,16383"))
		Expect(s.Len()).To(Equal(97))
		Expect(slots.All().Without(s).String()).To(Equal("65-99,131-16382"))
	})

	DescribeTable("names what is wrong with its text", func(text, cause string) {
		_, err := slots.ParseSet(text)
		Expect(err).To(MatchError(ContainSubstring(cause)))
	}, Entry(nil, "16384", "0 to 16383"), Entry(nil, "9-1", "ends before"), Entry(nil, "1,,2", `""`), Entry(nil, "-1", "neither"))
})

var _ = Describe("a table", func() {
	It("merges as each slot's higher entry does, in any order, and survives the wire", func() {
		random := rand.New(rand.NewPCG(1, 1))
		for range 20 {
			var want [slots.Count]slots.Entry
			var forward, backward slots.Table
			var parts []slots.Table
			for range 30 {
				r, e := randomRange(random), slots.Entry{Owner: slots.ID(strings.Repeat("abc"[random.IntN(3):][:1], 40)), Version: 1 + random.Uint64N(3)}
				for slot := range slots.SetOf(r).Each() {
					if e.Outranks(want[slot]) {
						want[slot] = e
					}
				}
				parts = append(parts, slots.Assign(slots.SetOf(r), e))
			}
			for i := range parts {
				forward, backward = forward.Merge(parts[i]), parts[len(parts)-1-i].Merge(backward)
			}
			Expect(forward).To(Equal(backward))
			var got [slots.Count]slots.Entry
			for slot := range got {
				got[slot] = forward.At(slots.Slot(slot))
			}
			Expect(got).To(BeIdenticalTo(want))
			half := slots.SetOf(randomRange(random))
			Expect(forward.Only(half).Merge(forward.Only(slots.All().Without(half)))).To(Equal(forward))
			Expect(slots.Decode[slots.Join](slots.Encode(&slots.Join{Table: forward}))).To(HaveField("Table", forward))
		}
	})

	DescribeTable("refuses bad messages", func(text, cause string) {
		_, err := slots.Decode[slots.Join](strings.ReplaceAll(text, "ID", strings.Repeat("a", 40)))
		Expect(err).To(MatchError(ContainSubstring(cause)))
	},
		Entry(nil, `2 {}`, "this release reads 1"),
		Entry(nil, `1 {"table":["0-9 ID 1","9 ID 1"]}`, "out of order"),
		Entry(nil, `1 {"table":["0-9 ID 0"]}`, "no version"),
		Entry(nil, `1 {"shard":"a b"}`, "40 hex digits"),
	)
})
