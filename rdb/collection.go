package rdb

import (
	"iter"
	"math"
	"strconv"
)

// deadlineForm is how a hash stores the deadlines of its fields.
type deadlineForm uint8

const (
	deadlineNone     deadlineForm = iota
	deadlineBefore                // a length before the field; 0 for none
	deadlineRelative              // the same, counted from 1 at the hash's earliest deadline
	deadlineAfter                 // eight bytes after the value; -1 for none
	deadlinePacked                // a third item in the listpack; 0 for none
)

// layout describes a type byte.
type layout struct {
	kind      Kind
	packing   packing // unpacked when elements follow one by one
	quicklist bool    // many packed nodes, not one
	deadlines deadlineForm
	names     nameForm
}

var layouts = [...]layout{
	typeList:                {kind: List},
	typeListZiplist:         {kind: List, packing: ziplist},
	typeQuicklist:           {kind: List, packing: ziplist, quicklist: true},
	typeQuicklist2:          {kind: List, packing: listpack, quicklist: true},
	typeSet:                 {kind: Set},
	typeSetIntset:           {kind: Set, packing: intset},
	typeSetListpack:         {kind: Set, packing: listpack},
	typeSortedSetText:       {kind: SortedSet},
	typeSortedSet:           {kind: SortedSet},
	typeSortedSetZiplist:    {kind: SortedSet, packing: ziplist},
	typeSortedSetListpack:   {kind: SortedSet, packing: listpack},
	typeHash:                {kind: Hash},
	typeHashZipmap:          {kind: Hash, packing: zipmap},
	typeHashZiplist:         {kind: Hash, packing: ziplist},
	typeHashListpack:        {kind: Hash, packing: listpack},
	typeHashExpiryOld:       {kind: Hash, deadlines: deadlineBefore},
	typeHashExpiry:          {kind: Hash, deadlines: deadlineRelative},
	typeListpackExpiryOld:   {kind: Hash, packing: listpack, deadlines: deadlinePacked},
	typeListpackExpiry:      {kind: Hash, packing: listpack, deadlines: deadlinePacked},
	typeTemplate:            {kind: Hash, names: namesFirst},
	typeTemplateRef:         {kind: Hash, names: namesShared},
	typeTemplateListpack:    {kind: Hash, packing: listpack, names: namesFirst},
	typeTemplateListpackRef: {kind: Hash, packing: listpack, names: namesShared},
}

// collection is the Reader's place within a list, set, sorted set or hash.
type collection struct {
	layout
	typ      byte
	left     uint64 // elements if unpacked, else nodes
	earliest int64
	node     cursor
	fields   [][]byte // names that still lack values, unless names is namesBeside
	element  Element
}

func (r *Reader) layoutOf(typ byte) layout {
	valkey := r.fromValkey()
	switch {
	case valkey && typ == typeValkeyHashExpiry:
		return layout{kind: Hash, deadlines: deadlineAfter}
	case valkey && typ > typeValkeyHashExpiry, int(typ) >= len(layouts):
		return layout{}
	}
	return layouts[typ]
}

func (r *Reader) beginCollection(typ byte) {
	c := &r.collection
	*c = collection{layout: r.layoutOf(typ), typ: typ, left: 1}
	r.record.Kind = c.kind
	if c.names != namesBeside {
		r.beginTemplated()
		return
	}
	if typ == typeHashExpiry || typ == typeListpackExpiry {
		c.earliest = r.src.int64()
	}
	if c.packing == unpacked || c.quicklist {
		c.left = r.src.length()
	}
}

// Elements yields what is unread of the current list, set, sorted set or hash.
// It stops early on an error, so check Err afterwards.
func (r *Reader) Elements() iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		for r.nextElement() && yield(&r.collection.element) {
		}
	}
}

func (r *Reader) nextElement() bool {
	c := &r.collection
	for r.src.err == nil {
		switch {
		case c.node.more():
			r.readPackedElement()
		case c.node.problem != "":
			r.src.corrupt("%s", c.node.problem)
		case c.left == 0:
			if len(c.fields) > 0 {
				r.src.corrupt("a hash has fewer values than its template has fields")
			}
			return false
		case c.packing == unpacked:
			c.left--
			r.readElement()
		default:
			c.left--
			if !r.openNode() {
				continue
			}
		}
		if math.IsNaN(c.element.Score) {
			r.src.corrupt("a sorted set's score is not a number")
		}
		return r.src.err == nil
	}
	return false
}

// openNode reads the next packed node. It reports whether the node was a lone, plain element.
func (r *Reader) openNode() bool {
	c, s := &r.collection, &r.src
	if c.typ == typeQuicklist2 {
		switch container := s.length(); container {
		case containerPacked:
		case containerPlain:
			c.element.Member = s.view(&r.member)
			return true
		default:
			s.corrupt("unknown list node format %d", container)
		}
	}
	c.node.open(c.packing, s.view(&r.blob))
	return false
}

func (r *Reader) readElement() {
	c, s, e := &r.collection, &r.src, &r.collection.element
	switch c.kind {
	case SortedSet:
		e.Member = s.keep(&r.member)
		if c.typ == typeSortedSetText {
			e.Score = r.readTextScore()
		} else {
			e.Score = math.Float64frombits(uint64(s.int64()))
		}
	case Hash:
		r.readField()
	default:
		e.Member = s.view(&r.member)
	}
}

func (r *Reader) readField() {
	c, s, e := &r.collection, &r.src, &r.collection.element
	if c.names != namesBeside {
		e.Member, e.Value = r.nextFieldName(), s.view(&r.value)
		return
	}
	if c.deadlines == deadlineAfter {
		e.Member, e.Value, e.ExpireAt = s.keep(&r.member), s.keep(&r.value), 0
		if at := s.int64(); at != -1 {
			e.ExpireAt = max(at, 1)
		}
		return
	}
	if c.deadlines != deadlineNone {
		e.ExpireAt = int64(s.length())
		if e.ExpireAt > 0 && c.deadlines == deadlineRelative {
			e.ExpireAt += c.earliest - 1
		}
		if e.ExpireAt < 0 {
			s.corrupt("a hash field's deadline is out of range")
		}
	}
	e.Member, e.Value = s.keep(&r.member), s.view(&r.value)
}

func (r *Reader) readTextScore() float64 {
	const notANumber, plusInfinity, minusInfinity = 253, 254, 255
	switch n := r.src.byte(); n {
	case notANumber:
		return math.NaN()
	case plusInfinity:
		return math.Inf(1)
	case minusInfinity:
		return math.Inf(-1)
	default:
		return parseScore(r.src.raw(uint64(n), &r.value))
	}
}

func parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return math.NaN()
	}
	return score
}

func (r *Reader) readPackedElement() {
	c, e := &r.collection, &r.collection.element
	if c.names == namesBeside {
		e.Member = c.node.next().text(&r.member)
	} else {
		e.Member = r.nextFieldName()
	}
	switch c.kind {
	case SortedSet:
		if score := c.node.next(); score.isInt {
			e.Score = float64(score.n)
		} else {
			e.Score = parseScore(score.bytes)
		}
	case Hash:
		e.Value = c.node.next().text(&r.value)
		if c.deadlines == deadlinePacked {
			e.ExpireAt = c.node.nextCount()
		}
	}
	if c.node.problem != "" {
		r.src.corrupt("%s", c.node.problem)
	}
}
