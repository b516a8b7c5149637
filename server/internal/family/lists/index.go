package lists

import (
	"bytes"
	"math"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/value/list"
)

// resolve turns an index that may count from the tail into one from the head.
func resolve(index int64, length int) (i int, inRange bool) {
	if index < 0 {
		index += int64(length)
	}
	return int(index), 0 <= index && index < int64(length)
}

// span is the two indexes of LRANGE and LTRIM, both included.
type span struct{ start, stop int64 }

func parseSpan(c *command.Call) (s span, ok bool) {
	if s.start, ok = c.Int(c.Args[2]); ok {
		s.stop, ok = c.Int(c.Args[3])
	}
	return s, ok
}

// within returns the first index and the number of elements that s covers in a list.
func (s span) within(length int) (first, n int) {
	first, _ = resolve(s.start, length)
	last, _ := resolve(s.stop, length)
	first, last = max(first, 0), min(last, length-1)
	if first > last {
		return 0, 0
	}
	return first, last - first + 1
}

func llen(c *command.Call) {
	if l, ok := openToRead(c, c.Args[1]); ok {
		c.Out.Int(int64(l.Len()))
		l.Release()
	}
}

func lindex(c *command.Call) {
	l, ok := openToRead(c, c.Args[1])
	if !ok {
		return
	}
	defer l.Release()
	var index int64
	if l.Len() > 0 {
		if index, ok = c.Int(c.Args[2]); !ok {
			return
		}
	}
	if i, inRange := resolve(index, l.Len()); inRange {
		it := l.Walk(i, list.Tail)
		c.Out.Bulk(it.Next())
	} else {
		c.Out.Null()
	}
}

func lrange(c *command.Call) {
	s, ok := parseSpan(c)
	if !ok {
		return
	}
	l, ok := openToRead(c, c.Args[1])
	if !ok {
		return
	}
	defer l.Release()
	if first, n := s.within(l.Len()); n > 0 {
		replyElements(c, l.Walk(first, list.Tail), n)
	} else {
		c.Out.Array(0)
	}
}

func ltrim(c *command.Call) {
	s, ok := parseSpan(c)
	if !ok {
		return
	}
	h, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	defer h.Release()
	switch first, n := s.within(h.Len()); {
	case n < h.Len():
		h.Drop(list.Head, first)
		h.Drop(list.Tail, h.Len()-n)
		h.commit(c, "ltrim")
	case n > 0: // nothing to log, but Redis announces it all the same
		c.Host.Touched(c.DB, h.key)
		c.Notify(h.key, command.ListEvents, "ltrim")
	}
	c.Out.OK()
}

func lset(c *command.Call) {
	h, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	defer h.Release()
	if h.Len() == 0 {
		c.Out.Error(command.ErrNoSuchKey)
		return
	}
	index, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	i, inRange := resolve(index, h.Len())
	if !inRange {
		c.Out.Error("ERR index out of range")
		return
	}
	h.Set(i, c.Args[3])
	h.commit(c, "lset")
	c.Out.OK()
}

func linsert(c *command.Call) {
	after := command.Is(c.Args[2], "AFTER")
	if !after && !command.Is(c.Args[2], "BEFORE") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	h, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	defer h.Release()
	if h.Len() == 0 {
		c.Out.Int(0)
		return
	}
	i, it := 0, h.WalkFrom(list.Head)
	for !bytes.Equal(it.Next(), c.Args[3]) {
		if i++; i == h.Len() {
			c.Out.Int(-1)
			return
		}
	}
	if after {
		i++
	}
	h.Insert(i, c.Args[4])
	h.commit(c, "linsert")
	c.Out.Int(int64(h.Len()))
}

func lrem(c *command.Call) {
	limit, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	h, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	defer h.Release()
	from := list.Head
	if limit < 0 {
		from, limit = list.Tail, -limit
	}
	if limit <= 0 { // zero, or the one negative number that has no opposite
		limit = math.MaxInt64
	}
	removed := h.Remove(c.Args[3], from, int(limit))
	if removed > 0 {
		h.commit(c, "lrem")
	}
	c.Out.Int(int64(removed))
}

// search is the options of LPOS. Zero for count or maxLen means no limit.
type search struct {
	rank, count, maxLen int64
	counted             bool
}

func parseSearch(c *command.Call) (s search, ok bool) {
	s = search{rank: 1, count: 1}
	for args := c.Args[3:]; len(args) > 0; args = args[2:] {
		switch paired := len(args) > 1; {
		case paired && command.Is(args[0], "RANK"):
			s.rank, ok = parseRank(c, args[1])
		case paired && command.Is(args[0], "COUNT"):
			s.count, ok = c.IntIn(args[1], 0, math.MaxInt64, "ERR COUNT can't be negative")
			s.counted = true
		case paired && command.Is(args[0], "MAXLEN"):
			s.maxLen, ok = c.IntIn(args[1], 0, math.MaxInt64, "ERR MAXLEN can't be negative")
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
		if !ok {
			return s, false
		}
	}
	return s, true
}

func parseRank(c *command.Call, arg []byte) (rank int64, ok bool) {
	rank, ok = c.IntBetween(arg, -math.MaxInt64, math.MaxInt64,
		"ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	if ok && rank == 0 {
		c.Out.Error("ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
			"or use negative to start from the end of the list")
	}
	return rank, rank != 0
}

func lpos(c *command.Call) {
	s, ok := parseSearch(c)
	if !ok {
		return
	}
	l, ok := openToRead(c, c.Args[1])
	if !ok {
		return
	}
	defer l.Release()
	mark, found := c.Out.Begin(), 0
	if l.Len() > 0 {
		found = s.replyIndexes(c, l, c.Args[2])
	}
	if s.counted {
		c.Out.End(mark, resp.Array, found)
	} else if found == 0 {
		c.Out.Null()
	}
}

func (s search) replyIndexes(c *command.Call, l *list.List, elem []byte) (found int) {
	from, skip := list.Head, s.rank-1
	if s.rank < 0 {
		from, skip = list.Tail, -s.rank-1
	}
	length := int64(l.Len())
	reach := length
	if s.maxLen > 0 {
		reach = min(reach, s.maxLen)
	}
	it := l.WalkFrom(from)
	for i := range reach {
		if !bytes.Equal(it.Next(), elem) {
			continue
		}
		if skip--; skip >= 0 {
			continue
		}
		if from == list.Tail {
			i = length - 1 - i
		}
		c.Out.Int(i)
		if found++; int64(found) == s.count {
			break
		}
	}
	return found
}
