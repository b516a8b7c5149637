package keyspace

import (
	"encoding/binary"

	"picket/server/internal/slab"
)

// Table is one database. Keys past their deadlines are in it like any other until someone deletes them.
type Table struct {
	// directory has 1<<depth entries, or is nil before the first key.
	directory []*segment
	depth     uint8
	space     *Keyspace
	records   slab.Heap
	index     slab.Heap
	segments  map[slab.Ref]*segment
	objects   objectSet

	count, volatile int
	// deadlineSum adds up the deadlines, in seconds, for their average.
	deadlineSum int64
	bySlot      *slotCounts

	// lanes are the snapshots that still need this table; readers says where each wants its keys.
	lanes   laneSet
	readers [laneCount]reader
	dropped bool

	settledMemory int
	unsettled     bool

	mergeCursor, sweepCursor uint64
	// sink keeps the compiler from dropping loads that only warm the cache.
	sink uint64
}

// Len returns the number of keys that are not hidden.
func (t *Table) Len() int { return t.count - t.hidden() }

// Volatile returns the number of keys with deadlines.
func (t *Table) Volatile() int { return t.volatile }

// MeanDeadline returns the average deadline, to the second, or 0 if there is none.
func (t *Table) MeanDeadline() int64 { return t.deadlineSum / int64(max(t.volatile, 1)) * 1000 }

// Memory returns the bytes that the table takes.
func (t *Table) Memory() int { return t.records.Used() + t.index.Used() + t.objects.memory }

// IndexMemory returns the index's part of Memory.
func (t *Table) IndexMemory() int { return t.index.Used() }

func (t *Table) valueOf(r record) (v Value) {
	t.load(r, &v)
	return v
}

func (t *Table) load(r record, v *Value) {
	if r.load(v); r.isObject() {
		v.setObject(t.objectOf(r))
	}
}

func (t *Table) objectOf(r record) Object { return t.objects.entries[r.handle()].object }

// Purpose is what a key is looked up for.
type Purpose uint8

const (
	// ToPeek is for a caller that does not change the value.
	ToPeek Purpose = iota
	// ToRead also counts as a use of the key.
	ToRead
	// ToModify is ToRead for a caller that will change the Object, or the Bytes in place, before the next Settle.
	ToModify
)

// Find fills the zero v with a key's value, if it has one. A Value is too large for
// registers, and handing it up through results would cost a tenth of a GET.
func (t *Table) Find(key []byte, purpose Purpose, v *Value) {
	s, i, r := t.probe(key, hashOf(key))
	if r == nil {
		return
	}
	if purpose == ToModify && s.pending != 0 {
		t.preserve(position{s, i, r})
	}
	if purpose != ToPeek {
		t.space.Usage.touch(r)
	}
	t.load(r, v)
	switch {
	case purpose != ToModify:
	case v.Object != nil:
		t.objects.touch(r.handle())
		t.changed()
	case r.isObject():
		v.Bytes = t.resizeBlob(r, len(v.Bytes))
	case len(key)+len(v.Bytes) > slab.MaxSmall/2 && t.records.Lent(refOf(s.slots[i])):
		v.Bytes = t.reshape(position{s, i, r}, len(v.Bytes), v.Deadline)
	}
}

// Peek returns a key's value, which the caller must not change.
func (t *Table) Peek(key []byte) (v Value) {
	t.Find(key, ToPeek, &v)
	return v
}

// Handle is Peek for a value that is to be Put under another key. Large Bytes
// come as an Object, so that Put does not copy them. Clone it, or delete this key.
func (t *Table) Handle(key []byte) (v Value) {
	r := t.find(key, hashOf(key)).record
	if r.load(&v); r.isObject() {
		v.Object = t.objectOf(r)
	}
	return v
}

// Put sets a key's value and deadline, and reports whether the key is new. It copies Bytes, which may point into any record.
func (t *Table) Put(key []byte, v Value) (added bool) {
	hash := hashOf(key)
	p := t.findRoom(key, hash)
	t.changed()
	if p.record != nil {
		t.preserve(p)
	}
	if len(v.Bytes) > slab.MaxSmall {
		v.Object = t.blobFor(p.record, v.Bytes)
	}
	if p.record != nil {
		t.forget(p)
	}
	flags, data := byte(v.Type), v.Bytes
	var handleBytes [handleSize]byte
	if v.Object != nil {
		flags |= flagObject
		data = binary.LittleEndian.AppendUint32(handleBytes[:0], uint32(t.objects.add(v.Object)))
	}
	l := layoutFor(len(key), len(data), v.Deadline != 0)

	old := refOf(p.segment.slots[p.index])
	ref, r := old, p.record
	if r == nil || r.layout().key != l.key || !t.records.Fits(old, l.end) {
		ref = t.records.Alloc(l.end)
		r = t.records.At(ref)
		copy(r[l.key:], key)
	}
	copy(r[l.value:], data) // before the header, whose deadline may cover where data was
	r.setHeader(l, flags, v.Deadline)

	if p.record == nil {
		r.setClock(t.space.Usage.created())
		// A new key is no part of the running snapshots.
		p.segment.slots[p.index] = hash<<tagShift | uint64(p.segment.pending)<<marksShift
		p.segment.count++
		t.count++
		if t.space.own != nil {
			t.countSlot(r.key(), 1)
		}
	} else {
		r.setClock(p.record.clock())
		if !t.space.Usage.LFU { // under LFU the look-up before a write has counted already
			t.space.Usage.touch(r)
		}
		if ref != old {
			t.records.Free(old)
		}
	}
	t.setRef(p, ref)
	t.noteDeadline(p, v.Deadline)
	return p.record == nil
}

