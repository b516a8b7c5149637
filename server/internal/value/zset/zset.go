// Package zset is the sorted set: packed while it is small, then a table and a
// counted tree. Members are ordered by score, then by their bytes. A score is
// never NaN.
package zset

import (
	"iter"

	"picket/server/internal/value/packed"
	"picket/server/internal/value/table"
)

// ZSet is a short-lived handle on a sorted set in either form. After a change,
// store its Value. Members that it returns
// are valid until the set next changes.
type ZSet struct {
	list  packed.List
	large *Large
}

// Len returns the number of members.
func (z *ZSet) Len() int {
	if z.large != nil {
		return z.large.Len()
	}
	return z.list.Count()
}

// Expect goes to the large form at once if count members are about to be added
// and that alone is too many to pack.
func (z *ZSet) Expect(count int, limits packed.Limits) {
	if z.large == nil && count > limits.Entries {
		z.enlarge()
	}
}

// WarmBatch is how many members Warm looks at.
const WarmBatch = table.WarmBatch

// Warm prepares for the use of the first members among every step-th argument.
func (z *ZSet) Warm(args [][]byte, step int) {
	if z.large != nil {
		z.large.members.Warm(args, step)
	}
}

func (z *ZSet) enlarge() {
	large := new(Large)
	z.ascendPacked(0, z.Len(), func(member []byte, score float64) bool {
		large.Put(member, score)
		return true
	})
	*z = ZSet{large: large}
}

// Score returns a member's score.
func (z *ZSet) Score(member []byte) (score float64, found bool) {
	if z.large != nil {
		return z.large.Score(member)
	}
	pos, found := z.list.Find(member, stride)
	if found {
		_, score, _ = z.itemAt(pos)
	}
	return score, found
}

// Put adds a member or moves it, and returns the score that it had.
func (z *ZSet) Put(member []byte, score float64, limits packed.Limits) (old float64, existed bool) {
	if z.large != nil {
		return z.large.Put(member, score)
	}
	pos, existed := z.list.Find(member, stride)
	if existed {
		var next int
		if _, old, next = z.itemAt(pos); old == score {
			return old, true
		}
		z.list.Splice(pos, next, -1)
	} else if !z.list.Allows(limits, z.Len()+1, len(member)) {
		z.enlarge()
		return z.large.Put(member, score)
	}
	z.insertPacked(packed.Start, member, score)
	return old, existed
}

// Remove deletes a member, and reports whether it was there.
func (z *ZSet) Remove(member []byte) bool {
	if z.large != nil {
		return z.large.Remove(member)
	}
	pos, found := z.list.Find(member, stride)
	if found {
		z.list.Splice(pos, z.list.Skip(pos, stride), -1)
	}
	return found
}

// RemoveRange deletes the ranks [from, to).
func (z *ZSet) RemoveRange(from, to int) {
	if z.large != nil {
		z.large.removeRange(from, to)
		return
	}
	start := z.list.Skip(packed.Start, from*stride)
	z.list.Splice(start, z.list.Skip(start, (to-from)*stride), from-to)
}

// Rank returns how many members come before this one, and its score.
func (z *ZSet) Rank(member []byte) (rank int, score float64, found bool) {
	if z.large != nil {
		return z.large.rank(member)
	}
	rank = z.countPacked(func(other []byte, otherScore float64) bool {
		score = otherScore
		return string(other) != string(member)
	})
	if rank == z.Len() {
		return 0, 0, false
	}
	return rank, score, true
}

// CountBelow returns how many members score less than score, or as much if orEqual.
func (z *ZSet) CountBelow(score float64, orEqual bool) int {
	if z.large != nil {
		return z.large.CountBelow(score, orEqual)
	}
	return z.countPacked(func(_ []byte, other float64) bool { return scoreBelow(other, score, orEqual) })
}

// CountBelowName is CountBelow by member name. It has a meaning only where all
// scores are equal; otherwise it returns some number from 0 to Len.
func (z *ZSet) CountBelowName(name []byte, orEqual bool) int {
	if z.large != nil {
		return z.large.countBelowName(name, orEqual)
	}
	return z.countPacked(func(other []byte, _ float64) bool { return nameBelow(other, name, orEqual) })
}

// Range yields the ranks [from, to), highest first if reverse.
func (z *ZSet) Range(from, to int, reverse bool) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) { z.walk(from, to, reverse, yield) }
}

// All yields every member, lowest first.
func (z *ZSet) All() iter.Seq2[[]byte, float64] { return z.Range(0, z.Len(), false) }

func (z *ZSet) walk(from, to int, reverse bool, yield func([]byte, float64) bool) {
	switch {
	case z.large != nil && reverse:
		z.large.descend(from, to, yield)
	case z.large != nil:
		z.large.ascend(from, to, yield)
	case reverse:
		z.descendPacked(from, to, yield)
	default:
		z.ascendPacked(from, to, yield)
	}
}

// Numbered returns a function that gives member number i, of 0 to Len-1, in
// constant time. The numbering is arbitrary.
func (z *ZSet) Numbered() func(i int) (member []byte, score float64) {
	view := *z
	if view.large != nil {
		return func(i int) ([]byte, float64) {
			t := view.large.targetOf(i)
			return t.member, t.score
		}
	}
	positions := view.list.AppendPositions(make([]int32, 0, view.Len()), stride)
	return func(i int) ([]byte, float64) {
		member, score, _ := view.itemAt(int(positions[i]))
		return member, score
	}
}

// Scan is table.Table's Scan. A packed set is visited whole.
func (z *ZSet) Scan(cursor uint64, count int, visit func(member []byte, score float64)) uint64 {
	if z.large != nil {
		return z.large.members.Scan(cursor, count, func(member, score []byte) { visit(member, scoreFrom(score)) })
	}
	for member, score := range z.All() {
		visit(member, score)
	}
	return 0
}
