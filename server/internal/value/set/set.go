// Package set is the unordered set: sorted integers or packed strings while it
// is small, then a table.
package set

import (
	"iter"
	"strconv"
	"unsafe"

	"picket/internal/resp"
	"picket/server/internal/value/packed"
	"picket/server/internal/value/table"
)

// maxDigits is the length of the longest int64 in decimal.
const maxDigits = 20

// Limits say how far a set stays packed.
type Limits struct {
	packed.Limits
	Integers int // set-max-intset-entries
}

// Large is a set of any size.
type Large struct{ members table.Table }

// MemoryUsage returns the bytes held.
func (l *Large) MemoryUsage() int { return int(unsafe.Sizeof(*l)) + l.members.MemoryUsage() }

// Encoding returns Redis's name for a large set.
func (l *Large) Encoding() string { return "hashtable" }

// Set is a short-lived handle on a set in any form. After a change,
// store its Value.
type Set struct {
	list  packed.List
	large *Large
}

func (s *Set) integers() bool { return s.large == nil && s.list.Form() != formStrings }

// Len returns the number of members.
func (s *Set) Len() int {
	if s.large != nil {
		return s.large.members.Len()
	}
	return s.list.Count()
}

// Expect goes to the large form at once if count members are about to be added
// and that alone is too many to pack.
func (s *Set) Expect(count int, limits Limits) {
	switch {
	case s.large != nil:
	case s.integers() && count <= limits.Integers:
	case s.Len() == 0 && count <= limits.Entries:
		s.list.Reform(formStrings)
	case s.integers() || count > limits.Entries:
		s.enlarge()
	}
}

// Has reports whether member is in the set.
func (s *Set) Has(member []byte) (found bool) {
	switch {
	case s.large != nil:
		_, found = s.large.members.Find(member)
	case !s.integers():
		_, found = s.list.Find(member, 1)
	default:
		if n, ok := resp.ParseInt(member); ok {
			_, found = findInt(&s.list, n)
		}
	}
	return found
}

// Add adds a member, and reports whether it is new.
func (s *Set) Add(member []byte, limits Limits) bool {
	if s.integers() {
		if n, ok := resp.ParseInt(member); !ok {
			s.leaveIntegers(member, limits)
		} else if i, found := findInt(&s.list, n); found {
			return false
		} else if s.list.Allows(packed.Limits{Entries: limits.Integers}, s.Len()+1) {
			insertInt(&s.list, i, n)
			return true
		} else {
			s.enlarge()
		}
	}
	if s.large == nil {
		end, found := s.list.Find(member, 1)
		if found {
			return false
		}
		if s.list.Allows(limits.Limits, s.Len()+1, len(member)) {
			s.list.Splice(end, end, 1, member)
			return true
		}
		s.enlarge()
	}
	_, added := s.large.members.Insert(member, nil)
	return added
}

// leaveIntegers changes to a form that can take member, which is no integer.
func (s *Set) leaveIntegers(member []byte, limits Limits) {
	var buf [maxDigits]byte
	longest := len(member)
	if count := s.Len(); count > 0 {
		longest = max(longest, len(s.At(0, buf[:0])), len(s.At(count-1, buf[:0])))
	}
	if !s.list.Allows(limits.Limits, s.Len()+1, longest) {
		s.enlarge()
		return
	}
	old := s.list.Reform(formStrings)
	for i := range old.Count() {
		s.list.Splice(s.list.End(), s.list.End(), 1, strconv.AppendInt(buf[:0], intAt(&old, i), 10))
	}
}

func (s *Set) enlarge() {
	large := new(Large)
	for member := range s.All() {
		large.members.Insert(member, nil)
	}
	*s = Set{large: large}
}

// Remove deletes a member, and reports whether it was there.
func (s *Set) Remove(member []byte) bool {
	if s.large != nil {
		return s.large.members.Delete(member)
	}
	if !s.integers() {
		pos, found := s.list.Find(member, 1)
		if found {
			s.list.Splice(pos, s.list.Skip(pos, 1), -1)
		}
		return found
	}
	n, ok := resp.ParseInt(member)
	if !ok {
		return false
	}
	i, found := findInt(&s.list, n)
	if found {
		removeInt(&s.list, i)
	}
	return found
}

// At appends member number i, of 0 to Len-1, to dst. The numbering is
// arbitrary, and holds until the set changes.
func (s *Set) At(i int, dst []byte) []byte {
	switch {
	case s.large != nil:
		return append(dst, s.large.members.Key(i)...)
	case s.integers():
		return strconv.AppendInt(dst, intAt(&s.list, i), 10)
	}
	member, _ := s.list.Entry(s.list.Skip(packed.Start, i))
	return append(dst, member...)
}

// Numbered returns At for many calls: each takes constant time, and its result
// is valid until the next.
func (s *Set) Numbered() func(i int) []byte {
	view := *s
	switch {
	case view.large != nil:
		return view.large.members.Key
	case view.integers():
		buf := make([]byte, 0, maxDigits)
		return func(i int) []byte { return view.At(i, buf) }
	}
	positions := view.list.AppendPositions(make([]int32, 0, view.Len()), 1)
	return func(i int) []byte {
		member, _ := view.list.Entry(int(positions[i]))
		return member
	}
}

// All yields every member, each valid until the next. Integers come in order.
func (s *Set) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.walk(yield) }
}

func (s *Set) walk(yield func([]byte) bool) {
	switch {
	case s.large != nil:
		for member := range s.large.members.All() {
			if !yield(member) {
				return
			}
		}
	case s.integers():
		buf := make([]byte, 0, maxDigits)
		for i := range s.Len() {
			if !yield(s.At(i, buf)) {
				return
			}
		}
	default:
		for pos := packed.Start; pos < s.list.End(); {
			var member []byte
			if member, pos = s.list.Entry(pos); !yield(member) {
				return
			}
		}
	}
}

// Scan is table.Table's Scan. A packed set is visited whole.
func (s *Set) Scan(cursor uint64, count int, visit func(member []byte)) uint64 {
	if s.large != nil {
		return s.large.members.Scan(cursor, count, func(member, _ []byte) { visit(member) })
	}
	for member := range s.All() {
		visit(member)
	}
	return 0
}
