package slots

import (
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// Range is the slots from First to Last, both included.
type Range struct{ First, Last Slot }

// Len counts the slots.
func (r Range) Len() int { return int(r.Last-r.First) + 1 }

// String returns "5-9", or "5" for one slot.
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.Itoa(int(r.First))
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// ParseRange reads what String gives.
func ParseRange(text string) (Range, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, err1 := strconv.ParseUint(from, 10, 16)
	last, err2 := strconv.ParseUint(to, 10, 16)
	switch {
	case err1 != nil || err2 != nil || max(first, last) >= Count:
		return Range{}, fmt.Errorf("%.40q is neither a slot from 0 to %d nor a range of them, such as 0-999", text, Count-1)
	case first > last:
		return Range{}, fmt.Errorf("the range %s ends before it begins", text)
	}
	return Range{Slot(first), Slot(last)}, nil
}

// Set is a set of slots. The zero value is empty, and sets compare with ==.
type Set [Count / 64]uint64

// SetOf returns the slots of some ranges.
func SetOf(ranges ...Range) (s Set) {
	for _, r := range ranges {
		s.AddRange(r)
	}
	return s
}

// All returns every slot.
func All() Set { return SetOf(Range{0, Count - 1}) }

// ParseSet reads ranges separated by commas. The empty string is the empty set.
func ParseSet(text string) (s Set, err error) {
	for part := range strings.SplitSeq(text, ",") {
		if text == "" {
			break
		}
		r, err := ParseRange(strings.TrimSpace(part))
		if err != nil {
			return Set{}, err
		}
		s.AddRange(r)
	}
	return s, nil
}

// Has reports whether a slot is in the set.
func (s *Set) Has(slot Slot) bool { return s[slot%Count/64]>>(slot%64)&1 != 0 }

// Add adds a slot.
func (s *Set) Add(slot Slot) { s[slot/64] |= 1 << (slot % 64) }

// AddRange adds slots.
func (s *Set) AddRange(r Range) {
	for word := r.First / 64; word <= r.Last/64; word++ {
		from, to := max(r.First, word*64)%64, min(r.Last, word*64+63)%64
		s[word] |= ^uint64(0) << from & (^uint64(0) >> (63 - to))
	}
}

// IsZero reports whether the set is empty.
func (s Set) IsZero() bool { return s == Set{} }

// Len counts the slots.
func (s Set) Len() (n int) {
	for _, word := range &s {
		n += bits.OnesCount64(word)
	}
	return n
}

// Or returns the slots that are in either set.
func (s Set) Or(o Set) Set {
	for i := range s {
		s[i] |= o[i]
	}
	return s
}

// And returns the slots that are in both sets.
func (s Set) And(o Set) Set {
	for i := range s {
		s[i] &= o[i]
	}
	return s
}

// Without returns the slots that are not in o.
func (s Set) Without(o Set) Set {
	for i := range s {
		s[i] &^= o[i]
	}
	return s
}

// Meets reports whether the sets have a slot in common.
func (s Set) Meets(o Set) bool { return !s.And(o).IsZero() }

// next returns the first slot from some number on that is in the set or, with flip all ones, is not. It returns Count for none.
func (s *Set) next(from int, flip uint64) int {
	for ; from < Count; from = from&^63 + 64 {
		if word := (s[from/64] ^ flip) >> (from % 64); word != 0 {
			return from + bits.TrailingZeros64(word)
		}
	}
	return Count
}

// Ranges returns the fewest ranges that make up the set, in order.
func (s Set) Ranges() (ranges []Range) {
	for first := s.next(0, 0); first < Count; {
		end := s.next(first, ^uint64(0))
		ranges = append(ranges, Range{Slot(first), Slot(end - 1)})
		first = s.next(end, 0)
	}
	return ranges
}

// Each yields the slots in order.
func (s Set) Each() iter.Seq[Slot] {
	return func(yield func(Slot) bool) {
		for slot := s.next(0, 0); slot < Count && yield(Slot(slot)); {
			slot = s.next(slot+1, 0)
		}
	}
}

// String returns what ParseSet reads.
func (s Set) String() string {
	var parts []string
	for _, r := range s.Ranges() {
		parts = append(parts, r.String())
	}
	return strings.Join(parts, ",")
}

// MarshalText is String.
func (s Set) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is ParseSet.
func (s *Set) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSet(string(text))
	return err
}
