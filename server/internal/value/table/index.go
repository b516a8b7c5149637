package table

import (
	"math"
	"math/bits"
	"slices"
	"unsafe"
)

const (
	hashBits = 32
	slotSize = 8

	minSlots     = 8
	segmentBits  = 10
	segmentSlots = 1 << segmentBits
	maxDepth     = hashBits - segmentBits

	// Two neighbours merge well below the load at which they would split again.
	mergeBelow = segmentSlots * 3 / 8

	segmentHeaderSize = int(unsafe.Sizeof(segment{}))
)

// slot holds a key's hash above its entry number plus one. Keeping the hash
// lets a segment split without reading any key.
type slot uint64

const emptySlot slot = 0

func makeSlot(hash uint32, id int) slot { return slot(hash)<<hashBits | slot(id+1) }
func (s slot) hash() uint32             { return uint32(s >> hashBits) }
func (s slot) id() int                  { return int(uint32(s)) - 1 }

// segment is a linear-probing table for the hashes that share their top depth
// bits. The bits after those choose the home slot, so homes are in hash order.
type segment struct {
	slots []slot // a power of two of them, never all in use
	owner Owner
	count int
	depth uint8
	bits  uint8 // log2(len(slots))
}

func (g *segment) home(hash uint32) int { return int(hash << g.depth >> (hashBits - g.bits)) }
func (g *segment) next(i int) int       { return (i + 1) & (len(g.slots) - 1) }
func (g *segment) full() bool           { return g.count >= len(g.slots)*3/4 }
func (g *segment) size() int            { return segmentHeaderSize + len(g.slots)*slotSize }

func (g *segment) add(s slot) {
	i := g.home(s.hash())
	for g.slots[i] != emptySlot {
		i = g.next(i)
	}
	g.slots[i] = s
	g.count++
}

func (g *segment) addAll(slots []slot) {
	for _, s := range slots {
		if s != emptySlot {
			g.add(s)
		}
	}
}

// position finds a slot that is known to be present.
func (g *segment) position(s slot) int {
	i := g.home(s.hash())
	for g.slots[i] != s {
		i = g.next(i)
	}
	return i
}

// remove pulls later slots back over the hole, so there are no tombstones.
func (g *segment) remove(s slot) {
	mask := len(g.slots) - 1
	hole := g.position(s)
	for i := g.next(hole); g.slots[i] != emptySlot; i = g.next(i) {
		if probes := (i - g.home(g.slots[i].hash())) & mask; probes >= (i-hole)&mask {
			g.slots[hole] = g.slots[i]
			hole = i
		}
	}
	g.slots[hole] = emptySlot
	g.count--
}

func (t *Table) segmentOf(hash uint32) *segment {
	return t.directory[uint64(hash)>>(hashBits-t.depth)]
}

func (t *Table) newSegment(depth uint8, slots int) *segment {
	g := &segment{slots: make([]slot, slots), owner: t.owner, depth: depth, bits: uint8(bits.TrailingZeros(uint(slots)))}
	t.chunkBytes += g.size()
	return g
}

// install points the directory at g for every hash that shares g's prefix with hash.
func (t *Table) install(hash uint32, g *segment) {
	run := 1 << (t.depth - g.depth)
	first := int(uint64(hash)>>(hashBits-t.depth)) &^ (run - 1)
	for i := range run {
		t.directory[first+i] = g
	}
}

func (t *Table) writableSegment(hash uint32) *segment {
	g := t.segmentOf(hash)
	if g.owner == t.owner {
		return g
	}
	own := *g
	own.owner, own.slots = t.owner, slices.Clone(g.slots)
	t.install(hash, &own)
	return &own
}

func (t *Table) link(hash uint32, id int) {
	if t.directory == nil {
		t.directory, t.deepest = []*segment{t.newSegment(0, minSlots)}, 1
	}
	for g := t.segmentOf(hash); g.full(); g = t.segmentOf(hash) {
		if len(g.slots) < segmentSlots || g.depth == maxDepth {
			t.resize(hash, 2*len(g.slots))
		} else {
			t.split(hash)
		}
	}
	t.writableSegment(hash).add(makeSlot(hash, id))
}

