// Package hash is the hash: packed while it is small, then a table. Any field
// may have a deadline.
package hash

import (
	"iter"
	"unsafe"

	"picket/server/internal/value/packed"
	"picket/server/internal/value/table"
	"picket/server/internal/value/zset"
)

// The packed forms. An item is a field and its value; in formTimed a deadline
// follows them, which is an empty entry where there is none.
const (
	formPlain byte = iota
	formTimed
)

// Large is a hash of any size.
type Large struct {
	fields table.Table
	// deadlines scores the fields that have one; nil if none has. A float holds
	// any time up to MaxDeadline exactly.
	deadlines *zset.Large
}

// MemoryUsage returns the bytes held.
func (l *Large) MemoryUsage() int {
	size := int(unsafe.Sizeof(*l)) + l.fields.MemoryUsage()
	if l.deadlines != nil {
		size += l.deadlines.MemoryUsage()
	}
	return size
}

// Encoding returns Redis's name for a large hash.
func (l *Large) Encoding() string { return "hashtable" }

// Hash is a short-lived handle on a hash in any form. After a change,
// store its Value. Slices that it returns are valid
// until the hash next changes.
type Hash struct {
	list  packed.List
	large *Large
	now   int64 // fields whose deadline is before now are hidden; 0 hides none
}

func (h *Hash) stride() int { return 2 + int(h.list.Form()) }

// item is a packed field.
type item struct {
	field, value []byte
	deadline     int64
	valuePos     int
	deadlinePos  int
	end          int
}

func (h *Hash) itemAt(pos int) (it item) {
	it.field, it.valuePos = h.list.Entry(pos)
	it.value, it.deadlinePos = h.list.Entry(it.valuePos)
	it.end = it.deadlinePos
	if h.list.Form() == formTimed {
		var deadline []byte
		deadline, it.end = h.list.Entry(it.deadlinePos)
		it.deadline = unpackDeadline(deadline)
	}
	return it
}

// Stored returns the number of fields, hidden ones included.
func (h *Hash) Stored() int {
	if h.large != nil {
		return h.large.fields.Len()
	}
	return h.list.Count()
}

// Len returns the number of visible fields.
func (h *Hash) Len() int { return h.Stored() - h.countHidden() }

// Expect goes to the large form at once if count fields are about to be set
// and that alone is too many to pack.
func (h *Hash) Expect(count int, limits packed.Limits) {
	if h.large == nil && count > limits.Entries {
		h.enlarge()
	}
}

func (h *Hash) enlarge() {
	large := new(Large)
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		large.fields.Insert(it.field, it.value)
		large.setDeadline(it.field, it.deadline)
		pos = it.end
	}
	h.list, h.large = packed.List{}, large
}

// lookup finds a field even if it is hidden.
func (h *Hash) lookup(field []byte) (value []byte, deadline int64, found bool) {
	if h.large != nil {
		id, found := h.large.fields.Find(field)
		if !found {
			return nil, NoDeadline, false
		}
		_, value = h.large.fields.At(id)
		return value, h.large.deadline(field), true
	}
	pos, found := h.list.Find(field, h.stride())
	if !found {
		return nil, NoDeadline, false
	}
	it := h.itemAt(pos)
	return it.value, it.deadline, true
}

// Get returns a field's value.
func (h *Hash) Get(field []byte) (value []byte, found bool) {
	value, deadline, found := h.lookup(field)
	if !found || h.hides(deadline) {
		return nil, false
	}
	return value, true
}

// Set gives a field a value and no deadline, and reports whether it is new.
func (h *Hash) Set(field, value []byte, limits packed.Limits) (added bool) {
	return h.put(field, value, limits, false)
}

// Update is Set, but a field that is visible keeps its deadline.
func (h *Hash) Update(field, value []byte, limits packed.Limits) (added bool) {
	return h.put(field, value, limits, true)
}

func (h *Hash) put(field, value []byte, limits packed.Limits, keepDeadline bool) (added bool) {
	if h.large == nil {
		pos, found := h.list.Find(field, h.stride())
		switch {
		case found && h.list.Allows(limits, 0, len(field), len(value)):
			return h.replacePacked(h.itemAt(pos), value, keepDeadline)
		case !found && h.list.Allows(limits, h.Stored()+1, len(field), len(value)):
			h.appendPacked(field, value)
			return true
		}
		h.enlarge()
	}
	id, added := h.large.fields.Insert(field, value)
	if added {
		return true
	}
	h.large.fields.SetValue(id, value)
	hidden := h.hides(h.large.deadline(field))
	if hidden || !keepDeadline {
		h.large.setDeadline(field, NoDeadline)
	}
	return hidden
}

func (h *Hash) appendPacked(field, value []byte) {
	entries := [...][]byte{field, value, nil}
	h.list.Splice(h.list.End(), h.list.End(), 1, entries[:h.stride()]...)
}

func (h *Hash) replacePacked(it item, value []byte, keepDeadline bool) (hidden bool) {
	hidden = h.hides(it.deadline)
	if it.deadline != NoDeadline && (hidden || !keepDeadline) {
		h.list.Splice(it.valuePos, it.end, 0, value, nil)
	} else {
		h.list.Splice(it.valuePos, it.deadlinePos, 0, value)
	}
	return hidden
}

// Delete removes a field, hidden or not, and reports whether it was stored.
// The field must not point into the hash.
func (h *Hash) Delete(field []byte) bool {
	if h.large != nil {
		h.large.setDeadline(field, NoDeadline)
		return h.large.fields.Delete(field)
	}
	pos, found := h.list.Find(field, h.stride())
	if found {
		h.list.Splice(pos, h.list.Skip(pos, h.stride()), -1)
	}
	return found
}

// All yields every visible field with its value.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.walk(yield) }
}

func (h *Hash) walk(yield func(field, value []byte) bool) {
	if h.large != nil {
		anyHidden := h.countHidden() > 0
		for field, value := range h.large.fields.All() {
			if anyHidden && h.hides(h.large.deadline(field)) {
				continue
			}
			if !yield(field, value) {
				return
			}
		}
		return
	}
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		if !h.hides(it.deadline) && !yield(it.field, it.value) {
			return
		}
		pos = it.end
	}
}

// Numbered returns a function that gives visible field number i, of 0 to Len-1,
// in constant time. The numbering is arbitrary.
func (h *Hash) Numbered() func(i int) (field, value []byte) {
	if h.large != nil && h.countHidden() == 0 {
		return h.large.fields.At
	}
	pairs := make([][2][]byte, 0, h.Len())
	for field, value := range h.All() {
		pairs = append(pairs, [2][]byte{field, value})
	}
	return func(i int) (field, value []byte) { return pairs[i][0], pairs[i][1] }
}

// Scan is table.Table's Scan. A packed hash is visited whole.
func (h *Hash) Scan(cursor uint64, count int, visit func(field, value []byte)) uint64 {
	if h.large == nil {
		for field, value := range h.All() {
			visit(field, value)
		}
		return 0
	}
	return h.large.fields.Scan(cursor, count, func(field, value []byte) {
		if !h.hides(h.large.deadline(field)) {
			visit(field, value)
		}
	})
}
