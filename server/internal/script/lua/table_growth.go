package lua

import "math/bits"

const (
	arrayBits = 30
	maxArray  = 1 << arrayBits
	// scanned is the most nodes that a table has room for without an index.
	scanned = 8
	// leastRoom is the least that either part grows to.
	leastRoom = 4
	slotSize  = 4
)

// index is a hash table, at most half full, of positions in nodes plus one.
type index struct{ slots []uint32 }

func (x *index) find(nodes []node, key Value) int {
	mask := uint32(len(x.slots) - 1)
	for at := key.hash() & mask; ; at = (at + 1) & mask {
		if i := int(x.slots[at]) - 1; i < 0 || nodes[i].key.sameKey(key) {
			return i
		}
	}
}

func (x *index) add(key Value, position int) {
	mask := uint32(len(x.slots) - 1)
	at := key.hash() & mask
	for x.slots[at] != 0 {
		at = (at + 1) & mask
	}
	x.slots[at] = uint32(position + 1)
}

// log2 rounds up.
func log2(n int) int { return bits.Len(uint(n - 1)) }

func (t *Table) buildIndex(l *State) {
	switch size := 2 << log2(max(cap(t.nodes), 1)); {
	case cap(t.nodes) <= scanned:
		t.index = nil
		return
	case t.index != nil && len(t.index.slots) == size:
		clear(t.index.slots)
	default:
		l.count(size * slotSize) // a stop here would leave the table without its index
		t.index = &l.indexes.take(l, 1, 3*pointerSize)[0]
		t.index.slots = l.slots.take(l, size, slotSize)
	}
	for i := range t.nodes {
		t.index.add(t.nodes[i].key, i)
	}
}

// addNode adds a key that is not there.
func (l *State) addNode(t *Table, key, value Value) {
	n := len(t.nodes)
	if n == cap(t.nodes) {
		l.repack(t, 1)
		n = len(t.nodes)
	}
	t.nodes = t.nodes[:n+1]
	t.nodes[n] = node{key, value}
	if t.index != nil {
		t.index.add(key, n)
	}
}

// repack drops the deleted nodes, and leaves room for extra more, and for a quarter on top.
func (l *State) repack(t *Table, extra int) {
	old, live := t.nodes, 0
	for i := range old {
		if !old[i].value.IsNil() {
			live++
		}
	}
	nodes := old[:0]
	if room := max(1<<log2(live+live/4+extra), leastRoom); room != cap(old) {
		l.charge(room * nodeSize)
		nodes = l.nodes.take(l, room, nodeSize)[:0]
	}
	for i := range old {
		if !old[i].value.IsNil() {
			nodes = append(nodes, old[i])
		}
	}
	if cap(nodes) == cap(old) {
		clear(old[live:])
	} else if cap(old) <= leastRoom { // it may share the table's allocation, and so live on
		clear(old)
	}
	l.credit -= len(old)
	t.nodes = nodes
	t.buildIndex(l)
}

// growFor decides whether the new key i, beyond the array part, goes there after all, and makes room if so.
func (l *State) growFor(t *Table, i int) bool {
	if i == len(t.array)+1 && t.holes == 0 {
		for l.growArray(t, 1<<log2(i)); t.numbered && t.continues(i); {
			l.growArray(t, 2*int(t.size))
		}
		return true
	}
	// Looking at all the keys is affordable each time their number has doubled.
	if n := len(t.nodes); n&(n-1) != 0 && n < cap(t.nodes) {
		return false
	}
	if size := t.bestSize(i); size > int(t.size) {
		l.growArray(t, size)
	} else if size < int(t.size) {
		l.shrinkArray(t, size)
	}
	return i <= int(t.size)
}

// continues reports whether the array part, once it has the key i, is full and goes on in the nodes.
func (t *Table) continues(i int) bool {
	used := len(t.array) - int(t.holes) + 1
	return used == int(t.size) && i <= used && used < maxArray && !t.lookUp(Int(used+1)).IsNil()
}

// bestSize is the largest power of two that the keys, with a new one, would fill by more than half.
// An array part that is more than a quarter full stays, so that it is not counted again and again.
func (t *Table) bestSize(newKey int) (size int) {
	var keysUpTo [arrayBits + 1]int
	keysUpTo[log2(newKey)]++
	for _, n := range t.nodes {
		if i, ok := asIndex(n.key.number()); ok && n.key.isNumber() && !n.value.IsNil() {
			keysUpTo[log2(i)]++
		}
	}
	if used := len(t.array) - int(t.holes); used > int(t.size)/4 && t.size > scanned {
		size = int(t.size)
		keysUpTo[log2(size)] += used
	} else {
		for i, value := range t.array {
			if !value.IsNil() {
				keysUpTo[log2(i+1)]++
			}
		}
	}
	total := 0
	for power, keys := range keysUpTo {
		if total += keys; keys > 0 && total > 1<<power/2 {
			size = max(size, 1<<power)
		}
	}
	return size
}

func (l *State) moveArray(t *Table, length, size int) {
	room := max(size, leastRoom)
	l.charge(room * valueSize)
	old := t.array
	t.array = l.values.take(l, room, valueSize)[:length]
	if copy(t.array, old); cap(old) <= leastRoom {
		clear(old)
	}
}

// growArray also moves in the nodes that now belong there.
func (l *State) growArray(t *Table, size int) {
	if size > cap(t.array) {
		l.moveArray(t, len(t.array), size)
	}
	if t.size = int32(size); !t.numbered {
		return
	}
	t.numbered = false
	for at := range t.nodes {
		n := &t.nodes[at]
		if i, ok := asIndex(n.key.number()); !ok || !n.key.isNumber() {
			continue
		} else if i > size {
			t.numbered = true
		} else if !n.value.IsNil() {
			t.store(i-1, n.value)
			n.value = Nil
		}
	}
}

// shrinkArray moves the keys beyond size to the nodes.
func (l *State) shrinkArray(t *Table, size int) {
	kept := min(size, len(t.array))
	l.repack(t, len(t.array)-int(t.holes)+1)
	for at := kept; at < len(t.array); at++ {
		if value := t.array[at]; value.IsNil() {
			t.holes--
		} else {
			t.numbered = true
			l.addNode(t, Int(at+1), value)
		}
	}
	clear(t.array[kept:])
	t.array, t.size = t.array[:kept], int32(size)
	l.moveArray(t, kept, size)
}
