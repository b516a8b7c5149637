package rdb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

// Reader reads RDB versions 1 to 17 and Valkey's 80 and 81. It checks structure, not
// meaning: a collection may be empty or repeat a member, and a deadline may have passed.
type Reader struct {
	src     source
	version int
	payload bool // values come without keys, and there is no end marker
	done    bool
	db      int

	checksummed bool

	record     Record
	collection collection
	stream     streamReader
	bloom      bloomReader
	// templates are the lists of field names that hashes refer to by number.
	templates map[uint64][][]byte

	onForeign func(Foreign)
	// marked describes what the next key carries that a Record cannot express.
	marked string

	name, member, value, blob []byte // scratch
}

// NewReader reads the header. The Reader never waits for, or takes from in, a
// byte beyond the end of the RDB. Give in a buffer of 64 KiB or more for speed,
// and leave it alone until Next has returned io.EOF.
func NewReader(in *bufio.Reader) (*Reader, error) {
	r := &Reader{src: source{in: in}}
	header := string(r.src.fixed(headerSize))
	digits, valkey := strings.CutPrefix(header, magicValkey)
	digits, redis := strings.CutPrefix(digits, magicRedis)
	version, err := strconv.ParseUint(digits, 10, 16)
	switch {
	case valkey == redis || err != nil:
		r.src.corrupt("it starts with %q, not with an RDB header", header)
	case valkey && (version < versionValkey || version > versionValkeyNewest):
		r.src.unsupported("Valkey's RDB version %d; its versions %d to %d can be read", version, versionValkey, versionValkeyNewest)
	case redis && (version < 1 || version > versionNewest):
		r.src.unsupported("RDB version %d; versions 1 to %d can be read", version, versionNewest)
	}
	if r.src.err != nil {
		return nil, r.src.err
	}
	r.version = int(version)
	return r, nil
}

// Checksummed reports, after Next has returned io.EOF, whether the input had a checksum to verify.
func (r *Reader) Checksummed() bool { return r.checksummed }

// Version returns the format version of the input.
func (r *Reader) Version() int { return r.version }

func (r *Reader) fromValkey() bool { return r.version >= versionValkey }

// Offset returns how many bytes have been decoded.
func (r *Reader) Offset() int64 { return r.src.offset() }

// Err returns the first error met. Check it after ranging over Elements or StreamEntries.
func (r *Reader) Err() error { return r.src.err }

// Next returns the next record, skipping whatever is unread of the last one.
// It returns io.EOF itself only at a proper end, with the checksum verified.
func (r *Reader) Next() (*Record, error) {
	r.skipValue()
	r.record = Record{}
	for r.record.Kind == 0 && r.src.err == nil {
		if r.done || r.payload && r.src.pos == len(r.src.window) {
			return nil, io.EOF
		}
		if op := r.src.byte(); op < opNoEvict || r.payload && op != opFunction {
			r.readKey(op)
		} else {
			r.readOpcode(op)
		}
	}
	if r.src.err != nil {
		return nil, r.src.err
	}
	r.record.DB = r.db
	return &r.record, nil
}

func (r *Reader) skipValue() {
	switch r.record.Kind {
	case List, Set, SortedSet, Hash:
		for r.nextElement() {
		}
	case Stream:
		if !r.stream.metaRead {
			_, _ = r.StreamMeta() // an error sticks
		}
	case Bloom:
		if !r.bloom.read {
			_, _ = r.Bloom(func(int, []byte) {})
		}
	}
}

func (r *Reader) readOpcode(op byte) {
	s, rec := &r.src, &r.record
	if op < opSlotInfo && r.fromValkey() {
		s.unsupported("Valkey's opcode %d (an unfinished slot import, or a command among the keys)", op)
		return
	}
	switch op {
	case opExpireMs:
		rec.ExpireAt = max(s.int64(), 1)
	case opExpireSeconds:
		rec.ExpireAt = max(int64(int32(binary.LittleEndian.Uint32(s.fixed(4))))*1000, 1)
	case opIdle:
		rec.IdleSeconds, rec.HasIdle = int64(min(s.length(), math.MaxInt32)), true
	case opFreq:
		rec.Freq, rec.HasFreq = s.byte(), true
	case opSelect:
		db := s.length()
		if db > math.MaxInt32 {
			s.corrupt("database number %d", db)
		}
		r.db = int(db)
	case opSizeHint:
		rec.Kind, rec.Keys, rec.Expires = SizeHint, s.length(), s.length()
	case opAux:
		rec.Kind, rec.Name, rec.Value = Aux, s.keep(&r.name), s.view(&r.value)
	case opFunction:
		rec.Kind, rec.Value = Function, s.view(&r.value)
	case opFunctionOld:
		s.unsupported("a function saved by a release candidate of Redis 7.0")
	case opModuleAux:
		r.skipModuleAux()
	case opSlotInfo:
		_, _, _ = s.length(), s.length(), s.length()
	case opKeyMeta:
		r.skipKeyMeta()
	case opNoEvict:
		r.marked = "is blessed with NO-EVICT"
	case opTemplate:
		r.readTemplate()
	case opEOF:
		r.readTrailer()
	}
}

func (r *Reader) readTrailer() {
	s := &r.src
	s.release()
	if computed := s.crc; r.version >= versionChecksum {
		// Zero means that the writer had checksums turned off.
		stored := uint64(s.int64())
		if r.checksummed = stored != 0; r.checksummed && stored != computed {
			s.fail(fmt.Errorf("%w: it is %016x, and the data gives %016x", ErrChecksum, stored, computed))
		}
		s.release()
	}
	r.done = true
}

func (r *Reader) readKey(typ byte) {
	s, rec := &r.src, &r.record
	if !r.payload {
		rec.Name = s.keep(&r.name)
	}
	if r.marked != "" {
		r.foreignKey(r.marked)
		r.marked = ""
	}
	switch {
	case typ == typeString:
		rec.Kind, rec.Value = String, s.view(&r.value)
	case typ == typeStream1, typ == typeStream2, typ == typeStream3, (typ == typeStream4 || typ == typeStream5) && !r.fromValkey():
		rec.Kind = Stream
		r.beginStream(typ)
	case typ == typeModule:
		r.beginModuleValue()
	case r.layoutOf(typ).kind != 0:
		r.beginCollection(typ)
	default:
		r.skipForeignValue(typ)
	}
	if rec.Kind == 0 { // skipped: its deadline and clock are not the next key's
		*rec = Record{}
	}
}
