package hll

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// A sketch is a string in Redis's format: "HYLL", an encoding byte, three unused
// bytes, the last estimate in eight little-endian bytes, and then the registers.
//
// Dense registers are six bits each, lowest bit first. Sparse ones are runs:
//
//	00nnnnnn           n+1 zeros
//	01nnnnnn nnnnnnnn  n+1 zeros
//	1vvvvvnn           n+1 registers of value v+1
type sketch []byte

const (
	magic      = "HYLL"
	encodingAt = 4
	estimateAt = 8
	headerSize = 16
	// staleBit, in the header's last byte, marks the estimate as out of date.
	staleBit = 0x80

	dense  = 0
	sparse = 1

	indexBits    = 14
	registers    = 1 << indexBits
	registerBits = 6
	registerMask = 1<<registerBits - 1
	denseSize    = headerSize + registers*registerBits/8

	longZerosTag   = 0x40
	valueTag       = 0x80
	maxShortZeros  = 64
	maxValueRun    = 4
	maxSparseValue = 32
)

// counters are a sketch's registers, one a byte.
type counters [registers]uint8

func appendEmpty(dst []byte) sketch {
	dst = append(append(dst, magic...), sparse)
	dst = append(dst, make([]byte, headerSize-len(magic)-1)...)
	return run{length: registers}.append(dst)
}

func (s sketch) valid() bool {
	return len(s) >= headerSize && bytes.HasPrefix(s, []byte(magic)) &&
		(s[encodingAt] == sparse || s[encodingAt] == dense && len(s) == denseSize)
}

func (s sketch) isDense() bool { return s[encodingAt] == dense }

func (s sketch) cached() (estimate int64, fresh bool) {
	return int64(binary.LittleEndian.Uint64(s[estimateAt:])), s[headerSize-1]&staleBit == 0
}

func (s sketch) cache(estimate int64) {
	binary.LittleEndian.PutUint64(s[estimateAt:], uint64(estimate))
}

func (s sketch) invalidate() { s[headerSize-1] |= staleBit }

// window returns two bytes, lowest first, that hold a dense register, and its place in them.
func (s sketch) window(index int) (pair []byte, shift int) {
	at := min(index*registerBits/8, denseSize-headerSize-2)
	return s[headerSize+at:], index*registerBits - at*8
}

func (s sketch) denseAt(index int) uint8 {
	pair, shift := s.window(index)
	return uint8(binary.LittleEndian.Uint16(pair) >> shift & registerMask)
}

func (s sketch) raiseDense(index int, value uint8) (changed bool) {
	old := s.denseAt(index)
	if value <= old {
		return false
	}
	pair, shift := s.window(index)
	binary.LittleEndian.PutUint16(pair, binary.LittleEndian.Uint16(pair)^uint16(old^value)<<shift)
	return true
}

// run is consecutive registers of one value.
type run struct {
	value  uint8
	length int
}

// runAt decodes the run at an offset. Its size is 0 if the sketch ends first.
func (s sketch) runAt(at int) (r run, size int) {
	switch {
	case at >= len(s):
		return run{}, 0
	case s[at] >= valueTag:
		return run{(s[at]-valueTag)/maxValueRun + 1, int(s[at]%maxValueRun) + 1}, 1
	case s[at] < longZerosTag:
		return run{0, int(s[at]) + 1}, 1
	case at+1 < len(s):
		return run{0, int(s[at]-longZerosTag)<<8 + int(s[at+1]) + 1}, 2
	}
	return run{}, 0
}

func (r run) append(dst []byte) []byte {
	switch n := r.length - 1; {
	case r.length == 0:
		return dst
	case r.value > 0:
		return append(dst, valueTag+(r.value-1)*maxValueRun+byte(n))
	case r.length <= maxShortZeros:
		return append(dst, byte(n))
	default:
		return append(dst, longZerosTag+byte(n>>8), byte(n))
	}
}

// mergeInto raises all to the sketch's registers. It reports false for a corrupt sketch.
func (s sketch) mergeInto(all *counters) bool {
	if s.isDense() {
		for i := range all {
			all[i] = max(all[i], s.denseAt(i))
		}
		return true
	}
	index := 0
	for at := headerSize; at < len(s); {
		r, size := s.runAt(at)
		if size == 0 || index+r.length > registers {
			return false
		}
		for i := index; r.value > 0 && i < index+r.length; i++ {
			all[i] = max(all[i], r.value)
		}
		at, index = at+size, index+r.length
	}
	return index == registers
}

// toDense converts the sketch, reusing its memory. It returns nil for a corrupt one.
func (s sketch) toDense() sketch {
	if s.isDense() {
		return s
	}
	var all counters
	if !s.mergeInto(&all) {
		return nil
	}
	s = append(s[:headerSize], make([]byte, denseSize-headerSize)...)
	s[encodingAt] = dense
	for i, value := range &all {
		s.raiseDense(i, value)
	}
	return s
}

// raise makes a register at least value. A sparse sketch may move, and turns dense
// rather than grow past maxSparse bytes. The result is nil for a corrupt sketch.
func (s sketch) raise(index int, value uint8, maxSparse int) (_ sketch, changed bool) {
	if !s.isDense() && value <= maxSparseValue {
		previous, at, first := s.locate(index)
		old, size := s.runAt(at)
		if size == 0 {
			return nil, false
		}
		if value <= old.value {
			return s, false
		}
		var room [5]byte
		pieces := run{old.value, index - first}.append(room[:0])
		pieces = run{value, 1}.append(pieces)
		pieces = run{old.value, first + old.length - index - 1}.append(pieces)
		if growth := len(pieces) - size; growth <= 0 || len(s)+growth <= maxSparse {
			return slices.Replace(s, at, at+size, pieces...).coalesce(previous), true
		}
	}
	if s = s.toDense(); s == nil {
		return nil, false
	}
	return s, s.raiseDense(index, value)
}

// locate returns the offsets of the run that holds a register and of the run before it, and the run's first register.
func (s sketch) locate(index int) (previous, at, first int) {
	previous, at = headerSize, headerSize
	for {
		r, size := s.runAt(at)
		if size == 0 || index < first+r.length {
			return previous, at, first
		}
		previous, at, first = at, at+size, first+r.length
	}
}

// coalesce joins equal neighbours around a run that was split, from the run before it to the one after.
// The encoding is not canonical, so going further would give other bytes than Redis has.
func (s sketch) coalesce(at int) sketch {
	const reach = 5
	for range reach {
		r, size := s.runAt(at)
		next, _ := s.runAt(at + size)
		if r.value == 0 || next.value != r.value || r.length+next.length > maxValueRun {
			at += size
			continue
		}
		s[at] += byte(next.length)
		s = slices.Delete(s, at+1, at+2)
	}
	return s
}
