package rdb

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

const (
	flushSize      = 128 << 10
	compressAbove  = 20 // bytes; shorter strings do not repay it
	compressSaving = 4  // bytes that compression must save to cover its header
)

// WriterOptions are a Writer's settings. The zero value writes VersionBase, uncompressed, with a checksum.
type WriterOptions struct {
	Version    int
	Compress   bool
	NoChecksum bool
}

// Writer writes an RDB. Keys may come in any order, with databases interleaved.
// Each is a call of Key and then one value: String, Stream, Bloom, or a Begin method
// followed by exactly as many elements as it declared.
//
// The first error sticks and makes later calls cheap; Err and Close return it.
// No method keeps the slices that it is given, except Key until its value begins.
type Writer struct {
	out      io.Writer // nil for a payload, which stays in buf
	buf      []byte
	crc      uint64
	checksum bool
	version  int
	err      error

	db   int // the database selected, or -1
	name []byte
	owed int // elements still to come in the current collection

	expiring bool  // the current hash has a deadline for each field
	earliest int64 // and they are counted from here

	lzf        *lzfCompressor // nil without compression
	compressed []byte
}

// NewWriter starts an RDB on out, which needs no buffering.
func NewWriter(out io.Writer, opts WriterOptions) *Writer {
	w := &Writer{out: out, version: cmp.Or(opts.Version, VersionBase), checksum: !opts.NoChecksum, db: -1}
	if w.version < VersionBase || w.version > VersionProducers {
		w.misuse(fmt.Sprintf("version %d cannot be written", w.version))
	}
	if opts.Compress {
		w.lzf = new(lzfCompressor)
	}
	w.buf = fmt.Appendf(nil, "%s%04d", magicRedis, w.version)
	return w
}

// Aux writes a named property of the snapshot. Readers ignore those that they do not know.
func (w *Writer) Aux(name, value string) {
	w.opcode(opAux)
	w.string([]byte(name))
	w.string([]byte(value))
}

// Function writes the source of a function library.
func (w *Writer) Function(source []byte) {
	w.opcode(opFunction)
	w.string(source)
}

// SizeHint tells the reader how many keys a database will get, and how many of them expire.
func (w *Writer) SizeHint(db, keys, expires int) {
	w.selectDB(db)
	w.opcode(opSizeHint)
	w.length(uint64(keys))
	w.length(uint64(expires))
}

// Key starts a key. A payload has none.
func (w *Writer) Key(k Key) {
	w.selectDB(k.DB)
	if k.ExpireAt != 0 {
		w.opcode(opExpireMs)
		w.int64(k.ExpireAt)
	}
	if k.HasIdle {
		w.opcode(opIdle)
		w.length(uint64(max(k.IdleSeconds, 0)))
	}
	if k.HasFreq {
		w.opcode(opFreq)
		w.buf = append(w.buf, k.Freq)
	}
	w.name = k.Name
}

// String writes a string value.
func (w *Writer) String(value []byte) {
	w.beginValue(typeString)
	w.string(value)
}

// BeginList starts a list of n calls of Member, from head to tail.
func (w *Writer) BeginList(n int) { w.beginCollection(typeList, n) }

// BeginSet starts a set of n calls of Member.
func (w *Writer) BeginSet(n int) { w.beginCollection(typeSet, n) }

// BeginSortedSet starts a sorted set of n calls of Scored, in any order.
func (w *Writer) BeginSortedSet(n int) { w.beginCollection(typeSortedSet, n) }

// BeginHash starts a hash of n calls of Field. earliest is 0 if no field has a
// deadline. Otherwise it is the earliest one (any positive time not after it
// will do), and the Writer must have VersionFieldExpiry or be making a payload.
func (w *Writer) BeginHash(n int, earliest int64) {
	w.expiring, w.earliest = earliest != 0, earliest
	if !w.expiring {
		w.beginCollection(typeHash, n)
		return
	}
	w.require(VersionFieldExpiry, "field deadlines need VersionFieldExpiry")
	w.beginValue(typeHashExpiry)
	w.int64(earliest)
	w.length(uint64(n))
	w.owed = n
}

// Member writes an item of a list or a member of a set.
func (w *Writer) Member(member []byte) {
	w.owed--
	w.string(member)
}

// Scored writes a member of a sorted set.
func (w *Writer) Scored(member []byte, score float64) {
	w.Member(member)
	w.int64(int64(math.Float64bits(score)))
}

