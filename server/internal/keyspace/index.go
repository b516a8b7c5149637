package keyspace

import (
	"hash/maphash"
	"math"

	"picket/server/internal/slab"
)

// The top bits of a key's hash choose its segment, and the low bits its home slot there.
const (
	homeBits     = 10
	segmentSlots = 1 << homeBits
	homeMask     = segmentSlots - 1
	// splitAt keeps probes short, and guarantees an empty slot to end each one.
	splitAt = segmentSlots * 4 / 5
	// mergeAt is the most keys that two segments may have between them to become one.
	mergeAt = segmentSlots * 2 / 5
)

// A slot is 0, or: low hash bits (19) | has a deadline (1) | snapshot marks (4) | record (40).
const (
	refMask     = 1<<slab.RefBits - 1
	marksShift  = slab.RefBits
	volatileBit = 1 << (marksShift + laneCount)
	tagShift    = marksShift + laneCount + 1
)

var seed = maphash.MakeSeed()

func hashOf(key []byte) uint64   { return maphash.Bytes(seed, key) }
func refOf(slot uint64) slab.Ref { return slab.Ref(slot & refMask) }
func homeOf(slot uint64) int     { return int(slot >> tagShift & homeMask) }
func marksOf(slot uint64) laneSet {
	return laneSet(slot>>marksShift) & allLanes
}

func tagMatches(slot, hash uint64) bool { return (slot^hash<<tagShift)>>tagShift == 0 }

// segment is a linear-probing table for the keys whose hashes share its first depth bits.
type segment struct {
	slots *[segmentSlots]uint64
	block slab.Ref
	// soonest is no later than any deadline in the segment.
	soonest         int64
	count, volatile int32
	depth           uint8
	// pending are the snapshots that have yet to finish this segment.
	// Invariant: no slot has a mark outside pending.
	pending laneSet
}

// span returns the number of hashes that the segment covers; 0 stands for all.
func (s *segment) span() uint64 { return 1 << (64 - s.depth) }

// after returns the first hash past the segment that holds hash, or 0 at the end.
func (s *segment) after(hash uint64) uint64 { return hash&-s.span() + s.span() }

func (s *segment) insert(slot uint64) {
	i := homeOf(slot)
	for s.slots[i] != 0 {
		i = (i + 1) & homeMask
	}
	s.slots[i] = slot
	s.count++
	if slot&volatileBit != 0 {
		s.volatile++
	}
}

// remove empties slot i, and moves later slots back so that no probe meets a gap.
func (s *segment) remove(i int) {
	for j := (i + 1) & homeMask; s.slots[j] != 0; j = (j + 1) & homeMask {
		if (j-homeOf(s.slots[j]))&homeMask >= (j-i)&homeMask {
			s.slots[i], i = s.slots[j], j
		}
	}
	s.slots[i] = 0
	s.count--
}

// position is where a key is or, if its record is nil, where it would go.
type position struct {
	segment *segment
	index   int
	record  record
}

func (t *Table) segmentFor(hash uint64) *segment { return t.directory[hash>>(64-t.depth)] }

func (t *Table) recordAt(slot uint64) record { return t.records.At(refOf(slot)) }

func (t *Table) find(key []byte, hash uint64) position {
	s, i, r := t.probe(key, hash)
	return position{s, i, r}
}

// probe returns a position's parts, which unlike the whole stay in registers.
func (t *Table) probe(key []byte, hash uint64) (*segment, int, record) {
	if t.directory == nil {
		return nil, 0, nil
	}
	s := t.segmentFor(hash)
	for i := int(hash & homeMask); ; i = (i + 1) & homeMask {
		slot := s.slots[i]
		if slot == 0 {
			return s, i, nil
		}
		if tagMatches(slot, hash) {
			if r := t.recordAt(slot); string(r.key()) == string(key) {
				return s, i, r
			}
		}
	}
}

