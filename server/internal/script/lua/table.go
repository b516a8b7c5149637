package lua

import (
	"iter"
	"math"
)

// Table is a Lua table. The keys 1 to size are its array part. All others are in
// nodes, in the order in which they were added, and a walk visits them in that order.
type Table struct {
	// array holds the keys up to len(array). Invariants: len <= size <= cap, and the rest is nil.
	array []Value
	// nodes keeps a deleted key, with a nil value, until it is full: a walk may be at that key.
	nodes []node
	// index finds the nodes of a table that has too many to scan.
	index *index
	meta  *Table
	size  int32
	// holes counts the nils within array's length.
	holes  int32
	mark   uint32
	access access
	// numbered is false if no node's key could be in an array part.
	numbered bool
	// room is the bytes that its allocation has after it.
	room uint8
}

// access says what happens when a script changes a table. Go can always change one.
type access uint8

const (
	openTable    access = iota
	watchedTable        // it ends the loan
	frozenTable         // it is an error
)

type node struct{ key, value Value }

// NewTable returns a table with an array part of the given size, and room for some other keys.
func (l *State) NewTable(items, fields int) *Table {
	l.charge(tableSize + items*valueSize + fields*nodeSize)
	var t *Table
	switch { // a small table and its contents take one allocation
	case l.lending:
		t = &l.tables.take(l, 1, tableSize)[0]
	case items > 0 && items <= 2:
		both := new(tableWith[[2]Value])
		t, both.array = &both.Table, both.room[:0]
	case items > 0 && items <= 4:
		both := new(tableWith[[4]Value])
		t, both.array = &both.Table, both.room[:0]
	case fields == 1:
		both := new(tableWith[[1]node])
		t, both.nodes = &both.Table, both.room[:0]
	case fields == 2:
		both := new(tableWith[[2]node])
		t, both.nodes = &both.Table, both.room[:0]
	case fields > 0 && fields <= 4:
		both := new(tableWith[[4]node])
		t, both.nodes = &both.Table, both.room[:0]
	default:
		t = new(Table)
	}
	t.room = uint8(cap(t.array)*valueSize + cap(t.nodes)*nodeSize)
	if t.size = int32(items); items > cap(t.array) {
		t.array = l.values.take(l, items, valueSize)[:0]
	}
	if fields > cap(t.nodes) {
		t.nodes = l.nodes.take(l, fields, nodeSize)[:0]
		t.buildIndex(l)
	}
	return t
}

// NewSequence returns a table for n items, with the array part that adding them one by one
// would give it. That decides what # finds once some of them have been set to nil.
func (l *State) NewSequence(n int) *Table {
	if n > 0 {
		n = 1 << log2(n)
	}
	return l.NewTable(n, 0)
}

type tableWith[T any] struct {
	Table
	room T
}

// Metatable returns t's, or nil.
func (t *Table) Metatable() *Table { return t.meta }

// SetMetatable sets it, or removes it if meta is nil.
func (t *Table) SetMetatable(meta *Table) { t.meta = meta }

// Freeze makes t read-only for scripts, and returns it as a value.
func (t *Table) Freeze() Value {
	t.access = frozenTable
	return t.Value()
}

// asIndex returns f if it is a whole number that an array part could hold.
func asIndex(f float64) (i int, ok bool) {
	i = int(f)
	return i, float64(i) == f && uint(i-1) < maxArray
}

// asKey gives equal keys equal words, but for the address of a string's bytes.
func asKey(key Value) Value {
	if key.isString() {
		return key.hashed()
	}
	if key.isNumber() && key.number() == 0 {
		return Number(0)
	}
	return key
}

// find returns the position in nodes of a key from asKey, or -1.
func (t *Table) find(key Value) int {
	if t.index != nil {
		return t.index.find(t.nodes, key)
	}
	for i := range t.nodes {
		if t.nodes[i].key.sameKey(key) {
			return i
		}
	}
	return -1
}

func (t *Table) lookUp(key Value) Value {
	if i := t.find(key); i >= 0 {
		return t.nodes[i].value
	}
	return Nil
}

// Get returns t[key] without metamethods.
func (t *Table) Get(key Value) Value {
	if key.isNumber() {
		if i, ok := asIndex(key.number()); ok {
			return t.Item(i)
		}
	}
	if len(t.nodes) == 0 {
		return Nil
	}
	return t.lookUp(asKey(key))
}

// Item returns t[i] without metamethods.
func (t *Table) Item(i int) Value {
	if uint(i-1) < uint(len(t.array)) {
		return t.array[i-1]
	}
	return t.farItem(i)
}

func (t *Table) farItem(i int) Value {
	if !t.numbered && uint(i-1) < maxArray {
		return Nil
	}
	return t.lookUp(Int(i))
}

