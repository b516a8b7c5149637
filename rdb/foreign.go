package rdb

import "fmt"

// ErrForeign is the ErrUnsupported that SkipForeign avoids.
var ErrForeign = fmt.Errorf("%w", ErrUnsupported)

// Foreign is data that is sound, but that no Record can express.
type Foreign struct {
	// IsKey is false for what a module keeps beside the keys. Name may then be empty.
	IsKey bool
	DB    int
	// Name is valid only during the call that gets it.
	Name []byte
	// What completes a sentence that starts with the key, such as "is an array".
	What string
}

func (f Foreign) String() string {
	switch {
	case f.IsKey:
		return fmt.Sprintf("in database %d, key %.100q %s", f.DB, f.Name, f.What)
	case len(f.Name) > 0:
		return fmt.Sprintf("a record beside the keys, which starts with %.100q, %s", f.Name, f.What)
	}
	return "a record beside the keys " + f.What
}

// SkipForeign makes Next report foreign data and go on, where it would fail with ErrForeign.
func (r *Reader) SkipForeign(report func(Foreign)) { r.onForeign = report }

func (r *Reader) foreign(f Foreign) {
	switch {
	case r.src.err != nil:
	case r.onForeign != nil:
		r.onForeign(f)
	case r.payload:
		r.src.fail(fmt.Errorf("%w: the value %s", ErrForeign, f.What))
	default:
		r.src.fail(fmt.Errorf("%w: %s", ErrForeign, f))
	}
}

func (r *Reader) foreignKey(what string) {
	r.foreign(Foreign{IsKey: true, DB: r.db, Name: r.record.Name, What: what})
}

func (r *Reader) skipForeignValue(typ byte) {
	s, redis := &r.src, !r.fromValkey()
	switch {
	case typ == typeModuleOld:
		s.unsupported("key %.100q %s, in a form that only the module can read", r.record.Name, moduleID(s.length()).describe())
	case redis && typ == typeArray:
		r.foreignKey("is an array")
		r.skipArray()
	case redis && typ == typeRoaring:
		r.foreignKey("is a compressed bitmap")
		s.length()
		r.skipString()
	case redis && (typ == typeSetExpiry || typ == typeSetListpackExpiry):
		r.foreignKey("is a set whose members have deadlines")
		r.skipExpiringSet(typ)
	case redis && typ == typeRateLimiter:
		r.foreignKey("is a GCRA rate limiter")
		s.length()
	case !redis && typ == typeValkeyPathHash:
		r.foreignKey("is a path hash")
		r.skipPathHash()
	default:
		s.corrupt("unknown value type %d", typ)
	}
}

func (r *Reader) skipString() { r.src.parts(&r.value, func([]byte) {}) }

func (r *Reader) skipArray() {
	const text, integer, float, shortText = 0, 1, 2, 3
	s := &r.src
	elements := s.length()
	if hasCursor := s.length() != 0; hasCursor {
		s.length()
	}
	for ; elements > 0 && s.err == nil; elements-- {
		s.length() // the index
		switch tag := s.length(); tag {
		case text, shortText:
			r.skipString()
		case integer, float:
			s.int64()
		default:
			s.corrupt("unknown type %d of an array's element", tag)
		}
	}
}

func (r *Reader) skipExpiringSet(typ byte) {
	r.src.int64() // the earliest deadline
	if typ == typeSetListpackExpiry {
		r.skipString()
		return
	}
	for range r.src.count {
		r.src.length()
		r.skipString()
	}
}

func (r *Reader) skipPathHash() {
	for range r.src.count {
		r.skipString()
		for range r.src.count {
			r.skipString()
			r.skipString()
		}
	}
}
