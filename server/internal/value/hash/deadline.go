package hash

import (
	"bytes"
	"encoding/binary"

	"picket/server/internal/value/packed"
	"picket/server/internal/value/zset"
)

// A deadline is a Unix time in milliseconds.
const (
	// NoDeadline is the deadline of a field that lives for ever.
	NoDeadline int64 = 0
	// MaxDeadline is the latest deadline, as in Redis.
	MaxDeadline int64 = 1<<48 - 1
)

func unpackDeadline(b []byte) int64 {
	if len(b) == 0 {
		return NoDeadline
	}
	return int64(binary.LittleEndian.Uint64(b))
}

func (l *Large) deadline(field []byte) int64 {
	if l.deadlines == nil {
		return NoDeadline
	}
	deadline, _ := l.deadlines.Score(field)
	return int64(deadline)
}

func (l *Large) setDeadline(field []byte, deadline int64) {
	switch {
	case deadline != NoDeadline:
		if l.deadlines == nil {
			l.deadlines = new(zset.Large)
		}
		l.deadlines.Put(field, float64(deadline))
	case l.deadlines != nil && l.deadlines.Remove(field) && l.deadlines.Len() == 0:
		l.deadlines = nil
	}
}

// Timed is false only if no field has a deadline. It takes constant time.
func (h *Hash) Timed() bool {
	if h.large != nil {
		return h.large.deadlines != nil
	}
	return h.list.Form() == formTimed
}

// HideExpired makes this handle act as if the fields whose deadline is before
// now were gone. Only Delete removes them, so that a replica can hide a field
// while it waits for its primary's word.
func (h *Hash) HideExpired(now int64) { h.now = now }

func (h *Hash) hides(deadline int64) bool { return deadline != NoDeadline && deadline < h.now }

func (h *Hash) countHidden() (count int) {
	switch {
	case h.now == 0 || !h.Timed():
		return 0
	case h.large != nil:
		return h.large.deadlines.CountBelow(float64(h.now), false)
	}
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		if h.hides(it.deadline) {
			count++
		}
		pos = it.end
	}
	return count
}

// Hidden reports whether a field is stored but has expired.
func (h *Hash) Hidden(field []byte) bool {
	if !h.Timed() {
		return false
	}
	_, deadline, _ := h.lookup(field)
	return h.hides(deadline)
}

// SomeHidden returns copies of up to limit hidden fields.
func (h *Hash) SomeHidden(limit int) (fields [][]byte) {
	if h.large != nil {
		for rank := range min(limit, h.countHidden()) {
			field, _ := h.large.deadlines.AtRank(rank)
			fields = append(fields, bytes.Clone(field))
		}
		return fields
	}
	for pos := packed.Start; pos < h.list.End() && len(fields) < limit; {
		it := h.itemAt(pos)
		if h.hides(it.deadline) {
			fields = append(fields, bytes.Clone(it.field))
		}
		pos = it.end
	}
	return fields
}

// Deadline returns a visible field's deadline.
func (h *Hash) Deadline(field []byte) (deadline int64, found bool) {
	_, deadline, found = h.lookup(field)
	if !found || h.hides(deadline) {
		return NoDeadline, false
	}
	return deadline, true
}

// SetDeadline sets or clears the deadline of a field, which must be stored.
func (h *Hash) SetDeadline(field []byte, deadline int64) {
	if h.large != nil {
		h.large.setDeadline(field, deadline)
		return
	}
	if h.list.Form() == formPlain {
		old := Hash{list: h.list.Reform(formTimed)}
		for field, value := range old.All() {
			h.appendPacked(field, value)
		}
	}
	var buf [8]byte
	encoded := buf[:0]
	if deadline != NoDeadline {
		encoded = binary.LittleEndian.AppendUint64(encoded, uint64(deadline))
	}
	pos, _ := h.list.Find(field, h.stride())
	it := h.itemAt(pos)
	h.list.Splice(it.deadlinePos, it.end, 0, encoded)
}

// NextDeadline returns the earliest deadline of any stored field, or NoDeadline.
func (h *Hash) NextDeadline() (next int64) {
	switch {
	case !h.Timed():
		return NoDeadline
	case h.large != nil:
		return h.large.NextDeadline()
	}
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		if it.deadline != NoDeadline && (next == NoDeadline || it.deadline < next) {
			next = it.deadline
		}
		pos = it.end
	}
	return next
}

func (h *Hash) lastPackedDeadline() (last int64) {
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		if it.deadline == NoDeadline {
			return NoDeadline
		}
		last, pos = max(last, it.deadline), it.end
	}
	return last
}
