// Package watch is WATCH: which clients' next transactions depend on which keys staying unchanged.
package watch

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// Set is the keys that one client watches. The zero value has none.
type Set struct {
	keys      []watched
	nameBytes int
	broken    bool
}

type watched struct {
	command.DBKey
	// expired means that the key was past its deadline already, so that its removal changes nothing.
	expired bool
}

// Len counts the keys.
func (s *Set) Len() int { return len(s.keys) }

// NameBytes is the length of their names.
func (s *Set) NameBytes() int { return s.nameBytes }

// Broken reports whether one of them has changed.
func (s *Set) Broken() bool { return s.broken }

// Lapsed reports whether one has passed its deadline since it was watched, which gone tells.
func (s *Set) Lapsed(gone func(db int, key []byte) bool) bool {
	return slices.ContainsFunc(s.keys, func(w watched) bool { return !w.expired && gone(w.DB, []byte(w.Key)) })
}

// Index finds the sets that hold a key. The zero value is ready to use.
type Index struct{ sets map[command.DBKey][]*Set }

// Len counts the watched keys.
func (x *Index) Len() int { return len(x.sets) }

// Add watches a key, which may be past its deadline.
func (x *Index) Add(s *Set, db int, name []byte, expired bool) {
	key := command.DBKey{DB: db, Key: string(name)}
	if slices.Contains(x.sets[key], s) {
		return
	}
	if x.sets == nil {
		x.sets = map[command.DBKey][]*Set{}
	}
	x.sets[key] = append(x.sets[key], s)
	s.keys, s.nameBytes = append(s.keys, watched{key, expired}), s.nameBytes+len(name)
}

// Clear is UNWATCH.
func (x *Index) Clear(s *Set) {
	for _, w := range s.keys {
		if left := slices.DeleteFunc(x.sets[w.DBKey], func(other *Set) bool { return other == s }); len(left) > 0 {
			x.sets[w.DBKey] = left
		} else {
			delete(x.sets, w.DBKey)
		}
	}
	*s = Set{}
}

// Touched breaks the sets that hold a key which has just changed in keys.
func (x *Index) Touched(keys *keyspace.Keyspace, db int, name []byte) {
	for _, s := range x.sets[command.DBKey{DB: db, Key: string(name)}] {
		if s.broken {
			continue
		}
		w := &s.keys[slices.IndexFunc(s.keys, func(w watched) bool { return w.DB == db && w.Key == string(name) })]
		s.broken = !w.expired || keys.DB(db).Peek(name).Exists()
		w.expired = false
	}
}

// TouchedAll is Touched for every watched key that exists in the chosen databases. Call it before they are replaced, and after.
func (x *Index) TouchedAll(keys *keyspace.Keyspace, chosen func(db int) bool) {
	for key := range x.sets {
		if name := []byte(key.Key); chosen(key.DB) && keys.DB(key.DB).Peek(name).Exists() {
			x.Touched(keys, key.DB, name)
		}
	}
}

// Break breaks the sets that hold a chosen key, whose changes can no longer be seen.
func (x *Index) Break(chosen func(key []byte) bool) {
	for key, sets := range x.sets {
		if chosen([]byte(key.Key)) {
			for _, s := range sets {
				s.broken = true
			}
		}
	}
}
