package set

import (
	"fmt"

	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/packed"
)

// LimitsOf returns how far a set stays packed.
func LimitsOf(settings *command.Limits) Limits {
	return Limits{
		Limits:   packed.Limits{Entries: settings.SetMaxEntries, Value: settings.SetMaxValue},
		Integers: settings.SetMaxIntsetEntries,
	}
}

// Open returns a handle on a key's set, or on a new one if the key is missing.
// See packed.Open for scratch.
func Open(v keyspace.Value, scratch *[]byte) Set {
	if large, ok := v.Object.(*Large); ok {
		return Set{large: large}
	}
	return Set{list: packed.Open(v.Bytes, scratch)}
}

// Value returns what to store under the key.
func (s *Set) Value() keyspace.Value {
	if s.large != nil {
		return keyspace.Value{Type: keyspace.Set, Object: s.large}
	}
	return keyspace.Value{Type: keyspace.Set, Bytes: s.list.Bytes()}
}

// Clone implements keyspace.Object.
func (l *Large) Clone() keyspace.Object { return &Large{members: l.members.Clone()} }

// PackedEncoding returns Redis's name for the form of a packed set.
func PackedEncoding(data []byte) string {
	if list := packed.Open(data, nil); list.Form() == formStrings {
		return "listpack"
	}
	return "intset"
}

// Encode writes a set.
func Encode(w *rdb.Writer, v keyspace.Value) {
	s := Open(v, nil)
	w.BeginSet(s.Len())
	for member := range s.All() {
		w.Member(member)
	}
}

// Decode reads the current set. It returns no value if the set is empty.
func Decode(r *rdb.Reader, settings *command.Limits, scratch *[]byte) (keyspace.Value, error) {
	s, limits := Open(keyspace.Value{}, scratch), LimitsOf(settings)
	var seen packed.Filter
	for e := range r.Elements() {
		if s.large == nil && seen.Add(e.Member) && !s.integers() && s.list.Allows(limits.Limits, s.Len()+1, len(e.Member)) {
			s.list.Splice(s.list.End(), s.list.End(), 1, e.Member)
		} else if !s.Add(e.Member, limits) {
			return keyspace.Value{}, fmt.Errorf("%w: %w", rdb.ErrCorrupt, packed.ErrDuplicate)
		}
	}
	if r.Err() != nil || s.Len() == 0 {
		return keyspace.Value{}, r.Err()
	}
	return s.Value(), nil
}
