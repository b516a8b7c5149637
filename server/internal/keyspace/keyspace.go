// Package keyspace stores keys without pointers, and takes snapshots without a fork.
//
// A key, its small value, its deadline and its eviction clock are one record in
// a slab. The index is a directory of small segments that split one at a time.
// The package only stores: it neither expires keys nor tells anyone of changes.
// Nothing in it is safe for concurrent use, except where a snapshot says so.
package keyspace

import (
	"picket/internal/bulk"
	"picket/internal/slots"
)

// Type is what TYPE answers.
type Type uint8

// The types. None stands for a missing key.
const (
	None Type = iota
	String
	List
	Set
	ZSet
	Hash
	Stream
	Bloom
)

func (t Type) String() string {
	return [...]string{"none", "string", "list", "set", "zset", "hash", "stream", "MBbloom--"}[t]
}

// Object is a value too large or too structured to live in a record.
type Object interface {
	// Clone is cheap: chunks are shared, and either side copies one before it writes to it.
	// A snapshot reads its clone on another goroutine while the original changes.
	Clone() Object
	// MemoryUsage returns the bytes held, in constant time.
	MemoryUsage() int
	// Encoding is what OBJECT ENCODING answers.
	Encoding() string
}

// Expiring is an Object whose elements may have deadlines of their own.
type Expiring interface {
	// NextDeadline returns the earliest element's deadline, or 0 if no element has one.
	NextDeadline() int64
	// LastDeadline returns the latest, or 0 unless every element has one.
	LastDeadline() int64
}

// Deduplicating is an Object that may remember who wrote what, to refuse a repeated write.
type Deduplicating interface {
	Deduplicates() bool
}

// Value is what a key holds: an Object if that is not nil, and otherwise Bytes.
type Value struct {
	Type Type
	// Bytes is a string, or a small collection in its type's packed form. When it
	// comes from a Table it points into the record, and is valid until that key is next changed.
	Bytes  []byte
	Object Object
	// Deadline is a Unix time in milliseconds, or 0 for none.
	Deadline int64
}

// Exists reports whether there is such a key.
func (v Value) Exists() bool { return v.Type != None }

// Emptied returns the deadline after which none of the value's elements is left, or 0 if there is none.
func (v *Value) Emptied() int64 {
	if v.Type == Hash {
		if timed, ok := v.Object.(Expiring); ok {
			return timed.LastDeadline()
		}
	}
	return 0
}

// Keyspace is the numbered databases.
type Keyspace struct {
	Usage Usage
	// Arrival, if set, is the buffer that the running request lies in. Put holds it for Bytes that fill it, and does not copy them.
	Arrival *bulk.Buffer
	tables  []*Table
	// used is the sum of the tables' memory, as of the last Settle.
	used int
	// unsettled lists the tables that changed since then.
	unsettled []*Table
	// lanes are the marks that running snapshots use.
	lanes laneSet
	// own is nil until Divide.
	own *slots.Set
}

// New returns empty databases.
func New(databases int) *Keyspace {
	k := &Keyspace{tables: make([]*Table, databases)}
	for i := range k.tables {
		k.tables[i] = &Table{space: k}
	}
	return k
}

// Databases returns the number of databases.
func (k *Keyspace) Databases() int { return len(k.tables) }

// DB returns a database. Flush and Swap change which Table that is.
func (k *Keyspace) DB(n int) *Table { return k.tables[n] }

// Len counts the keys of all databases, hidden ones too.
func (k *Keyspace) Len() (n int) {
	for _, t := range k.tables {
		n += t.count
	}
	return n
}

// Swap exchanges two databases.
func (k *Keyspace) Swap(a, b int) { k.tables[a], k.tables[b] = k.tables[b], k.tables[a] }

// Flush empties a database in constant time. Its memory goes back in the
// background, once no snapshot needs it.
func (k *Keyspace) Flush(n int) {
	old := k.tables[n]
	if old.directory == nil { // it has never held a key
		return
	}
	k.Settle()
	k.tables[n] = &Table{space: k}
	k.used -= old.settledMemory
	old.dropped = true
	old.releaseIfUnused()
}

// FlushAll empties every database. A Keyspace must end with it, or its slabs are never freed.
func (k *Keyspace) FlushAll() {
	for n := range k.tables {
		k.Flush(n)
	}
}

// Settle takes note of what changed inside objects since Modify or Put handed
// them out. Call it between commands.
func (k *Keyspace) Settle() {
	for i, t := range k.unsettled {
		t.objects.settle()
		now := t.Memory()
		k.used += now - t.settledMemory
		t.settledMemory, t.unsettled = now, false
		k.unsettled[i] = nil
	}
	k.unsettled = k.unsettled[:0]
}

// Memory returns the bytes that keys, values and indexes take, as of the last Settle.
func (k *Keyspace) Memory() int { return k.used }

// HeapMemory returns the part of Memory that is on the Go heap.
func (k *Keyspace) HeapMemory() (n int) {
	for _, t := range k.tables {
		n += t.records.Large() + t.objects.memory
	}
	return n
}

// Slack returns the bytes of slab pages that hold nothing.
func (k *Keyspace) Slack() (n int) {
	for _, t := range k.tables {
		n += t.records.Held() - t.records.Used() + t.index.Held() - t.index.Used()
	}
	return n
}

// Tidy does one short step of giving memory back after deletes, and reports whether there was any to do.
// Records may move, so no Value may be in use.
func (k *Keyspace) Tidy() bool {
	for _, t := range k.tables {
		if t.directory != nil && t.tidy() {
			return true
		}
	}
	return false
}