func (t *Table) relink(hash uint32, from, to int) {
	g := t.writableSegment(hash)
	g.slots[g.position(makeSlot(hash, from))] = makeSlot(hash, to)
}

func (t *Table) unlink(hash uint32, id int) {
	g := t.writableSegment(hash)
	g.remove(makeSlot(hash, id))
	for g.depth > 0 && g.count < mergeBelow && t.merge(hash) {
		g = t.segmentOf(hash)
	}
	if g.depth == 0 && len(g.slots) > minSlots && g.count < len(g.slots)/8 {
		t.resize(hash, len(g.slots)/2)
	}
}

func (t *Table) resize(hash uint32, slots int) {
	old := t.segmentOf(hash)
	g := t.newSegment(old.depth, slots)
	g.addAll(old.slots)
	t.chunkBytes -= old.size()
	t.install(hash, g)
}

// split keeps the old segment as the lower half, so that growth leaves no garbage.
func (t *Table) split(hash uint32) {
	low := t.writableSegment(hash)
	if low.depth == t.depth {
		t.doubleDirectory()
	}
	var old [segmentSlots]slot
	copy(old[:], low.slots)
	clear(low.slots)
	low.count = 0
	low.depth++
	high := t.newSegment(low.depth, segmentSlots)
	highBit := uint32(1) << (hashBits - low.depth)
	for _, s := range &old {
		if s.hash()&highBit != 0 {
			high.add(s)
		} else if s != emptySlot {
			low.add(s)
		}
	}
	t.install(hash|highBit, high)
	if low.depth == t.depth {
		t.deepest += 2
	}
}

// merge joins the segment of hash with its other half, if they fit in one.
func (t *Table) merge(hash uint32) bool {
	one := t.segmentOf(hash)
	other := t.segmentOf(hash ^ 1<<(hashBits-one.depth))
	if other.depth != one.depth || one.count+other.count >= mergeBelow {
		return false
	}
	both := t.newSegment(one.depth-1, segmentSlots)
	both.addAll(one.slots)
	both.addAll(other.slots)
	t.chunkBytes -= one.size() + other.size()
	t.install(hash, both)
	if one.depth == t.depth {
		if t.deepest -= 2; t.deepest == 0 {
			t.halveDirectory()
		}
	}
	return true
}

func (t *Table) doubleDirectory() {
	doubled := make([]*segment, 2*len(t.directory))
	for i := range doubled {
		doubled[i] = t.directory[i/2]
	}
	t.directory, t.deepest = doubled, 0
	t.depth++
}

func (t *Table) halveDirectory() {
	t.depth--
	halved := make([]*segment, len(t.directory)/2)
	for i := range halved {
		halved[i] = t.directory[2*i]
		if halved[i].depth == t.depth {
			t.deepest++
		}
	}
	t.directory = halved
}

// Scan visits about count entries and returns the cursor to go on from, or 0 at
// the end. The cursor is a hash, and each call covers the next range of hashes,
// so a key that is present throughout is visited exactly once, however the
// table changes between calls.
func (t *Table) Scan(cursor uint64, count int, visit func(key, value []byte)) uint64 {
	for t.count > 0 && cursor <= math.MaxUint32 {
		if count <= 0 {
			return cursor
		}
		g := t.segmentOf(uint32(cursor))
		hashesPerHome := uint64(1) << max(0, hashBits-int(g.depth+g.bits))
		end := cursor&^(hashesPerHome-1) + hashesPerHome
		for i := g.home(uint32(cursor)); g.slots[i] != emptySlot; i = g.next(i) {
			if hash := uint64(g.slots[i].hash()); cursor <= hash && hash < end {
				visit(t.At(g.slots[i].id()))
				count--
			}
		}
		cursor = end
	}
	return 0
}
