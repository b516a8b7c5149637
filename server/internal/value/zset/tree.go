package zset

import (
	"bytes"
	"unsafe"

	"picket/server/internal/value/table"
)

const (
	// fanout makes a node fill one of the allocator's size classes.
	fanout = 61
	// A node with fewer items than this is merged with a neighbour, or fed by it.
	minFill = fanout / 3

	nodeSize   = int(unsafe.Sizeof(node{}))
	branchSize = int(unsafe.Sizeof(branch{}))
)

// node is a node of a counted B+ tree. A leaf's items are members, as their
// score and their number in the table. An inner node's item i is a copy of the
// first item under child i: always exact, since a stale number would name some
// other member.
type node struct {
	branch *branch // nil in a leaf; first, so that the collector reads no further
	owner  table.Owner
	n      int
	scores [fanout]float64
	ids    [fanout]uint32
}

type branch struct {
	children [fanout]*node
	counts   [fanout]uint32 // members under each child
}

// item is one position of a node; child and count are unused in a leaf.
type item struct {
	score float64
	id    uint32
	count uint32
	child *node
}

// target is a place in the order: the member with this score and name. id is its
// number, which saves reading names when the search meets the member itself.
type target struct {
	score  float64
	member []byte
	id     uint32
}

func (n *node) size() int {
	if n.branch == nil {
		return nodeSize
	}
	return nodeSize + branchSize
}

// countBefore returns the number of members under the first i items.
func (n *node) countBefore(i int) int {
	if n.branch == nil {
		return i
	}
	total := 0
	for _, count := range n.branch.counts[:i] {
		total += int(count)
	}
	return total
}

// summary is the item that stands for n in its parent.
func (n *node) summary() item {
	return item{score: n.scores[0], id: n.ids[0], count: uint32(n.countBefore(n.n)), child: n}
}

func (n *node) set(i int, it item) {
	n.scores[i], n.ids[i] = it.score, it.id
	if n.branch != nil {
		n.branch.children[i], n.branch.counts[i] = it.child, it.count
	}
}

func (n *node) refreshFirst(i int) {
	child := n.branch.children[i]
	n.scores[i], n.ids[i] = child.scores[0], child.ids[0]
}

// copyItems copies src's items [from, to) to dst at position at.
func copyItems(dst *node, at int, src *node, from, to int) {
	copy(dst.scores[at:], src.scores[from:to])
	copy(dst.ids[at:], src.ids[from:to])
	if src.branch != nil {
		copy(dst.branch.children[at:], src.branch.children[from:to])
		copy(dst.branch.counts[at:], src.branch.counts[from:to])
	}
}

func (n *node) insert(i int, it item) {
	copyItems(n, i+1, n, i, n.n)
	n.set(i, it)
	n.n++
}

func (n *node) cut(from, to int) {
	copyItems(n, from, n, to, n.n)
	left := n.n - (to - from)
	if n.branch != nil {
		clear(n.branch.children[left:n.n])
	}
	n.n = left
}

// shift moves items between neighbours until left has keep of them.
func shift(left, right *node, keep int) {
	if moved := keep - left.n; moved >= 0 {
		copyItems(left, left.n, right, 0, moved)
		left.n = keep
		right.cut(0, moved)
		return
	}
	moved := left.n - keep
	copyItems(right, moved, right, 0, right.n)
	copyItems(right, 0, left, keep, left.n)
	right.n += moved
	left.cut(keep, left.n)
}

func (z *Large) newNode(inner bool) *node {
	n := &node{owner: z.owner}
	if inner {
		n.branch = new(branch)
	}
	z.treeBytes += n.size()
	return n
}

// writable replaces *link with a copy, if a clone may be reading it.
func (z *Large) writable(link **node) *node {
	if n := *link; n.owner != z.owner {
		own := *n
		own.owner = z.owner
		if n.branch != nil {
			children := *n.branch
			own.branch = &children
		}
		*link = &own
	}
	return *link
}

