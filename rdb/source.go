package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

// source decodes the format's primitives straight from a bufio.Reader's buffer.
// It discards only what it has used, which leaves the bytes after the RDB unread.
// The first error sticks, and from then on every method returns zeros.
type source struct {
	in     *bufio.Reader // nil when window is the whole input
	window []byte
	pos    int    // window[:pos] is used, but not yet in crc or base
	base   int64  // offset of window[0]
	crc    uint64 // of everything before window[0]
	err    error

	compressed []byte
}

func (s *source) offset() int64 { return s.base + int64(s.pos) }

func (s *source) fail(err error) {
	if s.err == nil {
		s.err = fmt.Errorf("%w (at offset %d)", err, s.offset())
		s.window = s.window[:s.pos]
	}
}

func (s *source) corrupt(format string, args ...any) {
	s.fail(fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...)))
}

func (s *source) unsupported(format string, args ...any) {
	s.fail(fmt.Errorf("%w: %s", ErrUnsupported, fmt.Sprintf(format, args...)))
}

// release hands the used bytes back to the buffer.
func (s *source) release() {
	s.crc = updateCRC(s.crc, s.window[:s.pos])
	s.base += int64(s.pos)
	_, _ = s.in.Discard(s.pos) // cannot fail: these bytes are buffered
	s.window, s.pos = nil, 0
}

// fill makes n bytes available. n is at most the size of the smallest bufio buffer.
func (s *source) fill(n int) bool {
	if s.err != nil {
		return false
	}
	err := io.EOF
	if s.in != nil {
		s.release()
		if _, err = s.in.Peek(n); err == nil {
			s.window, _ = s.in.Peek(s.in.Buffered())
			return true
		}
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("the RDB data is cut short: %w", io.ErrUnexpectedEOF)
	}
	s.fail(err)
	return false
}

var zeros [streamIDSize]byte

// fixed returns the next n bytes, for n up to len(zeros).
func (s *source) fixed(n int) []byte {
	if len(s.window)-s.pos < n && !s.fill(n) {
		return zeros[:n]
	}
	s.pos += n
	return s.window[s.pos-n : s.pos]
}

func (s *source) byte() byte {
	if s.pos == len(s.window) && !s.fill(1) {
		return 0
	}
	s.pos++
	return s.window[s.pos-1]
}

func (s *source) int64() int64 { return int64(binary.LittleEndian.Uint64(s.fixed(8))) }

func (s *source) length() uint64 { return s.lengthAfter(s.byte()) }

// count reads a length and yields that many times, or until an error.
func (s *source) count(yield func() bool) {
	for n := s.length(); n > 0 && s.err == nil && yield(); n-- {
	}
}

func (s *source) lengthAfter(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first-length14)<<8 | uint64(s.byte())
	case first == length32:
		return uint64(binary.BigEndian.Uint32(s.fixed(4)))
	case first == length64:
		return binary.BigEndian.Uint64(s.fixed(8))
	}
	s.corrupt("0x%02x does not start a length", first)
	return 0
}

// raw returns the next n bytes, from the window if they are all there and else
// through *buf, which grows only as bytes arrive.
func (s *source) raw(n uint64, buf *[]byte) []byte {
	if n <= uint64(len(s.window)-s.pos) {
		start := s.pos
		s.pos += int(n)
		return s.window[start:s.pos:s.pos]
	}
	b := (*buf)[:0]
	for n > 0 {
		if s.pos == len(s.window) && !s.fill(1) {
			return nil
		}
		step := int(min(n, uint64(len(s.window)-s.pos)))
		if cap(b)-len(b) < step {
			b = slices.Grow(b, int(min(n, uint64(len(b)+step))))
		}
		b = append(b, s.window[s.pos:s.pos+step]...)
		s.pos += step
		n -= uint64(step)
	}
	*buf = b
	return b
}

// view returns the next string. It is valid only until the next read.
func (s *source) view(buf *[]byte) []byte {
	var n int64
	switch first := s.byte(); first {
	case stringInt8:
		n = int64(int8(s.byte()))
	case stringInt16:
		n = int64(int16(binary.LittleEndian.Uint16(s.fixed(2))))
	case stringInt32:
		n = int64(int32(binary.LittleEndian.Uint32(s.fixed(4))))
	case stringLZF:
		return s.expand(buf)
	default:
		return s.raw(s.lengthAfter(first), buf)
	}
	*buf = strconv.AppendInt((*buf)[:0], n, 10)
	return *buf
}

// parts passes the next string to use in pieces, so that a long one needs no buffer unless it is compressed.
func (s *source) parts(buf *[]byte, use func([]byte)) {
	if s.pos == len(s.window) && !s.fill(1) {
		return
	}
	if s.window[s.pos] >= stringInt8 {
		use(s.view(buf))
		return
	}
	for n := s.length(); n > 0 && (s.pos < len(s.window) || s.fill(1)); {
		part := s.raw(min(n, uint64(len(s.window)-s.pos)), buf)
		use(part)
		n -= uint64(len(part))
	}
}

// keep returns the next string in *buf, where it outlives later reads.
func (s *source) keep(buf *[]byte) []byte {
	b := s.view(buf)
	*buf = append((*buf)[:0], b...)
	return *buf
}

// maxUnprovenSize is the most that is allocated for a compressed string on its own word.
const maxUnprovenSize = 64 << 10

func (s *source) expand(buf *[]byte) []byte {
	packedSize, size := s.length(), s.length()
	packed := s.raw(packedSize, &s.compressed)
	if size > uint64(len(packed))*lzfMaxRatio {
		s.corrupt("%d compressed bytes cannot hold %d", len(packed), size)
		return nil
	}
	// Buffers are reused, so few strings pay for this second pass.
	if size > max(uint64(cap(*buf)), maxUnprovenSize) {
		if measured, valid := lzfMeasure(packed); !valid || measured != size {
			s.corrupt("invalid compressed string")
			return nil
		}
	}
	*buf = slices.Grow((*buf)[:0], int(size))[:size]
	if !lzfExpand(*buf, packed) {
		s.corrupt("invalid compressed string")
		return nil
	}
	return *buf
}
