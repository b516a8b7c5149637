package zsets

import (
	"bytes"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/value/zset"
)

// measure is what the two ends of a range are given in.
type measure uint8

const (
	byRank measure = iota
	byScore
	byName
)

// bound is one end of a range; its measure says which field counts.
type bound struct {
	rank      int64
	score     float64
	name      []byte
	exclusive bool
	// extreme is '-' or '+' for a name before or after all others.
	extreme byte
}

type span struct {
	by       measure
	min, max bound
}

// parseSpan reads a range. If ok is false, it has replied.
func (by measure) parseSpan(c *command.Call, minArg, maxArg []byte) (s span, ok bool) {
	s.by = by
	if s.min, ok = by.parseBound(c, minArg); ok {
		s.max, ok = by.parseBound(c, maxArg)
	}
	return s, ok
}

func (by measure) parseBound(c *command.Call, arg []byte) (b bound, ok bool) {
	switch by {
	case byRank:
		b.rank, ok = c.Int(arg)
	case byScore:
		arg, b.exclusive = bytes.CutPrefix(arg, []byte("("))
		if b.score, _, ok = collection.LooseFloat(arg); !ok {
			c.Out.Error("ERR min or max is not a float")
		}
	case byName:
		if b, ok = parseName(arg); !ok {
			c.Out.Error("ERR min or max not valid string range item")
		}
	}
	return b, ok
}

func parseName(arg []byte) (_ bound, ok bool) {
	switch {
	case len(arg) == 0:
		return bound{}, false
	case arg[0] == '(' || arg[0] == '[':
		return bound{name: arg[1:], exclusive: arg[0] == '('}, true
	}
	return bound{extreme: arg[0]}, (arg[0] == '-' || arg[0] == '+') && (len(arg) == 1 || arg[1] == 0)
}

// ranks returns the span as the ranks [from, to), from <= to. Only ranks are
// counted from an end: scores and names mean the same in either direction.
func (s span) ranks(z *zset.ZSet, countedFrom end) (from, to int) {
	if s.by != byRank {
		from = s.min.countBelow(z, s.by, s.min.exclusive)
		return from, max(from, s.max.countBelow(z, s.by, !s.max.exclusive))
	}
	length := int64(z.Len())
	first, last := s.min.rank, s.max.rank
	if first < 0 {
		first = max(first+length, 0)
	}
	if last < 0 {
		last += length
	}
	if last = min(last, length-1); first > last {
		return 0, 0
	}
	if countedFrom == highest {
		first, last = length-1-last, length-1-first
	}
	return int(first), int(last + 1)
}

func (b bound) countBelow(z *zset.ZSet, by measure, orEqual bool) int {
	switch {
	case by == byScore:
		return z.CountBelow(b.score, orEqual)
	case b.extreme == '-':
		return 0
	case b.extreme == '+':
		return z.Len()
	}
	return z.CountBelowName(b.name, orEqual)
}
