package list

import (
	"bytes"

	"picket/server/internal/value/frame"
)

// Set replaces element index, 0 <= index < Len.
func (l *List) Set(index int, elem []byte) {
	l.splice(index, 1, elem)
}

// Insert adds elem so that it becomes element index, 0 <= index <= Len.
func (l *List) Insert(index int, elem []byte) {
	switch index {
	case 0:
		l.Push(Head, elem)
	case l.count:
		l.Push(Tail, elem)
	default:
		l.splice(index, 0, elem)
	}
}

// splice puts elem in place of the zero or one elements at index.
func (l *List) splice(index, replaced int, elem []byte) {
	i, within := l.locate(index)
	old := l.chunks.at(i)
	from, to := old.offset(within), old.offset(within+replaced)
	size := frame.Size(len(elem))
	if !old.shared && to-from == size {
		frame.Append(old.buf[:from], elem)
		return
	}
	left, right := old.buf[old.lo:from], old.buf[to:old.hi]
	rightCount := old.count - within - replaced

	if total := len(left) + size + len(right); total <= fullChunk {
		whole := l.innerChunk(total)
		whole.extend(left, within)
		whole.push(Tail, elem, size)
		whole.extend(right, rightCount)
		l.replaceChunk(i, whole)
		return
	}

	middle := l.innerChunk(size)
	middle.push(Tail, elem, size)
	before, after := l.copyRun(left, within), l.copyRun(right, rightCount)
	l.replaceChunk(i, middle)
	if after.count > 0 {
		l.insertChunk(i+1, after)
	}
	if before.count > 0 {
		l.insertChunk(i, before)
	}
	const pieces = 3
	for j := i + pieces - 1; j >= i-1; j-- {
		l.mergeWithNext(j)
	}
}

// Remove deletes up to limit elements that equal elem, starting from one end, and returns how many.
func (l *List) Remove(elem []byte, from End, limit int) (removed int) {
	// passed counts the chunks, from that end, that have been searched.
	for passed := 0; passed < l.chunks.n && removed < limit; passed++ {
		i := passed
		if from == Tail {
			i = l.chunks.n - 1 - passed
		}
		matches := l.chunks.at(i).matches(elem)
		if matches == 0 {
			continue
		}
		n := min(matches, limit-removed)
		removed += n
		spared := 0
		if from == Tail {
			spared = matches - n
		}
		if n == l.chunks.at(i).count {
			l.removeChunk(i)
			passed--
			continue
		}
		l.filterChunk(i, elem, spared, n)
		if from == Head && l.mergeWithNext(i-1) || from == Tail && l.mergeWithNext(i) {
			passed--
		}
	}
	return removed
}

func (c *chunk) matches(elem []byte) (n int) {
	for run := c.run(); len(run) > 0; {
		var candidate []byte
		if candidate, run = frame.First(run); bytes.Equal(candidate, elem) {
			n++
		}
	}
	return n
}

// filterChunk rewrites chunk i without the n copies of elem that follow the first spared ones.
func (l *List) filterChunk(i int, elem []byte, spared, n int) {
	old := l.chunks.at(i)
	kept := l.innerChunk(old.size() - n*frame.Size(len(elem)))
	kept.count = old.count - n
	pending := old.run() // starts at the first frame that is neither copied nor removed
	for run := pending; n > 0; {
		candidate, rest := frame.First(run)
		if bytes.Equal(candidate, elem) {
			if spared--; spared < 0 {
				kept.extend(pending[:len(pending)-len(run)], 0)
				pending = rest
				n--
			}
		}
		run = rest
	}
	kept.extend(pending, 0)
	l.replaceChunk(i, kept)
}

// mergeWithNext joins chunks i and i+1 if both exist and fit in one, so that edits leave no crumbs.
func (l *List) mergeWithNext(i int) bool {
	if i < 0 || i+1 >= l.chunks.n {
		return false
	}
	first, second := l.chunks.at(i), l.chunks.at(i+1)
	if first.size()+second.size() > fullChunk {
		return false
	}
	joined := l.innerChunk(first.size() + second.size())
	joined.extend(first.run(), first.count)
	joined.extend(second.run(), second.count)
	l.replaceChunk(i, joined)
	l.removeChunk(i + 1)
	return true
}

// innerChunk returns an empty chunk for size bytes that nothing is expected to be pushed into.
func (l *List) innerChunk(size int) chunk {
	if l.view || size > fullChunk-fullChunk/8 {
		return roomyChunk(size)
	}
	return tightChunk(size)
}

func (l *List) copyRun(run []byte, count int) chunk {
	if count == 0 {
		return chunk{}
	}
	c := l.innerChunk(len(run))
	c.extend(run, count)
	return c
}
