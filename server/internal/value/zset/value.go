package zset

import (
	"fmt"

	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/packed"
)

// LimitsOf returns how far a sorted set stays packed.
func LimitsOf(settings *command.Limits) packed.Limits {
	return packed.Limits{Entries: settings.ZSetMaxEntries, Value: settings.ZSetMaxValue}
}

// Open returns a handle on a key's sorted set, or on a new one if the key is
// missing. See packed.Open for scratch.
func Open(v keyspace.Value, scratch *[]byte) ZSet {
	if large, ok := v.Object.(*Large); ok {
		return ZSet{large: large}
	}
	return ZSet{list: packed.Open(v.Bytes, scratch)}
}

// Value returns what to store under the key.
func (z *ZSet) Value() keyspace.Value {
	if z.large != nil {
		return keyspace.Value{Type: keyspace.ZSet, Object: z.large}
	}
	return keyspace.Value{Type: keyspace.ZSet, Bytes: z.list.Bytes()}
}

// Clone implements keyspace.Object.
func (z *Large) Clone() keyspace.Object { return z.Copy() }

// Encode writes a sorted set, lowest member first, which is the order that loads fastest.
func Encode(w *rdb.Writer, v keyspace.Value) {
	z := Open(v, nil)
	w.BeginSortedSet(z.Len())
	for member, score := range z.All() {
		w.Scored(member, score)
	}
}

// Decode reads the current sorted set. It returns no value if the set is empty.
func Decode(r *rdb.Reader, settings *command.Limits, scratch *[]byte) (keyspace.Value, error) {
	z, limits := Open(keyspace.Value{}, scratch), LimitsOf(settings)
	var seen packed.Filter
	last := packed.Start // some item's position, usually the last one's
	for e := range r.Elements() {
		if z.large == nil && seen.Add(e.Member) && z.list.Allows(limits, z.Len()+1, len(e.Member)) {
			last = z.insertPacked(last, e.Member, e.Score)
			continue
		}
		if _, existed := z.Put(e.Member, e.Score, limits); existed {
			return keyspace.Value{}, fmt.Errorf("%w: %w", rdb.ErrCorrupt, packed.ErrDuplicate)
		}
		last = packed.Start
	}
	if r.Err() != nil || z.Len() == 0 {
		return keyspace.Value{}, r.Err()
	}
	return z.Value(), nil
}
