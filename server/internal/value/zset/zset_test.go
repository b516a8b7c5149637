package zset

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/packed"
)

type scored struct {
	member string
	score  float64
}

type model map[string]float64

func (m model) ordered() []scored {
	var items []scored
	for member, score := range m {
		items = append(items, scored{member, score})
	}
	slices.SortFunc(items, func(a, b scored) int { return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member)) })
	return items
}

func collect(z *ZSet, from, to int, reverse bool) (items []scored) {
	for member, score := range z.Range(from, to, reverse) {
		items = append(items, scored{string(member), score})
	}
	return items
}

// checkNode verifies an inner node's copies of its children's first items and counts, and returns the bytes under n.
func checkNode(n *node) int {
	size := n.size()
	for i := 0; n.branch != nil && i < n.n; i++ {
		child := n.branch.children[i]
		if (item{n.scores[i], n.ids[i], n.branch.counts[i], child}) != child.summary() {
			Fail("an inner node is out of step with its child")
		}
		size += checkNode(child)
	}
	return size
}

func verify(rng *rand.Rand, z *ZSet, m model) {
	GinkgoHelper()
	want := m.ordered()
	Expect(z.Len()).To(Equal(len(want)))
	Expect(slices.Equal(collect(z, 0, len(want), false), want)).To(BeTrue(), "the order differs")
	if z.large != nil && z.large.root != nil {
		Expect(checkNode(z.large.root)).To(Equal(z.large.treeBytes))
	}
	for range min(len(want), 50) {
		i := rng.IntN(len(want))
		rank, score, _ := z.Rank([]byte(want[i].member))
		Expect(rank).To(Equal(i))
		Expect(score).To(Equal(want[i].score))

		first, after := i, i
		for first > 0 && want[first-1].score == score {
			first--
		}
		for after < len(want) && want[after].score == score {
			after++
		}
		Expect([]int{z.CountBelow(score, false), z.CountBelow(score, true)}).To(Equal([]int{first, after}))
		if after-first == len(want) {
			name := []byte(want[i].member)
			Expect([]int{z.CountBelowName(name, false), z.CountBelowName(name, true)}).To(Equal([]int{i, i + 1}))
		}

		to := min(i+rng.IntN(200)+1, len(want))
		backward := collect(z, i, to, true)
		slices.Reverse(backward)
		Expect(slices.Equal(backward, want[i:to])).To(BeTrue(), "ranks %d to %d differ", i, to)
	}
}

var limits = LimitsOf(defaults)

func churn(rng *rand.Rand, z *ZSet, m model, steps, members int, growth float64, nextScore func(*rand.Rand) float64) {
	for range steps {
		member := strconv.Itoa(rng.IntN(members))
		want, present := m[member]
		if rng.Float64() >= growth {
			if z.Remove([]byte(member)) != present {
				Fail("Remove is wrong about " + member)
			}
			delete(m, member)
			continue
		}
		m[member] = nextScore(rng)
		if old, existed := z.Put([]byte(member), m[member], limits); existed != present || old != want {
			Fail("Put is wrong about " + member)
		}
	}
}

func anyScore(rng *rand.Rand) float64 {
	edges := []float64{0, math.Inf(1), math.Inf(-1), 1 << 23, 1<<23 - 1, -1 << 23, -1<<23 - 1, 1e300, 0.5}
	if rng.IntN(4) == 0 {
		return edges[rng.IntN(len(edges))]
	}
	return float64(rng.IntN(2000)-1000) / 2
}

func stepping(by float64) func(*rand.Rand) float64 {
	score := 0.0
	return func(*rand.Rand) float64 { score += by; return score }
}

var defaults = &command.Limits{ZSetMaxEntries: 128, ZSetMaxValue: 64}

