package list

import "picket/rdb"

// Encode writes a list that is not empty.
func (l *List) Encode(w *rdb.Writer) {
	w.BeginList(l.count)
	it := l.WalkFrom(Head)
	for range l.count {
		w.Member(it.Next())
	}
}

// Decode reads the current list. It returns a view if the list should be packed; Release it either way.
func Decode(r *rdb.Reader, maxListpackSize int) (*List, error) {
	l := View(nil)
	for e := range r.Elements() {
		l.Push(Tail, e.Member)
		if l.view && !l.ShouldPack(maxListpackSize) {
			view := l
			l = view.Expand()
			view.Release()
		}
	}
	return l, r.Err()
}
