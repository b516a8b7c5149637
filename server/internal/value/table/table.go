// Package table is the hash table behind large hashes, sets and sorted sets.
//
// Entries are numbered 0 to Len()-1 with no gaps, which makes a fair random
// pick one call to the generator. They live in pages of bytes, and an index of
// small segments maps a key to its number. No operation touches more than a few
// pages and segments, and a clone shares both until either side writes.
package table

import (
	"bytes"
	"hash/maphash"
	"iter"
	"slices"
	"sync/atomic"
	"unsafe"
)

// Owner marks the chunks that one structure may write in place. It must copy
// any other chunk first, because a clone may be reading it.
type Owner uint64

var lastOwner atomic.Uint64

// NewOwner returns an Owner that no chunk has yet.
func NewOwner() Owner { return Owner(lastOwner.Add(1)) }

// The seed is per process, not per table, so that a scan cursor stays good
// when a command replaces a collection with a new one.
var seed = maphash.MakeSeed()

func hashOf(key []byte) uint32 { return uint32(maphash.Bytes(seed, key)) }

const pointerSize = int(unsafe.Sizeof(uintptr(0)))

// Table maps byte strings to byte strings. The zero value is empty. Slices that
// it returns must not be written, and are valid until the table next changes.
type Table struct {
	owner Owner
	count int
	pages []*page

	// directory has 1<<depth items, chosen by the top bits of a hash. A segment
	// of a smaller depth fills a run of them.
	directory []*segment
	depth     uint8
	deepest   int // segments whose depth is the directory's

	chunkBytes int // held by pages and segments
}

// Len returns the number of entries.
func (t *Table) Len() int { return t.count }

// MemoryUsage returns the bytes held, not counting the Table struct itself.
func (t *Table) MemoryUsage() int {
	return t.chunkBytes + (cap(t.pages)+cap(t.directory))*pointerSize
}

// Clone returns a table with the same entries and numbers. The two may then be
// used on different goroutines.
func (t *Table) Clone() Table {
	t.owner = NewOwner()
	clone := *t
	clone.owner = NewOwner()
	clone.pages = slices.Clone(t.pages)
	clone.directory = slices.Clone(t.directory)
	return clone
}

// At returns entry number id.
func (t *Table) At(id int) (key, value []byte) {
	return t.pages[id/pageEntries].at(id % pageEntries)
}

// Key returns the key of entry number id.
func (t *Table) Key(id int) []byte {
	key, _ := t.At(id)
	return key
}

// All yields every entry, by number.
func (t *Table) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for id := range t.count {
			if !yield(t.At(id)) {
				return
			}
		}
	}
}

// Find returns the number of the entry with this key.
func (t *Table) Find(key []byte) (id int, found bool) {
	return t.find(hashOf(key), key)
}

func (t *Table) find(hash uint32, key []byte) (id int, found bool) {
	if t.count == 0 {
		return 0, false
	}
	seg := t.segmentOf(hash)
	for i := seg.home(hash); seg.slots[i] != emptySlot; i = seg.next(i) {
		if s := seg.slots[i]; s.hash() == hash && bytes.Equal(t.Key(s.id()), key) {
			return s.id(), true
		}
	}
	return 0, false
}

// Insert adds an entry unless the key is present, in which case it changes
// nothing. Either way it returns the entry's number.
func (t *Table) Insert(key, value []byte) (id int, added bool) {
	hash := hashOf(key)
	if id, found := t.find(hash, key); found {
		return id, false
	}
	id = t.count
	if id%pageEntries == 0 {
		t.addPage()
	}
	t.count++
	t.write(id, key, value)
	t.link(hash, id)
	return id, true
}

// SetValue replaces the value of entry number id.
func (t *Table) SetValue(id int, value []byte) {
	t.write(id, t.Key(id), value)
}

// Remove deletes entry number id. The last entry takes its number.
func (t *Table) Remove(id int) {
	last := t.count - 1
	if last == 0 {
		*t = Table{owner: t.owner}
		return
	}
	t.unlink(hashOf(t.Key(id)), id)
	if id != last {
		t.relink(hashOf(t.Key(last)), last, id)
		t.move(last, id)
	}
	t.dropLast()
}

// Delete removes the entry with this key, and reports whether there was one.
func (t *Table) Delete(key []byte) bool {
	id, found := t.Find(key)
	if found {
		t.Remove(id)
	}
	return found
}
