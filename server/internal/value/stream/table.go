package stream

import (
	"slices"
	"sort"
)

const (
	pageRows  = 128
	pageBytes = 32
)

// table is an ordered map from ID to a pointer-free V, in copy-on-write pages.
type table[V any] struct {
	pages    []page[V] // none is empty
	count    int
	capacity int // rows allocated
}

type page[V any] struct {
	rows   []row[V]
	shared bool
}

type row[V any] struct {
	value V // first, because Go pads a struct that ends in an empty field
	id    ID
}

func (t *table[V]) bytes(rowBytes int) int { return t.capacity*rowBytes + len(t.pages)*pageBytes }

func (t *table[V]) clone() table[V] {
	for i := range t.pages {
		t.pages[i].shared = true
	}
	return table[V]{pages: slices.Clone(t.pages), count: t.count, capacity: t.capacity}
}

// seek finds the first row at or after id. If there is none, p is len(t.pages).
func (t *table[V]) seek(id ID) (p, r int, exact bool) {
	p = sort.Search(len(t.pages), func(i int) bool {
		rows := t.pages[i].rows
		return !rows[len(rows)-1].id.Less(id)
	})
	if p == len(t.pages) {
		return p, 0, false
	}
	rows := t.pages[p].rows
	r = sort.Search(len(rows), func(i int) bool { return !rows[i].id.Less(id) })
	return p, r, rows[r].id == id
}

func (t *table[V]) get(id ID) (value V, ok bool) {
	if p, r, exact := t.seek(id); exact {
		return t.pages[p].rows[r].value, true
	}
	return value, false
}

func (t *table[V]) put(id ID, value V) {
	p, r, exact := t.seek(id)
	if exact {
		t.own(p).rows[r].value = value
		return
	}
	p, r = t.makeRoom(p, r)
	pg := t.own(p)
	if len(pg.rows) == cap(pg.rows) {
		t.reallocate(pg, min(max(2*len(pg.rows), 1), pageRows))
	}
	pg.rows = slices.Insert(pg.rows, r, row[V]{value, id})
	t.count++
}

// makeRoom turns the result of seek into a place in a page that is not full.
func (t *table[V]) makeRoom(p, r int) (int, int) {
	if p == len(t.pages) {
		if p > 0 && len(t.pages[p-1].rows) < pageRows {
			return p - 1, len(t.pages[p-1].rows)
		}
		t.pages = append(t.pages, page[V]{})
		return p, 0
	}
	if len(t.pages[p].rows) < pageRows {
		return p, r
	}
	const half = pageRows / 2
	upper := page[V]{rows: append(make([]row[V], 0, half), t.pages[p].rows[half:]...)}
	t.capacity += half
	t.pages[p].rows = t.pages[p].rows[:half]
	t.pages = slices.Insert(t.pages, p+1, upper)
	if r > half {
		return p + 1, r - half
	}
	return p, r
}

func (t *table[V]) delete(id ID) (value V, ok bool) {
	p, r, exact := t.seek(id)
	if !exact {
		return value, false
	}
	value = t.pages[p].rows[r].value
	t.count--
	if len(t.pages[p].rows) == 1 {
		t.capacity -= cap(t.pages[p].rows)
		t.pages = removeAt(t.pages, p)
		return value, true
	}
	pg := t.own(p)
	pg.rows = slices.Delete(pg.rows, r, r+1)
	if len(pg.rows) <= cap(pg.rows)/8 {
		t.reallocate(pg, 2*len(pg.rows))
	}
	return value, true
}

func (t *table[V]) own(p int) *page[V] {
	pg := &t.pages[p]
	if pg.shared {
		t.reallocate(pg, cap(pg.rows))
	}
	return pg
}

func (t *table[V]) reallocate(pg *page[V], capacity int) {
	t.capacity += capacity - cap(pg.rows)
	*pg = page[V]{rows: append(make([]row[V], 0, capacity), pg.rows...)}
}

// ascend calls yield for each row from start on, until it returns false. The table does not change meanwhile.
func (t *table[V]) ascend(start ID, yield func(ID, V) bool) {
	for p, r, _ := t.seek(start); p < len(t.pages); p, r = p+1, 0 {
		for _, row := range t.pages[p].rows[r:] {
			if !yield(row.id, row.value) {
				return
			}
		}
	}
}

// bounds returns the least and greatest ID of a table that is not empty.
func (t *table[V]) bounds() (first, last ID) {
	rows := t.pages[len(t.pages)-1].rows
	return t.pages[0].rows[0].id, rows[len(rows)-1].id
}
