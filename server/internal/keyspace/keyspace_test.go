package keyspace_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/keyspace"
)

type counter struct{ n int }

func (c *counter) Clone() keyspace.Object { return &counter{c.n} }
func (c *counter) MemoryUsage() int       { return 100 + c.n }
func (c *counter) Encoding() string       { return "counter" }

// stored is a value in the model.
type stored struct {
	text     string
	count    int // for an object, if above 0
	deadline int64
}

func storedOf(v keyspace.Value) stored {
	s := stored{text: string(v.Bytes), deadline: v.Deadline}
	if v.Object != nil {
		s.count = v.Object.(*counter).n
	}
	return s
}

// world is a keyspace of two databases beside a model of it.
type world struct {
	*keyspace.Keyspace
	model  [2]map[string]stored
	random *rand.Rand
	// names is how many different keys are used.
	names int
}

func newWorld(names int) *world {
	w := &world{Keyspace: keyspace.New(2), model: [2]map[string]stored{{}, {}}, names: names}
	w.random = rand.New(rand.NewPCG(testkit.Seed(), 1))
	DeferCleanup(w.FlushAll)
	return w
}

func (w *world) size() int {
	switch n := w.random.IntN(200); {
	case n == 0:
		return 32_000 + w.random.IntN(3000)
	case n < 20:
		return 240 + w.random.IntN(30)
	}
	return w.random.IntN(40)
}

// mutate makes one random change to both.
func (w *world) mutate() {
	defer w.Settle()
	db, n := w.random.IntN(2), w.random.IntN(w.names)
	name := fmt.Sprint("key", n, strings.Repeat("-", n%251/250*300))
	table, model, key := w.DB(db), w.model[db], []byte(name)
	s, exists := model[name]
	if got := table.Peek(key); got.Exists() != exists || storedOf(got) != s {
		Fail("the table and the model differ at " + name)
	}
	deadline := w.random.Int64N(2) * (1 + w.random.Int64N(1000))
	switch op := w.random.IntN(10); {
	case op == 0:
		s = stored{count: 1, deadline: deadline}
		table.Put(key, keyspace.Value{Type: keyspace.List, Object: &counter{1}, Deadline: deadline})
	case op < 5 || !exists:
		s = stored{text: strings.Repeat(string(rune('a'+n%26)), w.size()), deadline: deadline}
		table.Put(key, keyspace.Value{Type: keyspace.String, Bytes: []byte(s.text), Deadline: deadline})
	case op == 5:
		table.Delete(key)
		delete(model, name)
		return
	case op == 6:
		s.deadline = deadline
		table.SetDeadline(key, deadline)
	case s.count > 0:
		s.count++
		modify(table, key).Object.(*counter).n++
	case op == 7 && s.text != "":
		s.text = "!" + s.text[1:]
		modify(table, key).Bytes[0] = '!'
	default:
		size := w.size()
		s.text = (s.text + strings.Repeat("\x00", size))[:size]
		table.Resize(key, size)
	}
	model[name] = s
}

func (w *world) expectEqualToModel() {
	for db, model := range w.model {
		got, volatile := map[string]stored{}, 0
		for key, v := range w.DB(db).All() {
			got[string(key)] = storedOf(v)
			if v.Deadline != 0 {
				volatile++
			}
		}
		Expect(maps.Equal(got, model)).To(BeTrue())
		Expect([]int{w.DB(db).Len(), w.DB(db).Volatile()}).To(Equal([]int{len(model), volatile}))
	}
}

func (w *world) tidy() {
	for w.Tidy() {
	}
	w.Settle()
}

// reading is a running snapshot, with what it should yield and has yielded.
type reading struct {
	*keyspace.Snapshot
	want, got [2]map[string]stored
	abandoned bool
}

func (r *reading) step() (more bool) {
	var batch keyspace.Batch
	more = r.Next(&batch)
	for item := range batch.All {
		if _, twice := r.got[item.DB][string(item.Key)]; twice {
			Fail("a snapshot yielded a key twice")
		}
		r.got[item.DB][string(item.Key)] = storedOf(item.Value)
	}
	return more
}

