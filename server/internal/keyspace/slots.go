package keyspace

import (
	"math/rand/v2"

	"picket/internal/slots"
)

// slotCounts is all that a table knows of cluster slots. No key pays for it: a slot's keys are found by a pass over all.
type slotCounts struct {
	keys [slots.Count]uint32
	// hidden is the sum for the slots that are not the node's own.
	hidden int
}

// Divide has keys counted by slot, and hides those outside own from Len, Scan, All, Random and the sweeps.
// They are still found by name. The first call takes a pass over all keys.
func (k *Keyspace) Divide(own *slots.Set) {
	if k.own == nil {
		k.own = new(slots.All()) // so that the pass hides nothing
		for _, t := range k.tables {
			for key := range t.All() {
				t.countSlot(key, 1)
			}
		}
	}
	k.own = own
	for _, t := range k.tables {
		if t.bySlot != nil {
			t.bySlot.hidden = t.count - t.CountIn(own)
		}
	}
}

func (t *Table) countSlot(key []byte, change int) {
	if t.bySlot == nil {
		t.bySlot = new(slotCounts)
	}
	slot := slots.Of(key)
	if t.bySlot.keys[slot] += uint32(change); !t.space.own.Has(slot) {
		t.bySlot.hidden += change
	}
}

func (t *Table) hidden() int {
	if t.bySlot == nil {
		return 0
	}
	return t.bySlot.hidden
}

func (t *Table) hides(key []byte) bool { return t.hidden() > 0 && t.space.Hides(key) }

// Hides reports whether a key would be hidden.
func (k *Keyspace) Hides(key []byte) bool { return k.own != nil && !k.own.Has(slots.Of(key)) }

// CountIn counts the keys of some slots, hidden or not, after Divide.
func (t *Table) CountIn(set *slots.Set) (n int) {
	if t.bySlot != nil {
		for slot := range set.Each() {
			n += int(t.bySlot.keys[slot])
		}
	}
	return n
}

// ScanIn is Scan for the keys of some slots, hidden or not. count bounds the keys that it looks at.
func (t *Table) ScanIn(set *slots.Set, cursor uint64, count int, visit func(key []byte)) uint64 {
	return t.scan(cursor, count, func(r record) {
		if set.Has(slots.Of(r.key())) {
			visit(r.key())
		}
	})
}

// SnapshotOf is Snapshot for the keys of some slots, after Divide.
func (k *Keyspace) SnapshotOf(set *slots.Set) (*Snapshot, error) {
	snap, err := k.Snapshot()
	if err == nil {
		snap.only = set
		for db, t := range k.tables {
			snap.Sizes[db] = Size{Keys: t.CountIn(set)}
		}
	}
	return snap, err
}

// randomTries is how many hidden keys Random may draw before it looks for a visible one in order.
const randomTries = 64

// Random picks a key, among those with deadlines if volatile is set. ok is false if there is none or,
// with volatile, if nearly all of those are hidden.
func (t *Table) Random(volatile bool) (s Sample, ok bool) {
	if t.Len() == 0 {
		return Sample{}, false
	}
	for range randomTries {
		if s, ok = t.random(volatile); !ok || !t.hides(s.Key) {
			return s, ok
		}
	}
	if volatile {
		return Sample{}, false
	}
	for cursor, found := rand.Uint64()<<cursorHashShift, false; !found; {
		cursor = t.scan(cursor, randomTries, func(r record) {
			if !found && !t.hides(r.key()) {
				s, found = Sample{r.key(), r.deadline(), r.clock()}, true
			}
		})
	}
	return s, true
}
