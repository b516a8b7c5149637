// Package sort is SORT and SORT_RO.
package sort

import (
	"bytes"
	"cmp"
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/list"
	"picket/server/internal/value/set"
	"picket/server/internal/value/zset"
)

// Commands returns the family's commands.
func Commands() []*command.Spec {
	const (
		categories  = "-keyspace set sortedset list dangerous"
		differences = "ALPHA compares bytes, whatever the locale."
	)
	return command.InGroup("generic",
		&command.Spec{
			Name: "sort", Arity: -2, Flags: command.Write | command.DenyOOM | command.MovableKeys, Categories: categories,
			Keys: command.FirstKey(command.Reads), FindKeys: findKeys, Run: func(c *command.Call) { run(c, true) },
			Summary: "Sorts a list, set or sorted set, and returns or stores the result.", Differences: differences,
		},
		&command.Spec{
			Name: "sort_ro", Arity: -2, Flags: command.ReadOnly | command.MovableKeys, Categories: categories,
			Keys: command.FirstKey(command.Reads), Run: func(c *command.Call) { run(c, false) },
			Summary: "Returns the elements of a list, set or sorted set, sorted.", Differences: differences,
		},
	)
}

// item is an element with what it is sorted by: a number, or with ALPHA a text,
// which is nil where BY finds nothing.
type item struct {
	element []byte
	number  float64
	text    []byte
	index   int
}

// arena keeps copies of short strings in few allocations.
type arena []byte

func (a *arena) keep(b []byte) []byte {
	const largestBlock = 64 << 10
	if *a == nil || len(b) > cap(*a)-len(*a) {
		*a = make([]byte, 0, len(b)+min(2*cap(*a), largestBlock))
	}
	*a = append(*a, b...)
	return (*a)[len(*a)-len(b):]
}

func run(c *command.Call, mayStore bool) {
	var s request
	if !s.parse(c, mayStore) {
		return
	}
	v := c.Lookup(c.Args[1])
	if v.Exists() && v.Type != keyspace.List && v.Type != keyspace.Set && v.Type != keyspace.ZSet {
		c.Out.Error(command.ErrWrongType)
		return
	}
	if s.unsorted && v.Type == keyspace.Set {
		// A set has no order, and what is stored or given to a script must be repeatable.
		if s.storing || c.InScript {
			s.unsorted, s.alpha, s.by = false, true, pattern{}
		} else {
			s.descending = false
		}
	}
	items, ok := s.arrange(c, v)
	if !ok {
		return
	}
	if len(s.gets) == 0 {
		s.gets = []pattern{{itself: true}}
	}
	if s.storing {
		s.store(c, items)
	} else {
		s.reply(c, items)
	}
}

// window applies LIMIT to length elements.
func (s *request) window(length int) (from, to int) {
	from = int(min(max(s.offset, 0), int64(length)))
	if s.count < 0 || s.count > int64(length-from) {
		return from, length
	}
	return from, from + int(s.count)
}

// arrange returns the elements that LIMIT selects, in order. If ok is false, it has replied.
func (s *request) arrange(c *command.Call, v keyspace.Value) (items []item, ok bool) {
	length := lengthOf(v)
	from, to := s.window(length)
	switch {
	case s.unsorted && s.descending:
		items = elements(v, length-to, length-from)
		slices.Reverse(items)
		return items, true
	case s.unsorted:
		return elements(v, from, to), true
	}
	items = elements(v, 0, length)
	if !s.weigh(c, items) {
		c.Out.Error("ERR One or more scores can't be converted into double")
		return nil, false
	}
	slices.SortFunc(items, s.compare)
	return items[from:to], true
}

func lengthOf(v keyspace.Value) int {
	switch v.Type {
	case keyspace.Set:
		members := set.Open(v, nil)
		return members.Len()
	case keyspace.ZSet:
		members := zset.Open(v, nil)
		return members.Len()
	}
	l := list.Open(v)
	defer l.Release()
	return l.Len()
}

// elements copies the positions [from, to) of a collection.
func elements(v keyspace.Value, from, to int) []item {
	items := make([]item, 0, to-from)
	var copies arena
	add := func(element []byte) { items = append(items, item{element: copies.keep(element), index: len(items)}) }
	switch {
	case from == to:
	case v.Type == keyspace.Set:
		members := set.Open(v, nil)
		numbered := members.Numbered()
		for i := from; i < to; i++ {
			add(numbered(i))
		}
	case v.Type == keyspace.ZSet:
		members := zset.Open(v, nil)
		for member := range members.Range(from, to, false) {
			add(member)
		}
	default:
		l := list.Open(v)
		defer l.Release()
		walk := l.Walk(from, list.Tail)
		for range to - from {
			add(walk.Next())
		}
	}
	return items
}

// weigh fills in what each item is sorted by, and reports whether all that should be numbers are.
func (s *request) weigh(c *command.Call, items []item) bool {
	var copies arena
	for i := range items {
		weight, found := items[i].element, true
		if s.by.hasStar {
			weight, found = s.lookup(c, s.by, weight)
		}
		switch {
		case !found:
		case s.alpha && s.by.hasStar:
			items[i].text = copies.keep(weight)
		case s.alpha:
			items[i].text = weight
		default:
			number, inRange, ok := collection.LooseFloat(weight)
			if !ok || !inRange {
				return false
			}
			items[i].number = number
		}
	}
	return true
}

func (s *request) compare(a, b item) int {
	var order int
	switch {
	case !s.alpha && a.number != b.number:
		order = cmp.Compare(a.number, b.number)
	case !s.alpha:
		order = bytes.Compare(a.element, b.element)
	case a.text == nil && b.text != nil:
		order = -1
	case a.text != nil && b.text == nil:
		order = 1
	default:
		order = bytes.Compare(a.text, b.text)
	}
	if s.descending {
		order = -order
	}
	return cmp.Or(order, a.index-b.index)
}

func (s *request) reply(c *command.Call, items []item) {
	c.Out.Array(len(items) * len(s.gets))
	for _, it := range items {
		for _, get := range s.gets {
			if value, found := s.lookup(c, get, it.element); found {
				c.Out.Bulk(value)
			} else {
				c.Out.Null()
			}
		}
	}
}

func (s *request) store(c *command.Call, items []item) {
	result := list.View(nil)
	defer result.Release()
	for _, it := range items {
		for _, get := range s.gets {
			value, found := s.lookup(c, get, it.element)
			if !found {
				value = nil
			}
			result.Push(list.Tail, value)
		}
	}
	var v keyspace.Value
	if result.Len() > 0 {
		v = result.Value(c.Limits.ListMaxSize, &c.Scratch)
	}
	collection.Replace(c, s.target, v, result.Len(), command.ListEvents, "sortstore")

	// Equal texts stay in the source's order, which on a replica may be another.
	if s.alpha && s.by.hasStar && result.Len() > 0 {
		c.Emit("DEL").Arg(s.target).End()
		walk := result.WalkFrom(list.Head)
		collection.EmitEach(c, "RPUSH", s.target, result.Len(), func(effect *command.Effect, _ int) { effect.Arg(walk.Next()) })
	}
}
