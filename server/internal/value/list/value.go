package list

import "picket/server/internal/keyspace"

// Open returns the list that v holds, which is empty if v does not exist. End with Release.
func Open(v keyspace.Value) *List {
	if v.Object != nil {
		return v.Object.(*List)
	}
	return View(v.Bytes)
}

// Value returns what to store for a list that is not empty, in the form that list-max-listpack-size calls for.
// Packed bytes are built in scratch.
func (l *List) Value(maxListpackSize int, scratch *[]byte) keyspace.Value {
	switch {
	case l.ShouldPack(maxListpackSize):
		*scratch = l.AppendPacked((*scratch)[:0])
		return keyspace.Value{Type: keyspace.List, Bytes: *scratch}
	case l.view:
		return keyspace.Value{Type: keyspace.List, Object: l.Expand()}
	default:
		return keyspace.Value{Type: keyspace.List, Object: l}
	}
}