// findRoom is find that leaves room to insert the key.
func (t *Table) findRoom(key []byte, hash uint64) position {
	if t.directory == nil {
		t.directory = []*segment{t.newSegment(0)}
	}
	for {
		p := t.find(key, hash)
		if p.record != nil || p.segment.count < splitAt {
			return p
		}
		t.split(p.segment, hash)
	}
}

func (t *Table) newSegment(depth uint8) *segment {
	s := &segment{depth: depth, soonest: math.MaxInt64}
	if t.segments == nil {
		t.segments = map[slab.Ref]*segment{}
	}
	t.attach(s, t.index.Alloc(8*segmentSlots))
	clear(s.slots[:])
	return s
}

func (t *Table) attach(s *segment, block slab.Ref) {
	s.block, s.slots = block, (*[segmentSlots]uint64)(t.index.Words(block, segmentSlots))
	t.segments[block] = s
}

// point makes the directory lead to s for all of its hashes, of which hash is one.
func (t *Table) point(s *segment, hash uint64) {
	first := hash & -s.span() >> (64 - t.depth)
	for i := range uint64(1) << (t.depth - s.depth) {
		t.directory[first+i] = s
	}
}

func (t *Table) split(low *segment, hash uint64) {
	if low.depth == t.depth {
		doubled := make([]*segment, 2*len(t.directory))
		for i := range doubled {
			doubled[i] = t.directory[i/2]
		}
		t.directory = doubled
		t.depth++
	}
	low.depth++
	high := t.newSegment(low.depth)
	high.pending, high.soonest = low.pending, low.soonest
	t.point(high, hash|low.span())

	t.warmSegment(low)
	old := *low.slots
	clear(low.slots[:])
	low.count, low.volatile = 0, 0
	halves := [2]*segment{low, high}
	for _, slot := range &old {
		if slot != 0 {
			halves[hashOf(t.recordAt(slot).key())>>(64-low.depth)&1].insert(slot)
		}
	}
}

// Reserve makes an empty table's index ready for n keys, which saves the splits on the way there.
func (t *Table) Reserve(n int) {
	if t.directory != nil {
		return
	}
	for n>>t.depth > splitAt {
		t.depth++
	}
	t.directory = make([]*segment, 1<<t.depth)
	for i := range t.directory {
		t.directory[i] = t.newSegment(t.depth)
	}
	t.changed()
}

// merge joins the segment that holds hash with its other half, if both are sparse.
func (t *Table) merge(hash uint64) bool {
	s := t.segmentFor(hash)
	if s.depth == 0 {
		return false
	}
	other := t.segmentFor(hash ^ s.span())
	if other.depth != s.depth || s.count+other.count > mergeAt {
		return false
	}
	for _, slot := range other.slots {
		if slot != 0 {
			s.insert(slot)
		}
	}
	s.soonest = min(s.soonest, other.soonest)
	s.depth--
	t.point(s, hash)
	delete(t.segments, other.block)
	t.index.Free(other.block)
	t.changed()
	return true
}

// mergeTries bounds the segments that one step of tidying looks at.
const mergeTries = 32

func (t *Table) tidy() bool {
	// A snapshot's cursor relies on segment boundaries that stay.
	if t.lanes == 0 && t.count < len(t.segments)*mergeAt/2 {
		for range mergeTries {
			merged := t.merge(t.mergeCursor)
			t.mergeCursor = t.segmentFor(t.mergeCursor).after(t.mergeCursor)
			if merged {
				return true
			}
		}
	}
	return t.records.Compact(t.recordMoved) || t.index.Compact(t.segmentMoved)
}

func (t *Table) recordMoved(_, to slab.Ref) {
	key := record(t.records.At(to)).key()
	t.setRef(t.find(key, hashOf(key)), to)
}

func (t *Table) segmentMoved(from, to slab.Ref) {
	t.attach(t.segments[from], to)
	delete(t.segments, from)
}