// Field writes a field of a hash. expireAt is in Unix milliseconds, or 0 for never.
func (w *Writer) Field(field, value []byte, expireAt int64) {
	switch {
	case expireAt != 0 && (!w.expiring || expireAt < w.earliest):
		w.misuse("a field's deadline is before the earliest that BeginHash was given")
	case expireAt != 0:
		w.length(uint64(expireAt - w.earliest + 1))
	case w.expiring:
		w.length(0)
	}
	w.Member(field)
	w.string(value)
}

// Err returns the first error met, so that a long snapshot can stop early.
func (w *Writer) Err() error { return w.err }

// Close ends the RDB and flushes it. It does not close the underlying writer.
func (w *Writer) Close() error {
	w.opcode(opEOF)
	w.flush()
	w.int64(int64(w.crc))
	w.flush()
	return w.err
}

func (w *Writer) misuse(what string) {
	if w.err == nil {
		w.err = errors.New("rdb: " + what)
	}
}

// require raises a payload's version. A file's is in its header already.
func (w *Writer) require(version int, why string) {
	if w.out == nil {
		w.version = max(w.version, version)
	} else if w.version < version {
		w.misuse(why)
	}
}

func (w *Writer) checkComplete() {
	if w.owed != 0 {
		w.misuse("a collection did not get the number of elements that it declared")
	}
}

func (w *Writer) opcode(op byte) {
	w.checkComplete()
	w.buf = append(w.buf, op)
}

func (w *Writer) selectDB(db int) {
	if db != w.db {
		w.db = db
		w.opcode(opSelect)
		w.length(uint64(db))
	}
}

func (w *Writer) beginValue(typ byte) {
	w.opcode(typ)
	if w.out != nil {
		w.string(w.name)
		w.name = nil
	}
}

func (w *Writer) beginCollection(typ byte, n int) {
	w.beginValue(typ)
	w.length(uint64(n))
	w.owed = n
}

func (w *Writer) int64(n int64) { w.buf = binary.LittleEndian.AppendUint64(w.buf, uint64(n)) }

func (w *Writer) length(n uint64) {
	switch {
	case n < 1<<6:
		w.buf = append(w.buf, byte(n))
	case n < 1<<14:
		w.buf = append(w.buf, length14|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		w.buf = binary.BigEndian.AppendUint32(append(w.buf, length32), uint32(n))
	default:
		w.buf = binary.BigEndian.AppendUint64(append(w.buf, length64), n)
	}
}

func (w *Writer) string(s []byte) {
	if n, ok := parseInt32(s); ok {
		w.integer(n)
		w.flushIfFull()
		return
	}
	if w.lzf != nil && len(s) > compressAbove {
		var smaller bool
		if w.compressed, smaller = w.lzf.compress(w.compressed[:0], s, len(s)-compressSaving); smaller {
			w.buf = append(w.buf, stringLZF)
			w.length(uint64(len(w.compressed)))
			w.length(uint64(len(s)))
			w.raw(w.compressed)
			return
		}
	}
	w.length(uint64(len(s)))
	w.raw(s)
}

func (w *Writer) integer(n int32) {
	switch n {
	case int32(int8(n)):
		w.buf = append(w.buf, stringInt8, byte(n))
	case int32(int16(n)):
		w.buf = binary.LittleEndian.AppendUint16(append(w.buf, stringInt16), uint16(n))
	default:
		w.buf = binary.LittleEndian.AppendUint32(append(w.buf, stringInt32), uint32(n))
	}
}

// parseInt32 accepts only text that formatting the number would give back.
func parseInt32(s []byte) (int32, bool) {
	if len(s) == 0 || len(s) > len("-2147483648") {
		return 0, false
	}
	digits, sign := s, int64(1)
	if s[0] == '-' {
		digits, sign = s[1:], -1
	}
	if len(digits) == 0 || digits[0] == '0' && len(s) > 1 {
		return 0, false
	}
	var n int64
	for _, d := range digits {
		if d < '0' || d > '9' {
			return 0, false
		}
		n = n*10 + sign*int64(d-'0')
	}
	return int32(n), n == int64(int32(n))
}

func (w *Writer) raw(b []byte) {
	if len(b) >= flushSize && w.out != nil {
		w.flush()
		w.emit(b)
		return
	}
	w.buf = append(w.buf, b...)
	w.flushIfFull()
}

func (w *Writer) flushIfFull() {
	if len(w.buf) >= flushSize && w.out != nil {
		w.flush()
	}
}

func (w *Writer) flush() {
	w.emit(w.buf)
	w.buf = w.buf[:0]
}

func (w *Writer) emit(b []byte) {
	if w.err != nil {
		return
	}
	if w.checksum {
		w.crc = updateCRC(w.crc, b)
	}
	_, w.err = w.out.Write(b)
}