// Resize makes the Bytes of an existing key n long and returns them for writing.
// What fits is kept, and the rest is zero. Repeated growth takes amortized constant time a byte.
func (t *Table) Resize(key []byte, n int) []byte {
	p := t.find(key, hashOf(key))
	t.preserve(p)
	switch {
	case p.record.isObject():
		return t.resizeBlob(p.record, n)
	case n > slab.MaxSmall:
		v := t.valueOf(p.record)
		b := &blob{bytes: v.Bytes}
		b.resize(n)
		t.Put(key, Value{Type: v.Type, Object: b, Deadline: v.Deadline})
		return b.bytes[:n:n]
	}
	return t.reshape(p, n, p.record.deadline())
}

// SetDeadline changes an existing key's deadline; 0 removes it.
func (t *Table) SetDeadline(key []byte, deadline int64) {
	p := t.find(key, hashOf(key))
	t.preserve(p)
	t.forgetDeadline(p)
	l := p.record.layout()
	t.reshape(p, l.end-l.value, deadline)
	t.noteDeadline(p, deadline)
}

// reshape rewrites a record with a value of n bytes, in place if it can.
func (t *Table) reshape(p position, n int, deadline int64) []byte {
	t.changed()
	was := p.record.layout()
	l := layoutFor(was.keyEnd-was.key, n, deadline != 0)
	old := refOf(p.segment.slots[p.index])
	ref, r := old, p.record
	if was.key != l.key || !t.records.Fits(old, l.end) {
		ref = t.records.Alloc(l.end)
		r = t.records.At(ref)
		r.setClock(p.record.clock())
		copy(r[l.key:], p.record.key())
	}
	kept := min(n, was.end-was.value)
	if ref != old || l.value != was.value {
		copy(r[l.value:], p.record[was.value:][:kept])
	}
	clear(r[l.value+kept : l.end])
	r.setHeader(l, p.record[0]&(typeMask|flagObject), deadline)
	if ref != old {
		t.setRef(p, ref)
		t.records.Free(old)
	}
	return r[l.value:l.end:l.end]
}

// Delete removes a key and reports whether it was there.
func (t *Table) Delete(key []byte) bool {
	p := t.find(key, hashOf(key))
	if p.record == nil {
		return false
	}
	t.changed()
	t.preserve(p)
	t.forget(p)
	if t.space.own != nil {
		t.countSlot(key, -1)
	}
	t.records.Free(refOf(p.segment.slots[p.index]))
	p.segment.remove(p.index)
	t.count--
	return true
}

// Clock returns an existing key's eviction clock.
func (t *Table) Clock(key []byte) Clock { return t.find(key, hashOf(key)).record.clock() }

// SetClock sets an existing key's eviction clock.
func (t *Table) SetClock(key []byte, c Clock) { t.find(key, hashOf(key)).record.setClock(c) }

// MemoryOf returns the bytes that an existing key takes, with its slot.
func (t *Table) MemoryOf(key []byte) int {
	p := t.find(key, hashOf(key))
	n := 8 + t.records.Size(refOf(p.segment.slots[p.index]))
	if p.record.isObject() {
		n += entryOverhead + t.objectOf(p.record).MemoryUsage()
	}
	return n
}

func (t *Table) setRef(p position, ref slab.Ref) {
	slot := &p.segment.slots[p.index]
	*slot = *slot&^refMask | uint64(ref)
	if r := record(t.records.At(ref)); r.isObject() {
		t.objects.entries[r.handle()].owner = ref
	}
}

// forget drops what is kept about a record elsewhere, before it is replaced or removed.
func (t *Table) forget(p position) {
	t.forgetDeadline(p)
	if p.record.isObject() {
		t.objects.remove(p.record.handle())
	}
}

// summable caps a deadline so that a table's worth of them cannot overflow.
func summable(deadline int64) int64 { return min(max(deadline/1000, 0), 1<<32) }

func (t *Table) noteDeadline(p position, deadline int64) {
	if deadline == 0 {
		return
	}
	p.segment.slots[p.index] |= volatileBit
	p.segment.volatile++
	p.segment.soonest = min(p.segment.soonest, deadline)
	t.volatile++
	t.deadlineSum += summable(deadline)
}

func (t *Table) forgetDeadline(p position) {
	if slot := &p.segment.slots[p.index]; *slot&volatileBit != 0 {
		*slot &^= volatileBit
		p.segment.volatile--
		t.volatile--
		t.deadlineSum -= summable(p.record.deadline())
	}
}

func (t *Table) changed() {
	if !t.unsettled {
		t.unsettled = true
		t.space.unsettled = append(t.space.unsettled, t)
	}
}

func (t *Table) releaseIfUnused() {
	if t.dropped && t.lanes == 0 && t.directory != nil {
		go func() {
			t.records.Release()
			t.index.Release()
		}()
	}
}
