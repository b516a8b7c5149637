package hash

import (
	"bytes"
	"fmt"
	"unsafe"

	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/packed"
)

// LimitsOf returns how far a hash stays packed.
func LimitsOf(settings *command.Limits) packed.Limits {
	return packed.Limits{Entries: settings.HashMaxEntries, Value: settings.HashMaxValue}
}

// expiring is a packed hash that has deadlines. It is an object, since those are
// where the keyspace looks for elements to expire. It is replaced, never changed.
type expiring struct {
	data       []byte
	next, last int64
}

func (e *expiring) Clone() keyspace.Object { return e }
func (e *expiring) MemoryUsage() int       { return int(unsafe.Sizeof(*e)) + cap(e.data) }
func (e *expiring) Encoding() string       { return PackedEncoding(e.data) }
func (e *expiring) NextDeadline() int64    { return e.next }
func (e *expiring) LastDeadline() int64    { return e.last }

// Open returns a handle on a key's hash, or on a new one if the key is missing.
// See packed.Open for scratch.
func Open(v keyspace.Value, scratch *[]byte) Hash {
	switch object := v.Object.(type) {
	case *Large:
		return Hash{large: object}
	case *expiring:
		return Hash{list: packed.Open(object.data, scratch)}
	}
	return Hash{list: packed.Open(v.Bytes, scratch)}
}

// Value returns what to store under the key.
func (h *Hash) Value() keyspace.Value {
	if h.large != nil {
		return keyspace.Value{Type: keyspace.Hash, Object: h.large}
	}
	if next := h.NextDeadline(); next != NoDeadline {
		return keyspace.Value{Type: keyspace.Hash, Object: &expiring{data: bytes.Clone(h.list.Bytes()), next: next, last: h.lastPackedDeadline()}}
	}
	return keyspace.Value{Type: keyspace.Hash, Bytes: h.list.Bytes()}
}

// Clone implements keyspace.Object.
func (l *Large) Clone() keyspace.Object {
	clone := &Large{fields: l.fields.Clone()}
	if l.deadlines != nil {
		clone.deadlines = l.deadlines.Copy()
	}
	return clone
}

// NextDeadline implements keyspace.Expiring.
func (l *Large) NextDeadline() int64 {
	if l.deadlines == nil {
		return NoDeadline
	}
	_, deadline := l.deadlines.AtRank(0)
	return int64(deadline)
}

// LastDeadline implements keyspace.Expiring.
func (l *Large) LastDeadline() int64 {
	if l.deadlines == nil || l.deadlines.Len() < l.fields.Len() {
		return NoDeadline
	}
	_, deadline := l.deadlines.AtRank(l.deadlines.Len() - 1)
	return int64(deadline)
}

// PackedEncoding returns Redis's name for the form of a packed hash.
func PackedEncoding(data []byte) string {
	if list := packed.Open(data, nil); list.Form() == formTimed {
		return "listpackex"
	}
	return "listpack"
}

// Encode writes a hash, with any fields that have expired and are not yet deleted.
func Encode(w *rdb.Writer, v keyspace.Value) {
	h := Open(v, nil)
	w.BeginHash(h.Stored(), h.NextDeadline())
	if h.large != nil {
		for field, value := range h.large.fields.All() {
			w.Field(field, value, h.large.deadline(field))
		}
		return
	}
	for pos := packed.Start; pos < h.list.End(); {
		it := h.itemAt(pos)
		w.Field(it.field, it.value, it.deadline)
		pos = it.end
	}
}

// Decode reads the current hash. It returns no value if the hash is empty. Fields
// that have expired are kept, because only a primary may delete them, and it must log that.
func Decode(r *rdb.Reader, settings *command.Limits, scratch *[]byte) (keyspace.Value, error) {
	h, limits := Open(keyspace.Value{}, scratch), LimitsOf(settings)
	var seen packed.Filter
	for e := range r.Elements() {
		if h.large == nil && seen.Add(e.Member) && h.list.Allows(limits, h.Stored()+1, len(e.Member), len(e.Value)) {
			h.appendPacked(e.Member, e.Value)
		} else if !h.Set(e.Member, e.Value, limits) {
			return keyspace.Value{}, fmt.Errorf("%w: %w", rdb.ErrCorrupt, packed.ErrDuplicate)
		}
		if e.ExpireAt != NoDeadline {
			h.SetDeadline(e.Member, min(e.ExpireAt, MaxDeadline)) // Valkey allows later ones
		}
	}
	if r.Err() != nil || h.Stored() == 0 {
		return keyspace.Value{}, r.Err()
	}
	return h.Value(), nil
}
