package hash

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/packed"
)

type stored struct {
	value    string
	deadline int64
}

const now = 50

func (s stored) expired() bool { return s.deadline != NoDeadline && s.deadline < now }

func verify(v keyspace.Value, model map[string]stored) {
	GinkgoHelper()
	h := Open(v, nil)
	all, next := map[string]stored{}, NoDeadline
	for field, value := range h.All() {
		deadline, _ := h.Deadline(field)
		all[string(field)] = stored{string(value), deadline}
		if deadline != NoDeadline && (next == NoDeadline || deadline < next) {
			next = deadline
		}
	}
	Expect(all).To(Equal(model))
	if timed, ok := v.Object.(keyspace.Expiring); ok {
		Expect(timed.NextDeadline()).To(Equal(next))
	} else {
		Expect(next).To(Equal(NoDeadline), "the keyspace would never expire this")
	}

	h.HideExpired(now)
	for _, field := range h.SomeHidden(len(model)) {
		Expect(all[string(field)].expired()).To(BeTrue())
		delete(all, string(field))
	}
	visible, numbered := map[string]stored{}, h.Numbered()
	for i := range h.Len() {
		field, _ := numbered(i)
		visible[string(field)] = model[string(field)]
	}
	Expect(visible).To(Equal(all))
	Expect(slices.ContainsFunc(slices.Collect(maps.Values(visible)), stored.expired)).To(BeFalse())
}

var defaults = &command.Limits{HashMaxEntries: 512, HashMaxValue: 64}

func reload(w *rdb.Writer) (keyspace.Value, error) {
	payload, err := w.Payload()
	Expect(err).NotTo(HaveOccurred())
	r, err := rdb.NewPayloadReader(payload)
	Expect(err).NotTo(HaveOccurred())
	Expect(r.Next()).NotTo(BeNil())
	return Decode(r, defaults, nil)
}

// change makes one random change to both h and the model.
func change(rng *rand.Rand, h *Hash, model map[string]stored, fields int, limits packed.Limits) {
	field := strconv.Itoa(rng.IntN(fields))
	value := strings.Repeat(field, rng.IntN(70))
	old, present := model[field]
	visible := present && !old.expired()
	right := true
	switch rng.IntN(5) {
	case 0:
		right = h.Delete([]byte(field)) == present
		delete(model, field)
	case 1:
		right = h.Set([]byte(field), []byte(value), limits) != visible
		model[field] = stored{value: value}
	case 2:
		right = h.Update([]byte(field), []byte(value), limits) != visible
		if !visible {
			old.deadline = NoDeadline
		}
		model[field] = stored{value, old.deadline}
	case 3:
		got, found := h.Get([]byte(field))
		right = found == visible && (!found || string(got) == old.value)
	default:
		if visible {
			old.deadline = []int64{NoDeadline, 1, now - 1, now, 70, MaxDeadline}[rng.IntN(6)]
			h.SetDeadline([]byte(field), old.deadline)
			model[field] = old
		}
	}
	if !right {
		Fail("a wrong answer about " + field)
	}
}

var _ = Describe("Hash", func() {
	DescribeTable("agrees with a map, with deadlines, in clones and after a reload", func(fields int) {
		rng := rand.New(rand.NewPCG(testkit.Seed(), 0))
		limits, scratch := packed.Limits{Entries: 50, Value: 300}, new([]byte)
		v, model := keyspace.Value{}, map[string]stored{}
		for range 20 {
			before, modelBefore := v, maps.Clone(model)
			if v.Object != nil {
				before.Object = v.Object.Clone()
			}
			for range fields {
				h := Open(v, scratch)
				h.HideExpired(now)
				for range 3 {
					change(rng, &h, model, fields, limits)
				}
				v = h.Value()
				v.Bytes = slices.Clone(v.Bytes)
			}
			verify(v, model)
			verify(before, modelBefore)

			w := rdb.NewPayloadWriter(false)
			if Encode(w, v); len(model) > 0 {
				loaded, err := reload(w)
				Expect(err).NotTo(HaveOccurred())
				verify(loaded, model)
			}
		}
	}, Entry("tiny", 3), Entry("packed", 40), Entry("outgrowing the packed form", 80), Entry("large", 400))

	It("refuses to load a field twice", func() {
		w := rdb.NewPayloadWriter(false)
		w.BeginHash(2, 0)
		w.Field([]byte("f"), []byte("1"), 0)
		w.Field([]byte("f"), []byte("2"), 0)
		Expect(reload(w)).Error().To(MatchError(packed.ErrDuplicate))
	})
})
