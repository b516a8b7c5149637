package lua

import "math/bits"

// Most runs leave nothing behind but their result. Their objects are lent, and taken back all at
// once for the next run, so that Go's allocator and collector have no work and the memory stays in the cache.
// Each lent object is an allocation of its own. Forgetting it therefore makes it an ordinary one.
const (
	// maxLoan is what one run may borrow. Beyond it the run keeps what it has.
	maxLoan = 1 << 20
	// maxStock bounds what waits to be lent.
	maxStock = 2 << 20
	// classes is the number of sizes, which are the powers of two from 1 on.
	classes = 15
)

// loan is the state of lending.
type loan struct {
	lending bool
	// escaped is true once the run has changed a watched object.
	escaped bool
	// stocked is the bytes in all the stocks.
	stocked int

	tables    stock[Table]
	values    stock[Value]
	nodes     stock[node]
	indexes   stock[index]
	slots     stock[uint32]
	functions stock[Function]
	upvalues  stock[upvalue]
	captured  stock[*upvalue]
	bytes     stock[byte]
}

// stock has arrays in each class, of which the first lent are out.
type stock[T any] struct {
	// touched has a bit for each class with arrays that are out.
	touched uint16
	classes [classes]struct {
		arrays [][]T
		lent   int
	}
}

// take returns n items of a size, zeroed unless they are bytes, with no room beyond them. n is above 0.
func (s *stock[T]) take(l *State, n, size int) []T {
	class := log2(n)
	if !l.lending || class >= classes {
		return make([]T, n)
	}
	c := &s.classes[class]
	if c.lent == len(c.arrays) {
		c.arrays = append(c.arrays, make([]T, 1<<class))
		l.stocked += size<<class + 3*pointerSize
	}
	s.touched |= 1 << class
	c.lent++
	return c.arrays[c.lent-1][:n:n]
}

// reclaim takes back all arrays, and zeroes them if wipe is set.
func (s *stock[T]) reclaim(wipe bool) {
	for ; s.touched != 0; s.touched &= s.touched - 1 {
		c := &s.classes[bits.TrailingZeros16(s.touched)]
		for i := 0; wipe && i < c.lent; i++ {
			clear(c.arrays[i])
		}
		c.lent = 0
	}
}

// Lend begins a loan: Reclaim will take back the objects and strings that are made until then.
// Meanwhile a script may reach no older object that is not frozen or watched.
func (l *State) Lend() { l.lending, l.short, l.censusAt = true, nil, l.allocated+maxLoan }

// Reclaim ends a loan, after which none of its values may be used. If the
// script has changed a watched object, nothing is taken back, and it reports false.
func (l *State) Reclaim() bool {
	escaped := l.escaped
	if l.escaped = false; !l.lending {
		return !escaped
	}
	if l.short = nil; l.stocked > maxStock {
		l.forgive()
	}
	l.lending = false
	l.tables.reclaim(true)
	l.values.reclaim(true)
	l.nodes.reclaim(true)
	l.indexes.reclaim(true)
	l.slots.reclaim(true)
	l.functions.reclaim(true)
	l.upvalues.reclaim(true)
	l.captured.reclaim(true)
	l.bytes.reclaim(false) // whoever makes a string writes all of it
	return true
}

// forgive ends a loan early, and leaves what was lent to the collector.
func (l *State) forgive() {
	if l.lending {
		l.loan = loan{escaped: l.escaped}
		l.censusAt += l.MemoryLimit - maxLoan
	}
}

// escape comes before a change to a watched object.
func (l *State) escape() {
	l.escaped = true
	l.forgive()
}

// Watch prepares all that functions refer to for runs with a loan. It reports
// false if they cannot have one. size is what SizeOf returns.
func (l *State) Watch(functions ...*Function) (size int, ok bool) {
	c := l.newCensus(true)
	c.watches = true
	return c.from(functions), !c.sawThread
}
