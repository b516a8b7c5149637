// Package packed is the form of a small hash, set or sorted set: one run of
// bytes that lives in its key's record.
//
// The run is a header (a form byte for the owning type, then an item count) and
// a body. The format never leaves memory, so it has no version.
package packed

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	// Start is the position of the first entry.
	Start = 5

	// MaxBytes bounds a packed value whatever the settings allow, because every
	// write copies it.
	MaxBytes = 16 << 20

	// An entry is its length, as a uvarint, and then its bytes.
	lengthBits = 7
	moreLength = 1 << lengthBits
)

var empty = make([]byte, Start)

// Limits are a type's *-max-listpack-entries and *-max-listpack-value.
type Limits struct{ Entries, Value int }

// List reads a packed value in place, and copies it to a scratch buffer on the
// first write. A position is a byte offset. Slices that it returns are valid
// until it next changes.
type List struct {
	data    []byte
	scratch *[]byte
	copied  bool
}

// Open wraps stored bytes, or an empty value if there are none. Writes reuse
// *scratch, or allocate if scratch is nil.
func Open(data []byte, scratch *[]byte) List {
	if len(data) == 0 {
		data = empty
	}
	return List{data: data, scratch: scratch}
}

// Bytes returns the value to store.
func (l *List) Bytes() []byte { return l.data }

// Form returns the byte by which a type tells its layouts apart; at first 0.
func (l *List) Form() byte { return l.data[0] }

// Count returns the number of items, as kept by Splice's callers.
func (l *List) Count() int { return int(binary.LittleEndian.Uint32(l.data[1:])) }

// End returns the position after the last entry.
func (l *List) End() int { return len(l.data) }

// bounds locates the bytes of the entry at pos. It decodes the uvarint itself,
// so that it is small enough to inline into the loops that walk a list.
func bounds(data []byte, pos int) (start, end int) {
	length := int(data[pos])
	for shift := lengthBits; data[pos] >= moreLength; shift += lengthBits {
		pos++
		length += (int(data[pos]) - 1) << shift // the 1 takes back the last byte's moreLength
	}
	return pos + 1, pos + 1 + length
}

// Entry returns the entry at pos and the position after it.
func (l *List) Entry(pos int) (entry []byte, next int) {
	start, end := bounds(l.data, pos)
	return l.data[start:end:end], end
}

// Skip returns the position n entries after pos.
func (l *List) Skip(pos, n int) int {
	for range n {
		_, pos = bounds(l.data, pos)
	}
	return pos
}

// Find looks for an item that starts with key, where each item is stride
// entries, and returns its position.
func (l *List) Find(key []byte, stride int) (pos int, found bool) {
	data, n := l.data, len(key)
	for pos = Start; pos < len(data); {
		start, end := bounds(data, pos)
		// Keys in one collection tend to share a prefix, so the last byte tells most apart.
		if end-start == n && (n == 0 || data[end-1] == key[n-1]) && string(data[start:end]) == string(key) {
			return pos, true
		}
		pos = end
		for range stride - 1 {
			_, pos = bounds(data, pos)
		}
	}
	return pos, false
}

// Splice replaces the bytes [from, to) with entries, which must not point into
// the list, and adds delta to the count.
func (l *List) Splice(from, to, delta int, entries ...[]byte) {
	size := 0
	for _, entry := range entries {
		size += (bits.Len(uint(len(entry))|1)+lengthBits-1)/lengthBits + len(entry)
	}
	gap := l.Gap(from, to, delta, size)
	for _, entry := range entries {
		gap = gap[binary.PutUvarint(gap, uint64(len(entry))):]
		gap = gap[copy(gap, entry):]
	}
}

// Gap is Splice for a body that is not made of entries: it returns size bytes
// for the caller to fill.
func (l *List) Gap(from, to, delta, size int) []byte {
	old := l.data
	length := len(old) - (to - from) + size
	if !l.copied || length > cap(old) {
		l.data = l.buffer(length)
		copy(l.data, old[:from])
	}
	l.data = l.data[:length]
	copy(l.data[from+size:], old[to:])
	binary.LittleEndian.PutUint32(l.data[1:], uint32(l.Count()+delta))
	return l.data[from : from+size]
}

func (l *List) buffer(length int) []byte {
	l.copied = true
	if l.scratch != nil && cap(*l.scratch) >= length {
		return (*l.scratch)[:length]
	}
	buf := slices.Grow([]byte(nil), 2*length)[:length]
	if l.scratch != nil {
		*l.scratch = buf
	}
	return buf
}

// Reform empties the list and gives it a new form. It returns the old contents,
// for the caller to add back in the new layout.
func (l *List) Reform(form byte) List {
	old := List{data: l.data}
	if l.copied {
		old.data = slices.Clone(l.data)
	}
	l.data = l.buffer(Start)
	clear(l.data)
	l.data[0] = form
	return old
}

// Allows reports whether the list may hold count items, after taking entries
// of these lengths.
func (l *List) Allows(limits Limits, count int, lengths ...int) bool {
	size := len(l.data)
	for _, length := range lengths {
		if length > limits.Value {
			return false
		}
		size += length
	}
	return count <= limits.Entries && size <= MaxBytes
}

// AppendPositions appends where each item starts, for access in any order.
func (l *List) AppendPositions(positions []int32, stride int) []int32 {
	for pos := Start; pos < len(l.data); pos = l.Skip(pos, stride) {
		positions = append(positions, int32(pos))
	}
	return positions
}