var _ = Describe("Keyspace", func() {
	It("matches a model, and gives its memory back", func() {
		w := newWorld(20_000)
		for range 150_000 {
			w.mutate()
		}
		w.tidy()
		w.expectEqualToModel()
		for db, model := range w.model {
			for name := range model {
				w.DB(db).Delete([]byte(name))
			}
		}
		for range 10 { // each step looks at a few segments only
			w.tidy()
		}
		const oneSegment = 8 << 10
		Expect(w.Memory()).To(Equal(2 * oneSegment))
	})

	It("yields each of several overlapping snapshots as it was at its start", func() {
		w := newWorld(12_000)
		var running []*reading
		finished := 0
		for finished < 12 {
			for range 1500 {
				w.mutate()
			}
			switch w.Tidy(); w.random.IntN(30) {
			case 0:
				w.Flush(1)
				w.model[1] = map[string]stored{}
			case 1:
				w.Swap(0, 1)
				w.model[0], w.model[1] = w.model[1], w.model[0]
			case 2:
				if len(running) > 0 {
					running[0].Abandon()
					running[0].abandoned = true
				}
			}
			if snap, err := w.Snapshot(); err == nil {
				running = append(running, &reading{Snapshot: snap, want: [2]map[string]stored{maps.Clone(w.model[0]), maps.Clone(w.model[1])}, got: [2]map[string]stored{{}, {}}})
			} else {
				Expect(running).To(HaveLen(4))
			}
			for range 8 {
				if i := w.random.IntN(4); i < len(running) && !running[i].step() {
					r := running[i]
					Expect(r.abandoned || maps.Equal(r.got[0], r.want[0]) && maps.Equal(r.got[1], r.want[1])).To(BeTrue())
					running = append(running[:i], running[i+1:]...)
					finished++
				}
			}
		}
		for _, r := range running {
			for r.step() {
			}
		}
		w.expectEqualToModel()
	})

	It("scans every lasting key while the index grows and shrinks", func() {
		w := newWorld(0)
		table, value := w.DB(0), keyspace.Value{Type: keyspace.String}
		unseen := map[string]bool{}
		for i := range 500 {
			name := fmt.Sprint("lasting", i)
			unseen[name] = true
			table.Put([]byte(name), value)
		}
		for cursor, calls := uint64(0), 0; ; calls++ {
			for i := range 4000 {
				if key := fmt.Append(nil, "passing", i); calls%14 == 0 {
					table.Put(key, value)
				} else if calls%14 == 7 {
					table.Delete(key)
				}
			}
			w.tidy()
			visited := 0
			cursor = table.Scan(cursor, 40, func(key []byte, _ keyspace.Value) {
				delete(unseen, string(key))
				visited++
			})
			Expect(visited).To(BeNumerically("<", 55))
			Expect(cursor).To(BeNumerically("<", uint64(1)<<53))
			if cursor == 0 {
				break
			}
		}
		Expect(unseen).To(BeEmpty())
	})

	It("sweeps exactly the keys that are due, and samples only those with deadlines", func() {
		w := newWorld(5000)
		for range 20_000 {
			w.mutate()
		}
		table, want := w.DB(0), map[string]bool{}
		for name, s := range w.model[0] {
			if s.deadline != 0 && s.deadline < 500 {
				want[name] = true
			}
		}
		var due keyspace.Keys
		for ended := false; !ended; {
			_, ended = table.Sweep(500, &due)
		}
		got := map[string]bool{}
		for key := range due.All {
			got[string(key)] = true
		}
		Expect(got).To(Equal(want))
		for range 100 {
			sample, ok := table.Random(true)
			Expect(ok && sample.Deadline != 0).To(BeTrue())
		}
	})

	It("stores a 16-byte key and value in under 64 bytes, and overwrites without allocating", func() {
		w := newWorld(0)
		value := keyspace.Value{Type: keyspace.String, Bytes: make([]byte, 16)}
		const keys = 100_000
		for i := range keys {
			w.DB(0).Put(fmt.Appendf(nil, "key:%012d", i), value)
		}
		w.Settle()
		Expect(w.Memory() / keys).To(BeNumerically("<", 64))
		key := []byte("key:000000000007")
		Expect(testing.AllocsPerRun(100, func() {
			w.DB(0).Put(key, modify(w.DB(0), key))
			w.Settle()
		})).To(BeZero())
	})
})

func modify(table *keyspace.Table, key []byte) (v keyspace.Value) {
	table.Find(key, keyspace.ToModify, &v)
	return v
}

var _ = It("gives large bytes a new name, database and deadline without moving them, and keeps a copy apart", func() {
	k := keyspace.New(2)
	DeferCleanup(k.FlushAll)
	from, to, copied := []byte("from"), []byte("a longer name"), []byte("copy")
	k.DB(0).Put(from, keyspace.Value{Type: keyspace.String, Bytes: make([]byte, 1<<20)})
	first := &k.DB(0).Peek(from).Bytes[0]
	k.DB(1).Put(to, k.DB(0).Handle(from))
	k.DB(0).Delete(from)
	k.DB(1).SetDeadline(to, 5)
	Expect(&modify(k.DB(1), to).Bytes[0]).To(BeIdenticalTo(first))
	k.Settle()
	Expect(k.Memory()).To(BeNumerically("~", 1<<20, 32<<10))

	v := k.DB(1).Handle(to)
	v.Object = v.Object.Clone()
	k.DB(1).Put(copied, v)
	modify(k.DB(1), to).Bytes[0] = 1
	Expect(k.DB(1).Peek(copied).Bytes[0]).To(BeZero())
})

var _ = It("flushes empty databases without allocating", func() {
	Expect(testing.AllocsPerRun(10, keyspace.New(16).FlushAll)).To(BeZero())
})

type timer struct {
	counter
	next int64
}

func (t *timer) NextDeadline() int64 { return t.next }
func (t *timer) LastDeadline() int64 { return 0 }

var _ = It("finds exactly the objects whose elements are due", func() {
	w := newWorld(0)
	table, model := w.DB(0), map[string]int64{}
	for range 5000 {
		name, next := fmt.Sprint(w.random.IntN(200)), w.random.Int64N(50)
		switch v := modify(table, []byte(name)); {
		case !v.Exists():
			table.Put([]byte(name), keyspace.Value{Type: keyspace.Hash, Object: &timer{next: next}})
		case w.random.IntN(4) == 0:
			table.Delete([]byte(name))
			next = 0
		default:
			v.Object.(*timer).next = next
		}
		model[name] = next
		w.Settle()

		var due keyspace.Keys
		now := w.random.Int64N(20)
		table.SweepElements(now, len(model), &due)
		want := maps.Clone(model)
		maps.DeleteFunc(want, func(_ string, next int64) bool { return next == 0 || next >= now })
		Expect(due.Len()).To(Equal(len(want)))
		for key := range due.All {
			if want[string(key)] == 0 {
				Fail(string(key) + " is not due")
			}
		}
	}
})
