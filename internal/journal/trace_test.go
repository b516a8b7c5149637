package journal_test

import (
	"math/rand/v2"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/aof"
	"picket/internal/journal"
	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/replication"
)

var _ = Describe("A read under a journal that traces keys", func() {
	var j *journal.Journal
	effect := func(db int) {
		w := j.Change(db)
		w.Buf = resp.AppendCommand(w.Buf, "W")
	}
	write := func(db int, keys ...string) replication.Offset {
		j.Trace.BeginCommand()
		defer j.Trace.EndCommand()
		for _, key := range keys {
			j.Trace.Changes(db, []byte(key))
		}
		effect(db)
		j.EndUnit()
		return j.LastChange().Offset
	}
	read := func(db int, keys ...string) replication.Offset {
		j.Trace.BeginCommand()
		defer j.Trace.EndCommand()
		for _, key := range keys {
			j.Trace.Sees(db, []byte(key))
		}
		return j.ReadDependency().Offset
	}
	numbered := func(count int) (keys []string) {
		for i := range count {
			keys = append(keys, strconv.Itoa(i))
		}
		return keys
	}
	var before, old replication.Offset
	BeforeEach(func() {
		j = journal.New("first", 1<<10, &sink{})
		before = write(0, "untraced")
		j.SetGated(true)
		old = write(0, "old")
	})

	It("depends on the last change to any of its keys, and on all that came before tracing", func() {
		a, b := write(0, "a"), write(1, "old")
		Expect(read(0, "old")).To(Equal(old))
		Expect(read(0, "old", "a", "missing")).To(Equal(a))
		Expect(read(1, "old")).To(Equal(b))
		Expect(read(0, "untraced")).To(Equal(before))
	})

	It("waits for the AOF to hold every change", func() {
		j.Commit()
		write(0, "a")
		j.Trace.BeginCommand()
		j.Trace.Sees(0, []byte("old"))
		Expect(j.ReadDependency()).To(Equal(journal.Point{Offset: old, Mark: j.LastChange().Mark}))
	})

	It("depends on everything if it sees no key, or more than keys, or is no command", func() {
		last := write(0, "a")
		Expect(read(0)).To(Equal(last))
		j.Trace.Sees(0, []byte("old"))
		Expect(j.ReadDependency().Offset).To(Equal(last))
		j.Trace.BeginCommand()
		j.Trace.Sees(0, []byte("old"))
		j.Trace.SeesAll()
		Expect(j.ReadDependency().Offset).To(Equal(last))
	})

	It("does not depend on a write that changed nothing, and does on one that no command made", func() {
		j.Trace.BeginCommand()
		j.Trace.Changes(0, []byte("old"))
		j.Trace.EndCommand()
		effect(0)
		j.Trace.Changes(0, []byte("expired"))
		j.EndUnit()
		expired := j.Offset()
		write(0, "a")
		Expect(read(0, "old")).To(Equal(old))
		Expect(read(0, "expired")).To(Equal(expired))
	})

	DescribeTable("depends on whatever may have changed any key", func(change func()) {
		change()
		end := j.Offset()
		write(0, "a")
		Expect(read(0, "old")).To(Equal(end))
	},
		Entry("a unit that names no key", func() { write(0) }),
		Entry("a unit that names too many", func() { write(0, numbered(5000)...) }),
		Entry("a unit that says so", func() { j.Trace.ChangesAll(); effect(0); j.Trace.Changes(0, []byte("b")); j.EndUnit() }),
		Entry("a unit in which tracing began", func() {
			j.SetGated(false)
			effect(0)
			j.SetGated(true)
			write(0, "b")
		}),
		Entry("a time without tracing", func() { j.SetGated(false); write(0, "b"); j.SetGated(true) }),
		Entry("an appointment", func() { j.Ping(); j.AssumeChanged() }),
		Entry("a load", func() { j.Commit(); j.Restore(aof.Position{ReplID: "second", Offset: 7}) }),
	)

	It("never depends on too little, and seldom on too much, when there are more keys than it has room for", func() {
		random, keys := rand.New(rand.NewPCG(testkit.Seed(), 0)), numbered(50_000)
		changed := map[string]replication.Offset{}
		var ends []replication.Offset
		for range 100_000 {
			key := keys[random.IntN(len(keys))]
			changed[key] = write(0, key)
			ends = append(ends, changed[key])
		}
		const inFlight = 1000
		confirmed, early, needless := ends[len(ends)-inFlight], 0, 0
		for _, key := range keys {
			switch need := read(0, key); {
			case need < changed[key]:
				early++
			case need > confirmed && changed[key] <= confirmed:
				needless++
			}
		}
		Expect(early).To(BeZero())
		Expect(needless).To(BeNumerically("<", len(keys)/100))
	})
})
