package keyspace

import (
	"encoding/binary"
	"math"
)

// MaxBytes bounds the length of a key and of a value's Bytes.
const MaxBytes = math.MaxUint32

// record is a key in the slab:
//
//	flags (1) | clock (3) | key and value lengths (1+1, or 4+4 if long) | key | deadline (8, if it has one) | value
//
// An object's value is its 4-byte handle.
type record []byte

const (
	typeMask     = 0x07
	flagDeadline = 0x08
	flagObject   = 0x10
	flagLong     = 0x20

	shortHeader = 6
	longHeader  = 12
	handleSize  = 4
)

// layout says where the parts of a record lie.
type layout struct {
	key, keyEnd, value, end int
}

func layoutFor(keyLen, valueLen int, hasDeadline bool) layout {
	l := layout{key: shortHeader}
	if keyLen|valueLen > math.MaxUint8 {
		l.key = longHeader
	}
	l.keyEnd = l.key + keyLen
	l.value = l.keyEnd
	if hasDeadline {
		l.value += 8
	}
	l.end = l.value + valueLen
	return l
}

func (r record) layout() layout {
	start, keyLen, valueLen := shortHeader, int(r[4]), int(r[5])
	if r[0]&flagLong != 0 {
		start, keyLen, valueLen = longHeader, int(binary.LittleEndian.Uint32(r[4:])), int(binary.LittleEndian.Uint32(r[8:]))
	}
	value := start + keyLen + int(r[0]&flagDeadline) // the flag's value is the field's size
	return layout{start, start + keyLen, value, value + valueLen}
}

// setHeader writes all but the clock, the key and the value.
func (r record) setHeader(l layout, flags byte, deadline int64) {
	if l.key == longHeader {
		flags |= flagLong
		binary.LittleEndian.PutUint32(r[4:], uint32(l.keyEnd-l.key))
		binary.LittleEndian.PutUint32(r[8:], uint32(l.end-l.value))
	} else {
		r[4], r[5] = byte(l.keyEnd-l.key), byte(l.end-l.value)
	}
	if deadline != 0 {
		flags |= flagDeadline
		binary.LittleEndian.PutUint64(r[l.keyEnd:], uint64(deadline))
	}
	r[0] = flags
}

func (r record) key() []byte {
	if r[0]&flagLong == 0 {
		return r[shortHeader : shortHeader+int(r[4])]
	}
	return r[longHeader : longHeader+int(binary.LittleEndian.Uint32(r[4:]))]
}

func (r record) deadline() int64 {
	if r[0]&flagDeadline == 0 {
		return 0
	}
	return int64(binary.LittleEndian.Uint64(r[r.layout().keyEnd:]))
}

func (r record) isObject() bool { return r[0]&flagObject != 0 }

func (r record) handle() handle { return handle(binary.LittleEndian.Uint32(r[r.layout().value:])) }

// load decodes all but the Object into the zero v.
func (r record) load(v *Value) {
	l := r.layout()
	v.Type = Type(r[0] & typeMask)
	if l.value != l.keyEnd {
		v.Deadline = int64(binary.LittleEndian.Uint64(r[l.keyEnd:]))
	}
	if !r.isObject() {
		v.Bytes = r[l.value:l.end:l.end]
	}
}

func (r record) clock() Clock { return Clock(binary.LittleEndian.Uint32(r) >> 8) }

func (r record) setClock(c Clock) { binary.LittleEndian.PutUint32(r, uint32(c)<<8|uint32(r[0])) }
