package stream

import (
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func TestStream(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "stream")
}

type modelEntry struct {
	id    ID
	pairs string
}

type modelDelivery struct {
	consumer    string
	time, count int64
}

// model is a stream with one group, kept in the plainest way.
type model struct {
	entries []modelEntry
	pending map[ID]modelDelivery
}

func (m *model) clone() *model { return &model{slices.Clone(m.entries), maps.Clone(m.pending)} }

var groupName = []byte("g")

func newPair() (*Stream, *model) {
	s := new(Stream)
	s.CreateGroup(groupName, ID{}, Unknown)
	return s, &model{pending: map[ID]modelDelivery{}}
}

func collect(entries iter.Seq[Message]) (out []modelEntry) {
	for e := range entries {
		var pairs []string
		for range e.Fields {
			name, value := e.Next()
			pairs = append(pairs, string(name), string(value))
		}
		out = append(out, modelEntry{e.ID, strings.Join(pairs, ",")})
	}
	return out
}

func expectRange(s *Stream, m *model, start, end ID) {
	GinkgoHelper()
	want := slices.DeleteFunc(slices.Clone(m.entries), func(e modelEntry) bool { return e.id.Less(start) || end.Less(e.id) })
	Expect(slices.Equal(collect(s.Range(start, end)), want)).To(BeTrue(), "from %v to %v", start, end)
	slices.Reverse(want)
	Expect(slices.Equal(collect(s.ReverseRange(start, end)), want)).To(BeTrue(), "from %v back to %v", end, start)
}

func expectSame(s *Stream, m *model) {
	GinkgoHelper()
	expectRange(s, m, ID{}, MaxID)
	Expect(s.Len()).To(Equal(len(m.entries)))

	g := s.Group(groupName)
	held := groupBytes + len(groupName) + recount(&g.pending, receiptRowBytes)
	var ids []ID
	for p := range g.PendingFrom(ID{}, nil) {
		ids = append(ids, p.ID)
	}
	Expect(slices.Equal(ids, slices.SortedFunc(maps.Keys(m.pending), ID.Compare))).To(BeTrue(), "pending IDs")
	owned := map[ID]modelDelivery{}
	for _, c := range g.Consumers() {
		held += consumerBytes + len(c.Name) + recount(&c.pending, idRowBytes)
		for p := range g.PendingFrom(ID{}, c) {
			if p.Consumer != c {
				Fail("a consumer holds the entry of another")
			}
			owned[p.ID] = modelDelivery{c.Name, p.Time, p.Count}
		}
	}
	Expect(maps.Equal(owned, m.pending)).To(BeTrue(), "deliveries")
	for _, n := range s.nodes {
		held += nodeBytes + cap(n.buf)
	}
	Expect(s.held).To(Equal(held))
}

func recount[V any](t *table[V], rowBytes int) (bytes int) {
	for _, p := range t.pages {
		bytes += pageBytes + cap(p.rows)*rowBytes
	}
	return bytes
}

func randomID(rng *rand.Rand, s *Stream) ID { return ID{rng.Uint64N(s.LastID.Ms + 2), rng.Uint64N(3)} }

func addRandom(rng *rand.Rand, s *Stream, m *model) {
	id, _ := s.LastID.Next()
	if rng.IntN(2) == 0 {
		id = ID{Ms: id.Ms + 1}
	}
	var pairs [][]byte
	var text []string
	for range 2 * (1 + rng.IntN(2)) {
		word := strings.Repeat("x", []int{0, 1, 1, 1, 1, 200}[rng.IntN(6)])
		pairs, text = append(pairs, []byte(word)), append(text, word)
	}
	s.Add(id, pairs, NodeLimits{Bytes: 2048, Entries: 12})
	m.entries = append(m.entries, modelEntry{id, strings.Join(text, ",")})
}

func trimRandom(rng *rand.Rand, s *Stream, m *model) {
	t := Trim{ByID: rng.IntN(2) == 0, Approximate: rng.IntN(2) == 0}
	excess := rng.IntN(min(30, len(m.entries)))
	t.MaxLen, t.MinID = int64(len(m.entries)-excess), m.entries[excess].id
	removed := s.Trim(t)
	if t.Approximate {
		Expect(removed).To(And(BeNumerically("<=", excess), BeNumerically(">=", excess-12)))
	} else {
		Expect(removed).To(Equal(excess))
	}
	m.entries = m.entries[removed:]
}

