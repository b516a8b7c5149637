package sets

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/set"
	"picket/server/internal/value/table"
)

// operation yields the members of a result. Only a union yields some twice.
type operation func(sets []*set.Set) iter.Seq[[]byte]

func union(sets []*set.Set) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, s := range sets {
			for member := range s.All() {
				if !yield(member) {
					return
				}
			}
		}
	}
}

func intersection(sets []*set.Set) iter.Seq[[]byte] {
	slices.SortStableFunc(sets, func(a, b *set.Set) int { return cmp.Compare(a.Len(), b.Len()) })
	return without(sets[0], func(member []byte) bool {
		return slices.ContainsFunc(sets[1:], func(s *set.Set) bool { return !s.Has(member) })
	})
}

func difference(sets []*set.Set) iter.Seq[[]byte] {
	return without(sets[0], collection.Excluded(sets[1:], sets[0].Len()))
}

func without(s *set.Set, unwanted func(member []byte) bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range s.All() {
			if !unwanted(member) && !yield(member) {
				return
			}
		}
	}
}

func readAll(c *command.Call, keys [][]byte) (sets []*set.Set, ok bool) {
	for _, key := range keys {
		s, ok := read(c, key)
		if !ok {
			return nil, false
		}
		sets = append(sets, &s)
	}
	return sets, true
}

func compute(c *command.Call, op operation, keys [][]byte) (result set.Set, ok bool) {
	sets, ok := readAll(c, keys)
	if !ok {
		return result, false
	}
	result, limits := set.Open(keyspace.Value{}, &c.Scratch), set.LimitsOf(c.Limits)
	for member := range op(sets) {
		result.Add(member, limits)
	}
	return result, true
}

func replying(op operation) func(*command.Call) {
	return func(c *command.Call) {
		if result, ok := compute(c, op, c.Args[1:]); ok {
			replyMembers(c, &result)
		}
	}
}

// sinter skips building the result, since it has no repeats and keeps the smallest set's order.
func sinter(c *command.Call) {
	sets, ok := readAll(c, c.Args[1:])
	if !ok {
		return
	}
	start, count := c.Out.Begin(), 0
	for member := range intersection(sets) {
		c.Out.Bulk(member)
		count++
	}
	c.Out.End(start, resp.Set, count)
}

func storing(op operation) func(*command.Call) {
	return func(c *command.Call) {
		if result, ok := compute(c, op, c.Args[2:]); ok {
			collection.Replace(c, c.Args[1], result.Value(), result.Len(), command.SetEvents, c.Name)
		}
	}
}

// distinct is a union that yields each member once.
func distinct(sets []*set.Set) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var seen table.Table
		for member := range union(sets) {
			if _, added := seen.Insert(member, nil); added && !yield(member) {
				return
			}
		}
	}
}

// count is SINTERCARD, SDIFFCARD and SUNIONCARD.
func (op operation) count(c *command.Call) {
	keyCount, ok := c.IntIn(c.Args[1], 1, math.MaxInt64, "ERR numkeys should be greater than 0")
	if !ok {
		return
	}
	if keyCount > int64(len(c.Args[2:])) {
		c.Out.Error("ERR Number of keys can't be greater than number of args")
		return
	}
	var limit int64
	for options := c.Args[2+keyCount:]; len(options) > 0; options = options[1:] {
		if c.Name == "sunioncard" && command.Is(options[0], "APPROX") {
			continue
		}
		if len(options) < 2 || !command.Is(options[0], "LIMIT") {
			c.Out.Error(command.ErrSyntax)
			return
		}
		options = options[1:]
		if limit, ok = c.IntIn(options[0], 0, math.MaxInt64, "ERR LIMIT can't be negative"); !ok {
			return
		}
	}
	sets, ok := readAll(c, c.Args[2:2+keyCount])
	if !ok {
		return
	}
	var count int64
	for range op(sets) {
		if count++; count == limit {
			break
		}
	}
	c.Out.Int(count)
}