// upTo returns how many of n's items are at or before t.
func (z *Large) upTo(n *node, t *target) int {
	low, high := 0, n.n
	for low < high {
		mid := int(uint(low+high) / 2)
		score := n.scores[mid]
		if score == t.score && n.ids[mid] == t.id {
			return mid + 1
		}
		if score < t.score || score == t.score && bytes.Compare(z.members.Key(int(n.ids[mid])), t.member) < 0 {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

// ends tells whether a node is the first or the last of its level.
type ends struct{ first, last bool }

func (z *Large) link(t *target) {
	if z.root == nil {
		z.root = z.newNode(false)
	}
	if right := z.insertUnder(z.writable(&z.root), t, ends{true, true}); right != nil {
		root := z.newNode(true)
		root.insert(0, z.root.summary())
		root.insert(1, right.summary())
		z.root = root
	}
}

// insertUnder returns n's new right neighbour if n had to split.
func (z *Large) insertUnder(n *node, t *target, at ends) *node {
	i := z.upTo(n, t)
	if n.branch == nil {
		return z.insertItem(n, i, item{score: t.score, id: t.id}, at)
	}
	i = max(i-1, 0)
	child := z.writable(&n.branch.children[i])
	right := z.insertUnder(child, t, ends{at.first && i == 0, at.last && i == n.n-1})
	if right != nil {
		n.set(i, child.summary())
		return z.insertItem(n, i+1, right.summary(), ends{})
	}
	n.branch.counts[i]++
	n.refreshFirst(i)
	return nil
}

func (z *Large) insertItem(n *node, i int, it item, at ends) *node {
	if n.n < fanout {
		n.insert(i, it)
		return nil
	}
	// Scores that only rise or only fall, such as times, leave full leaves behind.
	keep := fanout / 2
	if at.last && i == fanout {
		keep = fanout
	} else if at.first && i == 0 {
		keep = 0
	}
	right := z.newNode(n.branch != nil)
	shift(n, right, keep)
	if i <= keep && keep < fanout {
		n.insert(i, it)
	} else {
		right.insert(i-keep, it)
	}
	return right
}

func (z *Large) unlink(t *target) {
	z.removeUnder(z.writable(&z.root), t)
	if root := z.root; root.branch != nil && root.n == 1 {
		z.root = root.branch.children[0]
		z.treeBytes -= root.size()
	}
}

func (z *Large) removeUnder(n *node, t *target) {
	i := z.upTo(n, t) - 1
	if n.branch == nil {
		n.cut(i, i+1)
		return
	}
	child := z.writable(&n.branch.children[i])
	z.removeUnder(child, t)
	n.branch.counts[i]--
	if child.n < minFill {
		z.rebalance(n, max(i-1, 0))
	} else {
		n.refreshFirst(i)
	}
}

// rebalance merges children i and i+1 of n, or shares their items evenly.
func (z *Large) rebalance(n *node, i int) {
	left, right := z.writable(&n.branch.children[i]), z.writable(&n.branch.children[i+1])
	if total := left.n + right.n; total < fanout {
		shift(left, right, total)
		n.cut(i+1, i+2)
		z.treeBytes -= right.size()
	} else {
		shift(left, right, total/2)
		n.set(i+1, right.summary())
	}
	n.set(i, left.summary())
}

// renumber records that the member at t now has number id.
func (z *Large) renumber(t *target, id uint32) {
	for n := z.writable(&z.root); ; {
		i := z.upTo(n, t) - 1
		if n.ids[i] == t.id {
			n.ids[i] = id
		}
		if n.branch == nil {
			return
		}
		n = z.writable(&n.branch.children[i])
	}
}

// countWhile returns the length of the prefix of the order that satisfies
// inPrefix, which is given a node and returns the length of its part of it.
func (z *Large) countWhile(inPrefix func(n *node) int) int {
	rank := 0
	for n := z.root; n != nil; {
		i := inPrefix(n)
		if n.branch == nil || i == 0 {
			return rank + i
		}
		rank += n.countBefore(i - 1)
		n = n.branch.children[i-1]
	}
	return 0
}

// leafAt returns the leaf that holds a rank, and the position in it.
func (z *Large) leafAt(rank int) (*node, int) {
	n := z.root
	for n.branch != nil {
		i := 0
		for ; rank >= int(n.branch.counts[i]); i++ {
			rank -= int(n.branch.counts[i])
		}
		n = n.branch.children[i]
	}
	return n, rank
}
