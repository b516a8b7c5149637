package stream

import (
	"bytes"
	"encoding/binary"
	"slices"

	"picket/server/internal/value/frame"
)

// node is a run of entries in one pointer-free buffer.
//
// buf[:namesEnd] holds the field names of the node's first entry, and buf[lo:] one frame per entry. A frame holds
// three varints: the milliseconds since baseMs, the sequence number, and the number of fields, or 0 if the entry
// has the node's names. Then come its values, or its names and values in turn. Each string has a varint length.
type node struct {
	buf      []byte
	baseMs   uint64
	last     ID // of the newest entry ever added; every entry of later nodes is greater
	namesEnd int
	names    int
	lo       int
	live     int
	added    int  // deleted entries count too, so that nodes fill and trim when Redis's do
	shared   bool // a clone also reads buf
}

const nodeBytes = 96

func appendString(dst, s []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func cutVarint(b []byte) (n uint64, rest []byte) {
	if b[0] < 0x80 {
		return uint64(b[0]), b[1:]
	}
	n, width := binary.Uvarint(b)
	return n, b[width:]
}

func cutString(b []byte) (s, rest []byte) {
	n, b := cutVarint(b)
	return b[:n:n], b[n:]
}

func newNode(id ID, pairs [][]byte, capacity int) node {
	buf := make([]byte, 0, capacity)
	for i := 0; i < len(pairs); i += 2 {
		buf = appendString(buf, pairs[i])
	}
	return node{buf: buf, baseMs: id.Ms, namesEnd: len(buf), names: len(pairs) / 2, lo: len(buf)}
}

func (n *node) hasNames(pairs [][]byte) bool {
	if len(pairs) != 2*n.names {
		return false
	}
	names := n.buf
	for i := 0; i < len(pairs); i += 2 {
		var name []byte
		if name, names = cutString(names); !bytes.Equal(name, pairs[i]) {
			return false
		}
	}
	return true
}

func (n *node) add(id ID, pairs [][]byte) {
	fields, first, step := uint64(len(pairs)/2), 0, 1
	if n.hasNames(pairs) {
		fields, first, step = 0, 1, 2
	}
	size := frame.VarintSize(id.Ms-n.baseMs) + frame.VarintSize(id.Seq) + frame.VarintSize(fields)
	for i := first; i < len(pairs); i += step {
		size += frame.VarintSize(uint64(len(pairs[i]))) + len(pairs[i])
	}
	buf := frame.Open(slices.Grow(n.buf, frame.Size(size)), size)
	buf = binary.AppendUvarint(buf, id.Ms-n.baseMs)
	buf = binary.AppendUvarint(buf, id.Seq)
	buf = binary.AppendUvarint(buf, fields)
	for i := first; i < len(pairs); i += step {
		buf = appendString(buf, pairs[i])
	}
	n.buf = frame.Close(buf, size)
	n.last = id
	n.live++
	n.added++
}

// id reads the ID at the start of an entry's payload.
func (n *node) id(payload []byte) (id ID, rest []byte) {
	id.Ms, rest = cutVarint(payload)
	id.Ms += n.baseMs
	id.Seq, rest = cutVarint(rest)
	return id, rest
}

// Message is one entry of a stream, read in place: it is valid until the stream changes.
type Message struct {
	ID ID
	// Fields is the number of times that Next may be called.
	Fields int
	names  []byte // nil when names alternate with values
	values []byte
}

// Next returns the entry's next field.
func (e *Message) Next() (name, value []byte) {
	if e.names != nil {
		name, e.names = cutString(e.names)
	} else {
		name, e.values = cutString(e.values)
	}
	value, e.values = cutString(e.values)
	return name, value
}

func (n *node) entry(id ID, body []byte) Message {
	fields, values := cutVarint(body)
	if fields == 0 {
		return Message{ID: id, Fields: n.names, names: n.buf[:n.namesEnd], values: values}
	}
	return Message{ID: id, Fields: int(fields), values: values}
}
