package stdlib

import "picket/server/internal/script/lua"

// sorter is Sedgewick's quicksort with the median of three, which leaves equal elements in the order
// that Lua does. It works on the table itself, since a comparison may look at it or change it.
type sorter struct {
	l *lua.State
	t *lua.Table
	// by is the comparison, or nil for <.
	by lua.Value
}

func tableSort(l *lua.State) int {
	s := sorter{l: l, t: l.CheckTable(1)}
	if !l.Arg(2).IsNil() {
		s.by = l.CheckFunction(2)
	}
	s.sort(1, s.t.Len())
	return 0
}

func (s *sorter) less(a, b lua.Value) bool {
	if !s.by.IsNil() {
		return s.l.Apply(s.by, a, b).Truthy()
	}
	if x, ok := a.Number(); ok {
		if y, ok := b.Number(); ok {
			return x < y
		}
	}
	s.l.Spend(1)
	return s.l.Less(a, b)
}

func (s *sorter) swap(i, j int) {
	if items, whole := s.t.Sequence(); whole && i > 0 && j > 0 && max(i, j) <= len(items) {
		items[i-1], items[j-1] = items[j-1], items[i-1]
		return
	}
	a, b := s.t.Item(i), s.t.Item(j)
	s.l.SetItem(s.t, i, b)
	s.l.SetItem(s.t, j, a)
}

// order swaps the items at i and j if the second is less, and reports whether it was.
func (s *sorter) order(i, j int) bool {
	wrong := s.less(s.t.Item(j), s.t.Item(i))
	if wrong {
		s.swap(i, j)
	}
	return wrong
}

// sort recurses only into the smaller side, so its depth is logarithmic.
func (s *sorter) sort(low, high int) {
	for low < high {
		s.l.CheckWritable(s.t)
		s.l.Spend(high - low)
		if s.order(low, high); high-low == 1 {
			return
		}
		middle := (low + high) / 2
		if !s.order(low, middle) {
			s.order(middle, high)
		}
		if high-low == 2 {
			return
		}
		if at := s.partition(low, middle, high); at-low < high-at {
			s.sort(low, at-1)
			low = at + 1
		} else {
			s.sort(at+1, high)
			high = at - 1
		}
	}
}

// partition returns where the pivot ends up. The items at low and high stop the scans, unless the comparison is no order.
func (s *sorter) partition(low, middle, high int) int {
	const errOrder = "invalid order function for sorting"
	pivot, up, down := s.t.Item(middle), low, high-1
	for s.swap(middle, down); ; s.swap(up, down) {
		for up++; s.less(s.t.Item(up), pivot); up++ {
			if up > high {
				s.l.Raise(errOrder)
			}
		}
		for down--; s.less(pivot, s.t.Item(down)); down-- {
			if down < low {
				s.l.Raise(errOrder)
			}
		}
		if down < up {
			s.swap(high-1, up)
			return up
		}
	}
}