func reload(w *rdb.Writer) (keyspace.Value, error) {
	payload, err := w.Payload()
	Expect(err).NotTo(HaveOccurred())
	r, err := rdb.NewPayloadReader(payload)
	Expect(err).NotTo(HaveOccurred())
	Expect(r.Next()).NotTo(BeNil())
	return Decode(r, defaults, nil)
}

var _ = Describe("ZSet", func() {
	var rng *rand.Rand
	BeforeEach(func() { rng = rand.New(rand.NewPCG(testkit.Seed(), 0)) })

	DescribeTable("agrees with a sorted slice, and so do its clones", func(members int, nextScore func(*rand.Rand) float64) {
		z, m := Open(keyspace.Value{}, new([]byte)), model{}
		for _, growth := range []float64{1, 0.6, 0.1, 0, 0.9} {
			done := make(chan struct{})
			if z.large == nil {
				close(done)
			} else {
				clone, cloneModel := ZSet{large: z.large.Copy()}, maps.Clone(m)
				cloneRNG := rand.New(rand.NewPCG(rng.Uint64(), 0))
				go func() {
					defer GinkgoRecover()
					defer close(done)
					churn(cloneRNG, &clone, cloneModel, 100, members, 0.5, anyScore)
					verify(cloneRNG, &clone, cloneModel)
				}()
			}
			churn(rng, &z, m, 2*members, members, growth, nextScore)
			<-done
			verify(rng, &z, m)

			from := rng.IntN(len(m) + 1)
			to := from + rng.IntN(len(m)-from+1)
			for _, gone := range m.ordered()[from:to] {
				delete(m, gone.member)
			}
			z.RemoveRange(from, to)
			verify(rng, &z, m)
		}
	},
		Entry("packed", 100, anyScore),
		Entry("packed, with one score", 100, func(*rand.Rand) float64 { return 1 }),
		Entry("outgrowing the packed form", 200, anyScore),
		Entry("three levels deep", 6000, anyScore),
		Entry("with one score", 6000, func(*rand.Rand) float64 { return 1 }),
		Entry("with rising scores", 4000, stepping(1)),
		Entry("with falling scores", 4000, stepping(-1)),
	)

	DescribeTable("loads members in any order", func(members int) {
		m := model{}
		for i := range members {
			m[strconv.Itoa(i)] = anyScore(rng)
		}
		w := rdb.NewPayloadWriter(false)
		w.BeginSortedSet(members)
		for member, score := range m {
			w.Scored([]byte(member), score)
		}
		for range 2 {
			v, err := reload(w)
			Expect(err).NotTo(HaveOccurred())
			Expect(v.Object == nil).To(Equal(members <= limits.Entries))
			z := Open(v, nil)
			verify(rng, &z, m)
			w = rdb.NewPayloadWriter(false)
			Encode(w, v)
		}
	}, Entry("packed", 128), Entry("large", 129))

	It("refuses to load a member twice", func() {
		w := rdb.NewPayloadWriter(false)
		w.BeginSortedSet(2)
		w.Scored([]byte("a"), 1)
		w.Scored([]byte("a"), 2)
		Expect(reload(w)).Error().To(MatchError(packed.ErrDuplicate))
	})

	It("takes under 75 bytes for a 16-byte member, counts them truly, and gives them back", func() {
		// Both sizes leave the index equally full.
		members := 1_000_000 / 16
		if testkit.Soak() {
			members = 1_000_000
		}
		heap := func() int {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			return int(stats.HeapAlloc)
		}
		before, z := heap(), new(Large)
		for i := range members {
			z.Put(fmt.Appendf(nil, "member:%09d", i), rng.Float64())
		}
		held := heap() - before
		AddReportEntry("bytes a member", float64(held)/float64(members))
		Expect(held).To(BeNumerically("<", 75*members))
		Expect(z.MemoryUsage()).To(BeNumerically("~", held, held/20))

		for z.Len() > members/100 {
			z.removeRange(0, z.Len()/3)
		}
		Expect(z.MemoryUsage()).To(BeNumerically("<", held/50))
	})
})
