package keyspace

import (
	"iter"
	"math"
	"math/bits"
	"math/rand/v2"
)

// A cursor is a segment's first hash with its bits reversed, its depth, and a home slot in it.
// So it is small, and stays under 2^53, for clients that hold it in a float, when a proxy adds to it.
const (
	cursorDepthBits = 6
	cursorHashShift = homeBits + cursorDepthBits
	// scanReach bounds the slots that a scan looks at, for each key asked for.
	scanReach = 10 * segmentSlots
)

// Scan visits about count keys from cursor and returns the next cursor, or 0 at the end.
// A key that is there from the first call to the last is visited at least once. visit must not change the table.
func (t *Table) Scan(cursor uint64, count int, visit func(key []byte, v Value)) uint64 {
	if t.Len() == 0 {
		return 0
	}
	return t.scan(cursor, count, func(r record) {
		if !t.hides(r.key()) {
			visit(r.key(), t.valueOf(r))
		}
	})
}

func (t *Table) scan(cursor uint64, count int, visit func(record)) uint64 {
	if t.count == 0 {
		return 0
	}
	hash, depth, home := bits.Reverse64(cursor>>cursorHashShift), uint8(cursor>>homeBits%(1<<cursorDepthBits)), int(cursor&homeMask)
	s := t.segmentFor(hash)
	if s.depth < depth { // merged since: the other half's earlier homes are unvisited
		home = 0
	}
	for reach := min(count, math.MaxInt32) * scanReach; reach > 0; reach-- {
		if count <= 0 && s.slots[home] != 0 { // stop only before more keys, so that a small table ends in one call
			break
		}
		// The keys of one home lie between it and the next gap.
		for i := home; s.slots[i] != 0; i = (i + 1) & homeMask {
			if homeOf(s.slots[i]) == home {
				visit(t.recordAt(s.slots[i]))
				count--
			}
		}
		if home++; home == segmentSlots {
			if hash = s.after(hash); hash == 0 {
				return 0
			}
			s, home = t.segmentFor(hash), 0
		}
	}
	return bits.Reverse64(hash)<<cursorHashShift | uint64(s.depth)<<homeBits | uint64(home)
}

// All yields every key. The table must not change meanwhile.
func (t *Table) All() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		for s := range t.eachSegment {
			t.warmSegment(s)
			for _, slot := range s.slots {
				if slot == 0 {
					continue
				}
				if r := t.recordAt(slot); !t.hides(r.key()) && !yield(r.key(), t.valueOf(r)) {
					return
				}
			}
		}
	}
}

func (t *Table) eachSegment(yield func(*segment) bool) {
	for i := 0; i < len(t.directory); i += 1 << (t.depth - t.directory[i].depth) {
		if !yield(t.directory[i]) {
			return
		}
	}
}

// Sample is a key picked at random. Key points into its record: copy it before changing the table.
type Sample struct {
	Key      []byte
	Deadline int64
	Clock    Clock
}

// blindTries is how many slots are tried at random before counting along the segment.
const blindTries = 16

func (t *Table) random(volatile bool) (_ Sample, ok bool) {
	if t.count == 0 || volatile && t.volatile == 0 {
		return Sample{}, false
	}
	mask, eligible := ^uint64(0), func(s *segment) int32 { return s.count }
	if volatile {
		mask, eligible = volatileBit, func(s *segment) int32 { return s.volatile }
	}
	hash := rand.Uint64()
	s := t.segmentFor(hash)
	for eligible(s) == 0 {
		hash = s.after(hash)
		s = t.segmentFor(hash)
	}
	r := t.recordAt(s.pick(mask, eligible(s)))
	return Sample{r.key(), r.deadline(), r.clock()}, true
}

// pick returns one of the n slots that have a bit of mask.
func (s *segment) pick(mask uint64, n int32) uint64 {
	for range blindTries {
		if slot := s.slots[rand.Uint32()&homeMask]; slot&mask != 0 {
			return slot
		}
	}
	skip := rand.Int32N(n)
	for _, slot := range s.slots {
		if slot&mask != 0 {
			if skip == 0 {
				return slot
			}
			skip--
		}
	}
	panic("keyspace: a segment has fewer keys than it counts")
}

// Keys is a reusable list of copied keys.
type Keys struct {
	data []byte
	ends []int
}

// Add appends a copy of key.
func (k *Keys) Add(key []byte) {
	k.data = append(k.data, key...)
	k.ends = append(k.ends, len(k.data))
}

// Len returns the number of keys.
func (k *Keys) Len() int { return len(k.ends) }

// Reset empties the list.
func (k *Keys) Reset() { k.data, k.ends = k.data[:0], k.ends[:0] }

// All yields the keys in order.
func (k *Keys) All(yield func([]byte) bool) {
	start := 0
	for _, end := range k.ends {
		if !yield(k.data[start:end:end]) {
			return
		}
		start = end
	}
}

// Sweep goes on to the next segment that may hold keys with deadlines before now, and adds those keys to due.
// It returns how many deadlines it read, and whether it has come to the end of a round.
// The caller must delete them all: later rounds do not look for them.
func (t *Table) Sweep(now int64, due *Keys) (read int, roundEnded bool) {
	for t.volatile > 0 && read == 0 && !roundEnded {
		s := t.segmentFor(t.sweepCursor)
		t.sweepCursor = s.after(t.sweepCursor)
		roundEnded = t.sweepCursor == 0
		if s.soonest >= now {
			continue
		}
		s.soonest, read = math.MaxInt64, int(s.volatile)
		for _, slot := range s.slots {
			if slot&volatileBit == 0 {
				continue
			}
			if r := t.recordAt(slot); r.deadline() < now && !t.hides(r.key()) {
				due.Add(r.key())
			} else {
				s.soonest = min(s.soonest, r.deadline())
			}
		}
	}
	return read, roundEnded || t.volatile == 0
}

// SweepElements adds to due the keys of up to n objects that have an element's deadline before now, as of the last Settle.
func (t *Table) SweepElements(now int64, n int, due *Keys) {
	t.objects.eachDue(0, now, func(h handle) bool {
		if key := record(t.records.At(t.objects.entries[h].owner)).key(); !t.hides(key) {
			due.Add(key)
			n--
		}
		return n > 0
	})
}
