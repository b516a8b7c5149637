package table

import (
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func name(n int) []byte { return strconv.AppendInt([]byte("key:"), int64(n), 10) }

func filled(n int) *Table {
	t := new(Table)
	for i := range n {
		t.Insert(name(i), nil)
	}
	return t
}

// verify compares t with a model, and recounts what t keeps running totals of.
func verify(t *Table, model map[string]string) {
	GinkgoHelper()
	Expect(t.Len()).To(Equal(len(model)))
	for key, want := range model {
		id, found := t.Find([]byte(key))
		if !found {
			Fail("lost " + key)
		}
		if _, value := t.At(id); string(value) != want {
			Expect(string(value)).To(Equal(want), key)
		}
	}
	size, slots, deepest := 0, 0, 0
	for _, p := range t.pages {
		size += p.size()
	}
	for i, g := range t.directory {
		if i > 0 && g == t.directory[i-1] {
			continue
		}
		size, slots = size+g.size(), slots+g.count
		if g.depth == t.depth {
			deepest++
		}
	}
	Expect([]int{size, slots, deepest}).To(Equal([]int{t.chunkBytes, len(model), t.deepest}))
}

// churn makes random changes; growth is the share of them that write.
func churn(rng *rand.Rand, t *Table, model map[string]string, steps, keys int, growth float64) {
	for range steps {
		key := name(rng.IntN(keys))
		if key[len(key)-1] == '7' {
			key = append(key, strings.Repeat("k", 190)...)
		}
		_, present := model[string(key)]
		if rng.Float64() >= growth {
			if t.Delete(key) != present {
				Fail("Delete is wrong about " + string(key))
			}
			delete(model, string(key))
			continue
		}
		value := strings.Repeat(string(rune('a'+rng.IntN(26))), rng.IntN(1<<rng.IntN(10)))
		id, added := t.Insert(key, []byte(value))
		if added == present {
			Fail("Insert is wrong about " + string(key))
		}
		if !added {
			t.SetValue(id, []byte(value))
		}
		model[string(key)] = value
	}
}

var _ = Describe("Table", func() {
	var rng *rand.Rand
	BeforeEach(func() { rng = rand.New(rand.NewPCG(testkit.Seed(), 0)) })

	DescribeTable("agrees with a map as it grows and shrinks, and so do its clones", func(keys int) {
		t, model := new(Table), map[string]string{}
		for _, growth := range []float64{1, 0.9, 0.5, 0.1, 0, 0, 0.8, 0} {
			clone, cloneModel := t.Clone(), maps.Clone(model)
			cloneRNG := rand.New(rand.NewPCG(rng.Uint64(), 0))
			done := make(chan struct{})
			go func() {
				defer GinkgoRecover()
				defer close(done)
				verify(&clone, cloneModel)
				churn(cloneRNG, &clone, cloneModel, keys/10, keys, 0.5)
			}()
			churn(rng, t, model, 2*keys, keys, growth)
			<-done
			verify(t, model)
			verify(&clone, cloneModel)
		}
	}, Entry("tiny", 5), Entry("a few pages", 400), Entry("many segments", 8000))

	It("fills a page with the longest inline entries, over and over", func() {
		t, model := new(Table), map[string]string{}
		for i := range 40 * pageEntries {
			key := name(i % pageEntries)
			value := strings.Repeat("v", maxInline-len(key)-rng.IntN(3))
			id, _ := t.Insert(key, nil)
			t.SetValue(id, []byte(value))
			model[string(key)] = value
		}
		verify(t, model)
	})

	DescribeTable("scans each lasting key exactly once", func(start int, change func(t *Table, step int)) {
		const lasting = 500
		t, seen := filled(start), map[string]int{}
		for cursor, step := uint64(0), 0; ; step++ {
			if cursor = t.Scan(cursor, 20, func(key, _ []byte) { seen[string(key)]++ }); cursor == 0 {
				break
			}
			for i := range 200 {
				change(t, lasting+step*200+i)
			}
		}
		for i := range lasting {
			Expect(seen[string(name(i))]).To(Equal(1))
		}
	},
		Entry("while it grows", 500, func(t *Table, n int) { t.Insert(name(n%20000), nil) }),
		Entry("while it shrinks", 20000, func(t *Table, n int) { t.Delete(name(n)) }),
		Entry("while it is rebuilt in another order", 600, func(t *Table, n int) {
			if n%200 == 0 {
				*t = Table{}
				for _, i := range rng.Perm(600) {
					t.Insert(name(i), nil)
				}
			}
		}),
	)

	It("can be filled in the order of another table's scan", func() {
		copied, model := new(Table), map[string]string{}
		filled(10000).Scan(0, 1<<30, func(key, _ []byte) {
			copied.Insert(key, nil)
			model[string(key)] = ""
		})
		Expect(model).To(HaveLen(10000))
		verify(copied, model)
	})

	It("gives memory back", func() {
		t := filled(50000)
		for i := 100; i < 50000; i++ {
			t.Delete(name(i))
		}
		Expect(t.MemoryUsage()).To(BeNumerically("<", 3*filled(100).MemoryUsage()))
	})

	It("gives memory back when values shrink", func() {
		t := filled(1000)
		before := t.MemoryUsage()
		for _, size := range []int{150, 5000, 0} {
			for id := range t.Len() {
				t.SetValue(id, make([]byte, size))
			}
		}
		Expect(t.MemoryUsage()).To(BeNumerically("<", 2*before))
	})

	It("copies one page, not the table, for a write after a clone", func() {
		t := filled(50000)
		clone := t.Clone()
		t.SetValue(12345, []byte("x"))
		copied := 0
		for i := range t.pages {
			if t.pages[i] != clone.pages[i] {
				copied++
			}
		}
		Expect(copied).To(Equal(1))
	})

	It("does not allocate for each entry", func() {
		t, key, n := new(Table), make([]byte, 0, 20), int64(0)
		Expect(testing.AllocsPerRun(10000, func() {
			n++
			t.Insert(strconv.AppendInt(key, n, 10), key)
		})).To(BeZero())
	})
})
