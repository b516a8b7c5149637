package set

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

func encoding(v keyspace.Value) string {
	if v.Object != nil {
		return v.Object.Encoding()
	}
	return PackedEncoding(v.Bytes)
}

func members(v keyspace.Value) (all []string) {
	s := Open(v, nil)
	for member := range s.All() {
		all = append(all, string(member))
	}
	return all
}

var defaults = &command.Limits{SetMaxIntsetEntries: 512, SetMaxEntries: 128, SetMaxValue: 64}

func reload(w *rdb.Writer) (keyspace.Value, error) {
	payload, err := w.Payload()
	Expect(err).NotTo(HaveOccurred())
	r, err := rdb.NewPayloadReader(payload)
	Expect(err).NotTo(HaveOccurred())
	Expect(r.Next()).NotTo(BeNil())
	return Decode(r, defaults, nil)
}

var _ = Describe("Set", func() {
	limits := Limits{Limits: packed.Limits{Entries: 4, Value: 8}, Integers: 6}

	DescribeTable("takes the form that Redis would", func(add, want string) {
		s := Open(keyspace.Value{}, nil)
		for member := range strings.FieldsSeq(add) {
			Expect(s.Add([]byte(member), limits)).To(BeTrue())
		}
		Expect(encoding(s.Value())).To(Equal(want))
		Expect(members(s.Value())).To(ConsistOf(strings.Fields(add)))
	},
		Entry(nil, "1 -32769 2147483648 -9223372036854775808 5 6", "intset"),
		Entry(nil, "1 2 3 4 5 6 7", "hashtable"),
		Entry(nil, "1 01 -0 +1", "listpack"),
		Entry(nil, "1 2 3 4 a", "hashtable"),
		Entry(nil, "123456789 a", "hashtable"),
		Entry(nil, "a b c d e", "hashtable"),
		Entry(nil, "abcdefghi", "hashtable"),
	)

	It("agrees with a map in every form, and after a reload", func() {
		rng := rand.New(rand.NewPCG(testkit.Seed(), 0))
		limits, scratch := LimitsOf(defaults), new([]byte)
		for round := range 30 {
			var stored keyspace.Value
			model, spread := map[string]bool{}, 1+rng.Int64N(300)
			for step := range 600 {
				member := strconv.FormatInt((rng.Int64N(spread)-spread/2)<<(step/200*20), 10)
				if round%2 == 0 && rng.IntN(100) == 0 {
					member += "x"
				}
				s := Open(stored, scratch)
				had, changed := model[member], false
				if has := s.Has([]byte(member)); has != had {
					Fail("Has is wrong about " + member)
				}
				if rng.IntN(3) == 0 {
					changed = s.Remove([]byte(member))
					delete(model, member)
				} else {
					changed, model[member] = s.Add([]byte(member), limits), true
				}
				if changed != (had != model[member]) {
					Fail("a write is wrong about " + member)
				}
				stored = s.Value()
				stored.Bytes = slices.Clone(stored.Bytes)
			}
			want := slices.Sorted(maps.Keys(model))
			Expect(slices.Sorted(slices.Values(members(stored)))).To(Equal(want))

			w := rdb.NewPayloadWriter(false)
			if Encode(w, stored); len(want) > 0 {
				loaded, err := reload(w)
				Expect(err).NotTo(HaveOccurred())
				Expect(slices.Sorted(slices.Values(members(loaded)))).To(Equal(want))
			}
		}
	})

	DescribeTable("refuses to load a member twice", func(list string) {
		w := rdb.NewPayloadWriter(false)
		w.BeginSet(len(strings.Fields(list)))
		for member := range strings.FieldsSeq(list) {
			w.Member([]byte(member))
		}
		Expect(reload(w)).Error().To(MatchError(packed.ErrDuplicate))
	}, Entry(nil, "1 1"), Entry(nil, "a b a"), Entry(nil, "1 a 1"))
})
