package list

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func TestList(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "list")
}

func contents(l *List, from End) []string {
	out := make([]string, 0, l.Len())
	if l.Len() > 0 {
		it := l.WalkFrom(from)
		for range l.Len() {
			out = append(out, string(it.Next()))
		}
	}
	if from == Tail {
		slices.Reverse(out)
	}
	return out
}

func expectContents(l *List, model []string) {
	GinkgoHelper()
	Expect(slices.Equal(contents(l, Head), model)).To(BeTrue(), "walking from the head")
	Expect(slices.Equal(contents(l, Tail), model)).To(BeTrue(), "walking from the tail")
	var recount List
	for i := range l.chunks.n {
		recount.account(l.chunks.at(i), +1)
	}
	Expect([]int{l.count, l.size, l.held}).To(Equal([]int{recount.count, recount.size, recount.held}))
}

func randomElement(rng *rand.Rand) string {
	sizes := []int{0, 1, 5, 60, 127, 128, 300, 900}
	if rng.IntN(40) == 0 {
		sizes = []int{smallChunk - 4, 4100, fullChunk - 4, fullChunk, 17000}
	}
	return strings.Repeat(string(rune('a'+rng.IntN(3))), sizes[rng.IntN(len(sizes))])
}

// step applies one random operation to both l and the model.
func step(rng *rand.Rand, l *List, model []string) []string {
	elem, end := randomElement(rng), End(rng.IntN(2) == 0)
	op := rng.IntN(20)
	if op < 9 || len(model) == 0 {
		l.Push(end, []byte(elem))
		if end == Head {
			return slices.Insert(model, 0, elem)
		}
		return append(model, elem)
	}
	i := rng.IntN(len(model))
	switch {
	case op < 12:
		n := min(len(model), 1+rng.IntN(2))
		if rng.IntN(100) == 0 {
			n = i + 1
		}
		l.Drop(end, n)
		if end == Head {
			return model[n:]
		}
		return model[:len(model)-n]
	case op < 14:
		l.Set(i, []byte(elem))
		model[i] = elem
	case op < 17:
		i += rng.IntN(2)
		l.Insert(i, []byte(elem))
		return slices.Insert(model, i, elem)
	case op < 18:
		return removeFromBoth(l, model, model[i], end, []int{1, 1, 2, 3, 5, math.MaxInt}[rng.IntN(6)])
	default:
		it := l.Walk(i, end)
		Expect(string(it.Next())).To(Equal(model[i]), "element %d", i)
		Expect(string(l.Peek(Tail))).To(Equal(model[len(model)-1]), "last element")
	}
	return model
}

func removeFromBoth(l *List, model []string, elem string, from End, limit int) []string {
	if from == Tail {
		slices.Reverse(model)
	}
	removed := 0
	model = slices.DeleteFunc(model, func(s string) bool {
		if s != elem || removed == limit {
			return false
		}
		removed++
		return true
	})
	if from == Tail {
		slices.Reverse(model)
	}
	Expect(l.Remove([]byte(elem), from, limit)).To(Equal(removed))
	return model
}

var _ = Describe("List", func() {
	var rng *rand.Rand
	BeforeEach(func() { rng = rand.New(rand.NewPCG(testkit.Seed(), 0)) })

	It("behaves as a slice does", func() {
		for range 4 {
			l, model := new(List), []string(nil)
			for i := range 4000 {
				if model = step(rng, l, model); i%50 == 0 {
					expectContents(l, model)
				}
			}
		}
	})

	It("behaves the same through the packed form, without writing to it", func() {
		var packed []byte
		var model []string
		for range 600 {
			stored := bytes.Clone(packed)
			l := View(packed)
			for range 1 + rng.IntN(3) {
				model = step(rng, l, model)
			}
			Expect(bytes.Equal(packed, stored)).To(BeTrue())
			expectContents(l, model)
			if len(model) > 0 {
				expectContents(l.Expand(), model)
			}
			packed = l.AppendPacked(nil)
			l.Release()
		}
	})

	It("keeps copies intact while they are read, and changed, on other goroutines", func() {
		l, model := new(List), []string(nil)
		for round := range 30 {
			clone, cloneModel, done := l.Copy(), slices.Clone(model), make(chan struct{})
			go func() {
				defer GinkgoRecover()
				defer close(done)
				expectContents(clone, cloneModel)
				rng := rand.New(rand.NewPCG(testkit.Seed(), uint64(round)))
				for range 50 {
					cloneModel = step(rng, clone, cloneModel)
				}
			}()
			for range 100 {
				model = step(rng, l, model)
			}
			<-done
			expectContents(l, model)
			expectContents(clone, cloneModel)
		}
	})

	DescribeTable("holds little more than its elements", func(size int, add func(*List, []byte)) {
		l, elem := new(List), make([]byte, size)
		l.Push(Tail, elem)
		for l.size < 1<<19 {
			add(l, elem)
		}
		Expect(l.MemoryUsage()).To(BeNumerically("<", l.size*5/4))
		Expect(l.chunks.n).To(BeNumerically("<", l.size/smallChunk))
		l.Drop(Head, l.Len())
		Expect(l.MemoryUsage()).To(BeNumerically("<", 1024))
	},
		Entry("short ones pushed", 10, func(l *List, e []byte) { l.Push(Head, e) }),
		Entry("ones just over half a chunk", fullChunk/2+1, func(l *List, e []byte) { l.Push(Tail, e) }),
		Entry("ones inserted at one place", 100, func(l *List, e []byte) { l.Insert(min(l.Len(), 75), e) }),
	)

	It("allocates nothing as a queue in a steady state", func() {
		l, elem := new(List), make([]byte, 20)
		for range 10_000 {
			l.Push(Head, elem)
		}
		Expect(testing.AllocsPerRun(100, func() {
			for range 100 {
				l.Push(Head, elem)
				l.Drop(Tail, 1)
			}
		})).To(BeZero())
	})

	DescribeTable("list-max-listpack-size", func(setting, count, size int, packs bool) {
		l := View(nil)
		defer l.Release()
		for range count {
			l.Push(Tail, fmt.Appendf(nil, "%*s", size, ""))
		}
		Expect(l.ShouldPack(setting)).To(Equal(packs))
	},
		Entry("at a count", 4, 4, 1, true),
		Entry("over a count", 4, 5, 1, false),
		Entry("under a count but over 8 KB", 4, 1, 8200, false),
		Entry("zero, which allows one", 0, 1, 1, true),
		Entry("under 4 KB", -1, 1, 4000, true),
		Entry("over 4 KB", -1, 1, 4100, false),
		Entry("below -5, which is still 64 KB", math.MinInt, 1, 66000, false),
	)
})
