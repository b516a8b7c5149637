package keyspace

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"picket/internal/slots"
	"picket/server/internal/slab"
)

// A running snapshot has a lane: one bit in every segment, set until it has
// finished that segment, and one in every slot, set once it has that key or does not want it.
type laneSet uint8

const (
	laneCount         = 4
	allLanes  laneSet = 1<<laneCount - 1

	// A step of the walk ends after this many bytes or segments.
	stepBytes    = 64 << 10
	stepSegments = 64
)

// ErrTooManySnapshots is returned while four snapshots are running.
var ErrTooManySnapshots = errors.New("too many snapshots are running")

type reader struct {
	snapshot *Snapshot
	db       int
}

// Size is the number of keys in a database, and how many of them have deadlines.
type Size struct{ Keys, Volatile int }

// Snapshot is the keyspace at one moment. It walks the index in short steps, and a
// write to a key that it has not reached hands it the old contents first. So it
// yields each key once, in no order, and holds only what its reader has yet to take.
type Snapshot struct {
	// Sizes describes each database at that moment.
	Sizes []Size
	// ElementDeadlines is true if some object has elements with deadlines.
	ElementDeadlines bool
	// Deduplicates is true if some object does.
	Deduplicates bool
	// Usage interprets the items' clocks.
	Usage Usage

	space *Keyspace
	lane  laneSet
	// tables are still to be walked, the first from the hash at cursor.
	tables    []*Table
	cursor    uint64
	taken     Batch
	abandoned bool
	// only, if set, leaves out the keys of other slots.
	only *slots.Set
}

// Snapshot starts one. The caller must call Next until it returns false.
func (k *Keyspace) Snapshot() (*Snapshot, error) {
	if k.lanes == allLanes {
		return nil, ErrTooManySnapshots
	}
	k.Settle()
	n := bits.TrailingZeros8(uint8(^k.lanes))
	snap := &Snapshot{Usage: k.Usage, space: k, lane: 1 << n}
	k.lanes |= snap.lane
	for db, t := range k.tables {
		snap.Sizes = append(snap.Sizes, Size{t.count, t.volatile})
		if t.count == 0 {
			continue
		}
		snap.ElementDeadlines = snap.ElementDeadlines || len(t.objects.schedule) > 0
		snap.Deduplicates = snap.Deduplicates || t.objects.deduplicating > 0
		snap.tables = append(snap.tables, t)
		t.lanes |= snap.lane
		t.readers[n] = reader{snap, db}
		for s := range t.eachSegment {
			s.pending |= snap.lane
		}
	}
	return snap, nil
}

// Abandon makes the remaining steps yield nothing. They are still needed, to clear the marks.
func (snap *Snapshot) Abandon() { snap.abandoned = true }

// Next replaces the contents of b with some keys, and reports whether more may follow.
// It needs the keyspace's lock, for a bounded time; reading b does not.
func (snap *Snapshot) Next(b *Batch) (more bool) {
	for range stepSegments {
		if len(snap.tables) == 0 || !snap.walkSegment(snap.tables[0]) {
			break
		}
	}
	b.reset()
	*b, snap.taken = snap.taken, *b
	if len(snap.tables) == 0 {
		snap.space.lanes &^= snap.lane
		snap.lane = 0
	}
	return len(snap.tables) > 0
}

// walkSegment takes keys from the segment at the cursor, and reports whether it got to its end.
func (snap *Snapshot) walkSegment(t *Table) bool {
	s := t.segmentFor(snap.cursor)
	n, mark := bits.TrailingZeros8(uint8(snap.lane)), uint64(snap.lane)<<marksShift
	if !snap.abandoned {
		if len(snap.taken.records) >= stepBytes {
			return false
		}
		t.warmSegment(s)
		for i, slot := range s.slots {
			if slot == 0 || slot&mark != 0 {
				continue
			}
			if len(snap.taken.records) >= 2*stepBytes {
				return false
			}
			t.capture(t.readers[n], slot)
			s.slots[i] |= mark
		}
	}
	for i := range s.slots {
		s.slots[i] &^= mark
	}
	s.pending &^= snap.lane
	if snap.cursor = s.after(snap.cursor); snap.cursor == 0 {
		snap.tables[0], snap.tables = nil, snap.tables[1:]
		t.lanes &^= snap.lane
		t.readers[n] = reader{}
		t.releaseIfUnused()
	}
	return true
}

// preserve hands a key that is about to change to the snapshots that lack it.
func (t *Table) preserve(p position) {
	if p.segment.pending != 0 {
		t.preserveSlot(p.segment.pending, &p.segment.slots[p.index])
	}
}

func (t *Table) preserveSlot(pending laneSet, slot *uint64) {
	for lacking := pending &^ marksOf(*slot); lacking != 0; lacking &= lacking - 1 {
		if r := t.readers[bits.TrailingZeros8(uint8(lacking))]; !r.snapshot.abandoned {
			t.capture(r, *slot)
		}
	}
	*slot |= uint64(pending) << marksShift
}

func (t *Table) capture(to reader, slot uint64) {
	b, r := &to.snapshot.taken, t.recordAt(slot)
	if only := to.snapshot.only; only != nil && !only.Has(slots.Of(r.key())) {
		return
	}
	size := r.layout().end
	if !r.isObject() && size <= slab.MaxSmall {
		b.records = append(binary.AppendUvarint(b.records, uint64(to.db)), r[:size]...)
		return
	}
	item := Item{DB: to.db, Key: append([]byte{}, r.key()...), Clock: r.clock()}
	if r.load(&item.Value); r.isObject() {
		item.setObject(t.objectOf(r).Clone())
	} else {
		t.records.Lend(refOf(slot))
	}
	b.large = append(b.large, item)
}

// Item is a key in a snapshot. Nothing in it may be changed.
type Item struct {
	DB  int
	Key []byte
	Value
	Clock Clock
}

// Batch is a part of a snapshot. The zero value is ready for Next.
type Batch struct {
	// records holds copies, each after its database's number.
	records []byte
	// large holds the values that are shared rather than copied.
	large []Item
}

func (b *Batch) reset() {
	clear(b.large)
	b.records, b.large = b.records[:0], b.large[:0]
}

// All yields the items, which are valid until the Batch is passed to Next again.
func (b *Batch) All(yield func(Item) bool) {
	for rest := b.records; len(rest) > 0; {
		db, n := binary.Uvarint(rest)
		r := record(rest[n:])
		item := Item{DB: int(db), Key: r.key(), Clock: r.clock()}
		if r.load(&item.Value); !yield(item) {
			return
		}
		rest = r[r.layout().end:]
	}
	for _, item := range b.large {
		if !yield(item) {
			return
		}
	}
}
