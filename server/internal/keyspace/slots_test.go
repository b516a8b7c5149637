package keyspace_test

import (
	"fmt"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/server/internal/keyspace"
)

var _ = DescribeTable("A divided keyspace shows, expires and counts only its own slots' keys", func(own string, dividedFirst bool) {
	set, err := slots.ParseSet(own)
	Expect(err).NotTo(HaveOccurred())
	others := slots.All().Without(set)
	k := keyspace.New(1)
	defer k.FlushAll()
	if dividedFirst {
		k.Divide(&set)
	}
	t, seen, hidden := k.DB(0), map[string]bool{}, map[string]bool{}
	for i := range 5000 {
		key := fmt.Appendf(nil, "key%d", i)
		t.Put(key, keyspace.Value{Type: keyspace.String, Deadline: 1})
		if set.Has(slots.Of(key)) {
			seen[string(key)] = true
		} else {
			hidden[string(key)] = true
		}
	}
	k.Divide(&set)
	Expect([]int{t.Len(), t.CountIn(&others)}).To(HaveExactElements(len(seen), len(hidden)))

	scanned, snapped := map[string]bool{}, map[string]bool{}
	for cursor := uint64(0); ; {
		if cursor = t.Scan(cursor, 100, func(key []byte, _ keyspace.Value) { scanned[string(key)] = true }); cursor == 0 {
			break
		}
	}
	Expect(scanned).To(Equal(seen))
	sample, _ := t.Random(false)
	Expect(seen).To(HaveKey(string(sample.Key)))
	snap, err := k.SnapshotOf(&others)
	Expect(err).NotTo(HaveOccurred())
	for batch, more := new(keyspace.Batch), true; more; {
		more = snap.Next(batch)
		for item := range batch.All {
			snapped[string(item.Key)] = true
		}
	}
	Expect(snapped).To(Equal(hidden))

	expire := func() {
		var due keyspace.Keys
		for ended := false; !ended; {
			_, ended = t.Sweep(2, &due)
		}
		for key := range due.All {
			t.Delete(key)
		}
	}
	expire()
	Expect([]int{t.Len(), k.Len()}).To(HaveExactElements(0, len(hidden)))
	k.Divide(new(slots.All()))
	expire()
	Expect([]int{t.CountIn(new(slots.All())), k.Len()}).To(HaveEach(0))
},
	Entry("from the start", "0-8191", true),
	Entry("once it has keys", "0-8191", false),
	Entry("when nearly all are hidden", "0-19", true),
)