// Set sets t[key] without metamethods. It raises an error if key is nil or NaN.
func (l *State) Set(t *Table, key, value Value) {
	if key.isNumber() {
		if i, ok := asIndex(key.number()); ok {
			l.SetItem(t, i, value)
			return
		}
	}
	l.checkKey(key)
	l.setNode(t, asKey(key), value)
}

func (l *State) checkKey(key Value) {
	if key.IsNil() {
		l.runtimeError("table index is nil")
	} else if key.isNumber() && math.IsNaN(key.number()) {
		l.runtimeError("table index is NaN")
	}
}

// SetField is Set for a key that is part of the program.
func (l *State) SetField(t *Table, key string, value Value) { l.setNode(t, Constant(key), value) }

// Place adds a field, and returns where its value is kept for as long as t gets no other key.
func (l *State) Place(t *Table, key string) *Value {
	l.SetField(t, key, False)
	return &t.nodes[t.find(Constant(key))].value
}

func (l *State) setNode(t *Table, key, value Value) {
	if at := t.find(key); at >= 0 {
		t.nodes[at].value = value
	} else if !value.IsNil() {
		l.addNode(t, key, value)
	}
}

// SetItem sets t[i] without metamethods.
func (l *State) SetItem(t *Table, i int, value Value) {
	switch {
	case uint(i-1) < uint(t.size):
		t.store(i-1, value)
	case uint(i-1) >= maxArray:
		l.setNode(t, Int(i), value)
	case t.numbered && !t.lookUp(Int(i)).IsNil() || value.IsNil():
		l.setNode(t, Int(i), value)
	case l.growFor(t, i):
		t.store(i-1, value)
	default:
		t.numbered = true
		l.setNode(t, Int(i), value)
	}
}

// store sets a position of the array part, from 0.
func (t *Table) store(at int, value Value) {
	n := len(t.array)
	if at >= n {
		if !value.IsNil() {
			t.array = t.array[:at+1]
			t.array[at] = value
			t.holes += int32(at - n)
		}
		return
	}
	old := t.array[at]
	switch t.array[at] = value; {
	case old.IsNil() == value.IsNil():
	case old.IsNil():
		t.holes--
	case at == n-1:
		t.array = t.array[:at]
	default:
		t.holes++
	}
}

// Len returns #t.
func (t *Table) Len() int {
	if t.holes == 0 && !t.numbered {
		return len(t.array)
	}
	return t.border()
}

// border bisects between an index that is present, or 0, and a higher one that is absent.
func (t *Table) border() int {
	present, absent := 0, int(t.size)
	if absent == 0 || !t.Item(absent).IsNil() {
		for present, absent = absent, absent+1; !t.Item(absent).IsNil(); present, absent = absent, absent*2 {
			if absent > maxArray { // the keys were chosen to make it so
				for present = 0; !t.Item(present + 1).IsNil(); present++ {
				}
				return present
			}
		}
	} else if t.holes == 0 {
		return len(t.array)
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; t.Item(middle).IsNil() {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

// Sequence returns the values 1 to #t if they lie in one piece, without a nil.
// The caller may exchange them for others that are not nil, until t next changes.
func (t *Table) Sequence() (values []Value, ok bool) {
	return t.array, t.holes == 0 && (!t.numbered || t.Item(len(t.array)+1).IsNil())
}

// IsList reports whether t surely has no keys but 1 to #t.
func (t *Table) IsList() bool { return t.holes == 0 && len(t.nodes) == 0 }

// A cursor is a place in a walk. It counts through the array, and then from firstNode through the nodes.
type cursor = int

const firstNode = maxArray

// advance returns the first entry at or after a cursor, and the cursor after it. At the end, key is nil.
func (l *State) advance(t *Table, at cursor) (key, value Value, next cursor) {
	for ; at < len(t.array); at++ {
		if !t.array[at].IsNil() {
			return Int(at + 1), t.array[at], at + 1
		}
		l.credit--
	}
	for at = max(at-firstNode, 0); at < len(t.nodes); at++ {
		if n := &t.nodes[at]; !n.value.IsNil() {
			return n.key, n.value, firstNode + at + 1
		}
		l.credit--
	}
	return Nil, Nil, firstNode + at
}

// Next returns the entry after key, or the first if key is nil. At the end it returns nils.
func (l *State) Next(t *Table, key Value) (next, value Value) {
	at := 0
	if i, ok := asIndex(key.number()); ok && key.isNumber() && i <= int(t.size) {
		at = i
	} else if !key.IsNil() {
		if at = t.find(asKey(key)); at < 0 {
			l.runtimeError("invalid key to 'next'")
		}
		at += firstNode + 1
	}
	next, value, _ = l.advance(t, at)
	return next, value
}

// Pairs visits t's array part in order, and then its other keys as they were added.
func (l *State) Pairs(t *Table) iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		for at := 0; ; {
			var key, value Value
			l.credit--
			if key, value, at = l.advance(t, at); key.IsNil() || !yield(key, value) {
				return
			}
		}
	}
}
