package lua

import (
	"fmt"
	"slices"
	"strings"
)

// memory counts what a State allocates. Go's collector frees it without a word,
// so whenever the count says that the limit may be near, a census finds what is still reachable.
type memory struct {
	// allocated only grows. The next census is due when it passes censusAt.
	allocated, censusAt int
	// epoch is the mark of the objects that the latest census reached.
	epoch uint32
}

// Allocated is the number of bytes that l has ever allocated.
func (l *State) Allocated() int { return l.allocated }

func (l *State) count(size int) {
	l.allocated += size
	l.credit -= size / bytesPerInstruction
}

// charge comes before an allocation, and stops the script if that would pass the limit.
func (l *State) charge(size int) {
	if l.count(size); l.allocated > l.censusAt {
		l.admit(size)
	}
}

func (l *State) admit(size int) {
	// A run that stays just under the limit must not take a census at every allocation.
	const leastStep = 16
	if l.forgive(); !l.running || l.allocated <= l.censusAt {
		return
	}
	left := l.MemoryLimit - size - l.takeCensus(false)
	if left < 0 {
		l.Interrupt(&MemoryError{l.MemoryLimit})
	}
	l.censusAt = l.allocated + max(left, l.MemoryLimit/leastStep)
}

// MemoryError is the Interrupt of a script that took too much.
type MemoryError struct{ Limit int }

func (e *MemoryError) Error() string {
	return fmt.Sprintf("The script was stopped for taking more than %d MB of memory", e.Limit>>20)
}

// Hold says that the running Go function has size bytes of its own, until it ends.
func (l *State) Hold(size int) {
	if f := l.frame(); size > f.held {
		l.charge(size - f.held)
		f.held = size
	}
}

// InUse returns the bytes that the running script can reach.
func (l *State) InUse() int { return l.takeCensus(false) }

// Collect removes from weak tables what nothing else refers to.
func (l *State) Collect() { l.takeCensus(true) }

// SizeOf returns the bytes that functions keep alive, apart from read-only tables. It is for use between runs.
func (l *State) SizeOf(functions ...*Function) int {
	c := l.newCensus(true)
	return c.from(functions)
}

func (c *census) from(functions []*Function) int {
	for _, fn := range functions {
		c.reach(fn.Value())
	}
	return c.finish()
}

// census is one count of the reachable objects.
type census struct {
	l     *State
	bytes int
	// waiting are the objects that have been reached, and whose contents have not.
	waiting []Value
	// storage has the size of each block and long string, by address.
	storage map[uintptr]int32
	// weak collects the weak tables, if clearsWeak is set. Otherwise they count as any other.
	clearsWeak bool
	weak       []*Table
	// watches makes the census watch what it reaches, which it cannot do for a coroutine.
	watches, sawThread bool
}

func (l *State) newCensus(clearsWeak bool) census {
	l.epoch++
	return census{l: l, clearsWeak: clearsWeak}
}

func (l *State) takeCensus(clearsWeak bool) int {
	c := l.newCensus(clearsWeak)
	c.bytes = cap(l.scratch)
	// The list would keep coroutines alive that no script can reach.
	l.resident = nil
	if clearsWeak { // the caller is a Go function, so all above its arguments is left over
		clear(l.stack[l.top:l.high])
	}
	c.stacks(&l.stacks)
	c.table(l.Globals)
	c.reach(l.raised)
	for t := l.thread; t != nil; t = t.resumer {
		c.reach(t.Value())
	}
	return c.finish()
}

func (c *census) finish() int {
	for len(c.waiting) > 0 {
		v := c.waiting[len(c.waiting)-1]
		c.waiting = c.waiting[:len(c.waiting)-1]
		switch c.l.Spend(1); v.Kind() {
		case KindTable:
			c.table(v.table())
		case KindFunction:
			c.function(v.function())
		default:
			c.bytes, c.sawThread = c.bytes+takenWithPointers(threadSize), true
			c.stacks(&v.Thread().stacks)
		}
	}
	for _, t := range c.weak {
		c.clearDead(t)
	}
	return c.bytes
}

// markOf returns nil for what no census counts: a value that is no object, or a part of the library.
func markOf(v Value) *uint32 {
	switch v.Kind() {
	case KindTable:
		if t := v.table(); t.access != frozenTable {
			return &t.mark
		}
	case KindFunction:
		if fn := v.function(); !fn.permanent {
			return &fn.mark
		}
	case KindThread:
		return &v.Thread().mark
	}
	return nil
}

// first reports whether this census had not yet set a mark.
func (c *census) first(mark *uint32) bool {
	was := *mark
	*mark = c.l.epoch
	return was != c.l.epoch
}

func (c *census) reach(v Value) {
	if v.isString() {
		c.text(v)
	} else if mark := markOf(v); mark != nil && c.first(mark) {
		c.waiting = append(c.waiting, v)
	}
}

// text counts a short string's block once. Go aligns an allocation of blockSize to that size.
func (c *census) text(v Value) {
	at, size := v.address(), int32(blockSize)
	if v.length() <= maxShort {
		at &^= blockSize - 1
	} else {
		size = int32(min(takenBy(v.length()), 1<<31-1))
	}
	if known := c.storage[at]; size > known {
		if c.storage == nil {
			c.storage = map[uintptr]int32{}
		}
		c.storage[at] = size
		c.bytes += int(size - known)
	}
}

func (t *Table) weakness() (keys, values bool) {
	mode, _ := t.meta.event(eventMode).Text()
	return strings.Contains(mode, "k"), strings.Contains(mode, "v")
}

func (c *census) table(t *Table) {
	c.bytes += t.taken()
	c.l.credit -= len(t.array) + len(t.nodes)
	if c.watches {
		t.access = watchedTable
	}
	var weakKeys, weakValues bool
	if t.meta != nil {
		c.reach(t.meta.Value())
		if c.clearsWeak {
			if weakKeys, weakValues = t.weakness(); weakKeys || weakValues {
				c.weak = append(c.weak, t)
			}
		}
	}
	reach := func(v Value, weak bool) {
		if !weak || v.isString() {
			c.reach(v)
		}
	}
	for _, v := range t.array {
		reach(v, weakValues)
	}
	for _, n := range t.nodes {
		reach(n.key, weakKeys)
		reach(n.value, weakValues)
	}
}

func (c *census) clearDead(t *Table) {
	dead := func(v Value) bool {
		mark := markOf(v)
		return mark != nil && *mark != c.l.epoch
	}
	for at, v := range slices.Backward(t.array) {
		if dead(v) {
			t.store(at, Nil)
		}
	}
	for at := range t.nodes {
		if n := &t.nodes[at]; dead(n.key) || dead(n.value) {
			n.value = Nil
		}
	}
}

func (c *census) function(fn *Function) {
	c.bytes += fn.taken()
	if p := fn.proto; p != nil && c.first(&p.chunk.mark) {
		c.bytes += p.chunk.size
	}
	for _, u := range fn.upvalues {
		if c.first(&u.mark) {
			c.bytes += upvalueSize
			c.reach(*u.place)
			c.reach(u.own)
			if c.watches && u.place == &u.own {
				u.slot = watchedSlot
			}
		}
	}
}

func (c *census) stacks(s *stacks) {
	c.bytes += s.taken()
	c.l.credit -= s.high
	for _, v := range s.stack[:min(s.high, len(s.stack))] {
		c.reach(v)
	}
	for i := range s.frames {
		c.bytes += s.frames[i].held
		c.reach(s.frames[i].fn.Value())
	}
}
