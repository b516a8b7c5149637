package zset

import (
	"bytes"
	"encoding/binary"
	"math"
	"sort"
	"unsafe"

	"picket/server/internal/value/table"
)

// Large is a sorted set of any size. Each member is stored once, in a table
// that maps it to its score; a tree keeps the members' numbers in order.
// The zero value is empty.
type Large struct {
	members   table.Table
	root      *node
	owner     table.Owner
	treeBytes int
}

func scoreBytes(score float64) (b [8]byte) {
	binary.LittleEndian.PutUint64(b[:], math.Float64bits(score))
	return b
}

func scoreFrom(b []byte) float64 { return math.Float64frombits(binary.LittleEndian.Uint64(b)) }

// Copy returns an independent set that shares chunks with z.
func (z *Large) Copy() *Large {
	z.owner = table.NewOwner()
	return &Large{members: z.members.Clone(), root: z.root, owner: table.NewOwner(), treeBytes: z.treeBytes}
}

// MemoryUsage returns the bytes held.
func (z *Large) MemoryUsage() int {
	return int(unsafe.Sizeof(*z)) + z.members.MemoryUsage() + z.treeBytes
}

// Encoding returns Redis's name for a large sorted set.
func (z *Large) Encoding() string { return "skiplist" }

// Len returns the number of members.
func (z *Large) Len() int { return z.members.Len() }

func (z *Large) targetOf(id int) target {
	member, score := z.members.At(id)
	return target{score: scoreFrom(score), member: member, id: uint32(id)}
}

// Score returns a member's score.
func (z *Large) Score(member []byte) (score float64, found bool) {
	id, found := z.members.Find(member)
	if !found {
		return 0, false
	}
	return z.targetOf(id).score, true
}

// Put adds a member or moves it, and returns the score that it had.
func (z *Large) Put(member []byte, score float64) (old float64, existed bool) {
	encoded := scoreBytes(score)
	id, added := z.members.Insert(member, encoded[:])
	if !added {
		was := z.targetOf(id)
		if old = was.score; old == score {
			return old, true
		}
		z.unlink(&was)
		z.members.SetValue(id, encoded[:])
	}
	z.link(&target{score: score, member: member, id: uint32(id)})
	return old, !added
}

// Remove deletes a member, and reports whether it was there.
func (z *Large) Remove(member []byte) bool {
	id, found := z.members.Find(member)
	if found {
		z.removeID(id)
	}
	return found
}

func (z *Large) removeID(id int) {
	gone := z.targetOf(id)
	z.unlink(&gone)
	if last := z.Len() - 1; id != last {
		moved := z.targetOf(last)
		z.renumber(&moved, uint32(id))
	}
	z.members.Remove(id)
}

// AtRank returns the member that has rank members before it.
func (z *Large) AtRank(rank int) (member []byte, score float64) {
	leaf, i := z.leafAt(rank)
	return z.members.Key(int(leaf.ids[i])), leaf.scores[i]
}

// CountBelow returns how many members score less than score, or as much if orEqual.
func (z *Large) CountBelow(score float64, orEqual bool) int {
	return z.countWhile(func(n *node) int {
		return sort.Search(n.n, func(i int) bool { return !scoreBelow(n.scores[i], score, orEqual) })
	})
}

func (z *Large) countBelowName(name []byte, orEqual bool) int {
	return z.countWhile(func(n *node) int {
		return sort.Search(n.n, func(i int) bool { return !nameBelow(z.members.Key(int(n.ids[i])), name, orEqual) })
	})
}

func scoreBelow(score, limit float64, orEqual bool) bool {
	return score < limit || orEqual && score == limit
}

func nameBelow(name, limit []byte, orEqual bool) bool {
	order := bytes.Compare(name, limit)
	return order < 0 || orEqual && order == 0
}

func (z *Large) rank(member []byte) (rank int, score float64, found bool) {
	id, found := z.members.Find(member)
	if !found {
		return 0, 0, false
	}
	t := z.targetOf(id)
	return z.countWhile(func(n *node) int { return z.upTo(n, &t) }) - 1, t.score, true
}

func (z *Large) removeRange(from, to int) {
	if to-from > z.Len()/2 { // it is less work to keep the rest
		var kept Large
		keep := func(member []byte, score float64) bool {
			kept.Put(member, score)
			return true
		}
		z.ascend(0, from, keep)
		z.ascend(to, z.Len(), keep)
		*z = kept
		return
	}
	for range to - from {
		leaf, i := z.leafAt(from)
		z.removeID(int(leaf.ids[i]))
	}
}

func (z *Large) ascend(from, to int, yield func([]byte, float64) bool) {
	for from < to {
		leaf, i := z.leafAt(from)
		z.members.WarmEntries(leaf.ids[i:min(leaf.n, i+to-from)])
		for ; i < leaf.n && from < to; i, from = i+1, from+1 {
			if !yield(z.members.Key(int(leaf.ids[i])), leaf.scores[i]) {
				return
			}
		}
	}
}

func (z *Large) descend(from, to int, yield func([]byte, float64) bool) {
	for from < to {
		leaf, i := z.leafAt(to - 1)
		for ; i >= 0 && from < to; i, to = i-1, to-1 {
			if !yield(z.members.Key(int(leaf.ids[i])), leaf.scores[i]) {
				return
			}
		}
	}
}