func step(rng *rand.Rand, s *Stream, m *model) {
	g, id := s.Group(groupName), randomID(rng, s)
	switch op := rng.IntN(1000); {
	case op < 300 || len(m.entries) == 0:
		addRandom(rng, s, m)
	case op < 400:
		if rng.IntN(4) == 0 {
			id = m.entries[len(m.entries)-1].id
		}
		before := len(m.entries)
		m.entries = slices.DeleteFunc(m.entries, func(e modelEntry) bool { return e.id == id })
		Expect(s.Delete(id)).To(Equal(len(m.entries) < before))
	case op < 410:
		trimRandom(rng, s, m)
	case op < 420:
		s.SetLastID(m.entries[len(m.entries)-1].id)
	case op < 440:
		expectRange(s, m, id, randomID(rng, s))
	case op < 800:
		c, _ := g.EnsureConsumer([]byte{byte('a' + rng.IntN(3))}, 0)
		p := Delivery{ID: id, Consumer: c, Time: rng.Int64(), Count: rng.Int64()}
		g.Deliver(p)
		m.pending[id] = modelDelivery{c.Name, p.Time, p.Count}
	case op < 999:
		_, pending := m.pending[id]
		Expect(g.Ack(id)).To(Equal(pending))
		delete(m.pending, id)
	case len(g.Consumers()) > 0:
		c := g.Consumers()[rng.IntN(len(g.Consumers()))]
		g.DeleteConsumer(c)
		maps.DeleteFunc(m.pending, func(_ ID, d modelDelivery) bool { return d.consumer == c.Name })
	}
}

var _ = Describe("Stream", func() {
	var rng *rand.Rand
	BeforeEach(func() { rng = rand.New(rand.NewPCG(testkit.Seed(), 0)) })

	It("behaves as a slice and a map do", func() {
		for range 3 {
			s, m := newPair()
			for i := range 6000 {
				if step(rng, s, m); i%200 == 0 {
					expectSame(s, m)
				}
			}
		}
	})

	It("keeps copies intact while they are read, and changed, on other goroutines", func() {
		s, m := newPair()
		for round := range 30 {
			clone, cloneModel, done := s.Copy(), m.clone(), make(chan struct{})
			go func() {
				defer GinkgoRecover()
				defer close(done)
				expectSame(clone, cloneModel)
				rng := rand.New(rand.NewPCG(testkit.Seed(), uint64(round)))
				for range 50 {
					step(rng, clone, cloneModel)
				}
			}()
			for range 150 {
				step(rng, s, m)
			}
			<-done
			expectSame(s, m)
			expectSame(clone, cloneModel)
		}
	})

	It("gives back the memory of what is trimmed and acknowledged", func() {
		s, _ := newPair()
		g := s.Group(groupName)
		c, _ := g.EnsureConsumer([]byte("c"), 0)
		empty := s.MemoryUsage()
		const entries = 20_000
		for ms := range uint64(entries) {
			s.Add(ID{ms, 1}, [][]byte{[]byte("field"), []byte("value")}, NodeLimits{4096, 100})
		}
		Expect(s.MemoryUsage()).To(BeNumerically("<", 16*entries))
		for e := range s.Range(ID{}, MaxID) {
			g.Deliver(Delivery{ID: e.ID, Consumer: c})
		}
		for ms := range uint64(entries) {
			g.Ack(ID{ms, 1})
		}
		Expect(s.Trim(Trim{})).To(Equal(entries))
		Expect(s.MemoryUsage()).To(Equal(empty))
	})

	It("steps IDs across the ends of a millisecond and stops at the limits", func() {
		next, _ := ID{1, MaxID.Seq}.Next()
		Expect(next).To(Equal(ID{2, 0}))
		prev, _ := next.Prev()
		Expect(prev).To(Equal(ID{1, MaxID.Seq}))
		_, afterLast := MaxID.Next()
		_, beforeFirst := ID{}.Prev()
		Expect([]bool{afterLast, beforeFirst}).To(HaveEach(false))
		Expect(MaxID.String()).To(HaveLen(MaxIDLen))
	})
})
