package reshard

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/internal/testkit"
)

func TestReshard(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "reshard")
}

func shares(args string) []Share {
	GinkgoHelper()
	list, err := ParseShares(strings.Fields(args))
	Expect(err).NotTo(HaveOccurred())
	return list
}

var _ = Describe("The shares of a creation", func() {
	DescribeTable("are even, or as given", func(args, want string) {
		var got []string
		for _, s := range shares(args) {
			got = append(got, s.Group+"="+s.Slots.String())
		}
		Expect(strings.Join(got, " ")).To(Equal(want))
	},
		Entry(nil, "a", "a=0-16383"),
		Entry(nil, "c a b", "c=0-5460 a=5461-10922 b=10923-16383"),
		Entry(nil, "a=0-5460,6000 b", "a=0-5460,6000 b=5461-5999,6001-16383"),
		Entry(nil, "a x=y=2-16381 b", "a=0-1 x=y=2-16381 b=16382-16383"),
	)

	DescribeTable("are refused with the cause", func(args, cause string) {
		_, err := ParseShares(strings.Fields(args))
		Expect(err).To(MatchError(ContainSubstring(cause)))
	},
		Entry(nil, "", "name the groups"),
		Entry(nil, "a b a", "a is named twice"),
		Entry(nil, "a=0-9 b=5-16383", "slots 5-9 are given to both a and b"),
		Entry(nil, "a=0-9 b=11-16383", "no group is given slots 10"),
		Entry(nil, "a=0-16383 b", "0 slots are left"),
		Entry(nil, "a= b", "followed by slots"),
		Entry(nil, "a=0-16384", "0 to 16383"),
	)
})

var _ = Describe("A plan", func() {
	var random *rand.Rand
	BeforeEach(func() { random = rand.New(rand.NewPCG(testkit.Seed(), 0)) })

	scattered := func() []Share {
		list := make([]Share, 2+random.IntN(8))
		for i := range list {
			list[i].Group = fmt.Sprint("g", i)
		}
		for first := 0; first < slots.Count; {
			last := min(first+random.IntN(4000), slots.Count-1)
			list[random.IntN(len(list))].Slots.AddRange(slots.Range{First: slots.Slot(first), Last: slots.Slot(last)})
			first = last + 1
		}
		return list
	}
	// carryOut plans afresh after each transfer, as a run that is interrupted every time would.
	carryOut := func(list []Share, plan func() []Transfer) (moved int) {
		for next := plan(); len(next) > 0; next = plan() {
			t := next[random.IntN(len(next))]
			for i := range list {
				switch list[i].Group {
				case t.From:
					Expect(t.Slots.Without(list[i].Slots).Len()).To(BeZero())
					list[i].Slots = list[i].Slots.Without(t.Slots)
				case t.To:
					list[i].Slots = list[i].Slots.Or(t.Slots)
				}
			}
			moved += t.Slots.Len()
			Expect(moved).To(BeNumerically("<=", slots.Count))
		}
		return moved
	}

	It("levels the shards, and moves no slot that could stay", func() {
		for range 30 {
			list := scattered()
			floor, needed, crowded := slots.Count/len(list), 0, 0
			for _, s := range list {
				if s.Slots.Len() > floor {
					needed, crowded = needed+s.Slots.Len()-floor, crowded+1
				}
			}
			Expect(carryOut(list, func() []Transfer { return level(list) })).To(Equal(needed - min(crowded, slots.Count%len(list))))
			Expect(sizesOf(list)).To(HaveEach(BeElementOf(floor, floor+1)))
		}
	})

	It("drains a shard into the smallest, and moves no other slot", func() {
		for range 10 {
			list := scattered()
			before := sizesOf(list)
			Expect(carryOut(list, func() []Transfer { return drain(list, "g0") })).To(Equal(before["g0"]))
			Expect(list[0].Slots.Len()).To(BeZero())
			smallest := slices.MinFunc(list[1:], func(a, b Share) int { return a.Slots.Len() - b.Slots.Len() }).Slots.Len()
			for _, s := range list[1:] {
				Expect(s.Slots.Len()).To(BeNumerically("<=", max(before[s.Group], smallest+1)))
			}
		}
	})
})
