package engine

import (
	"math/bits"
	"slices"
	"sync"
)

const (
	// smallInput is the largest input buffer that an idle session keeps.
	smallInput = 256
	// largeInput is the size from which an unfinished request is read in place, not through a transport's buffer.
	largeInput = 32 << 10
	// readAhead is how far past a large argument a read goes, for the options and requests after it.
	readAhead = 16 << 10
	// maxGuess bounds the room for a request that is only expected to be large, because the last one was.
	maxGuess = 256<<10 - readAhead
	// trust is how many times what has arrived may be set aside for a declared length.
	trust = 8
)

// inputPools[i] holds buffers of 1<<i bytes, up to 4 MB. The collector empties them when they go unused.
var inputPools [23]sync.Pool

func newInput(size int) []byte {
	class := bits.Len(uint(size - 1))
	if class >= len(inputPools) {
		return make([]byte, 0, size)
	}
	if buf, ok := inputPools[class].Get().(*[]byte); ok {
		return *buf
	}
	return make([]byte, 0, 1<<class)
}

func releaseInput(buf []byte) {
	if class := bits.TrailingZeros(uint(cap(buf))); cap(buf) > largeInput && class < len(inputPools) && cap(buf) == 1<<class {
		inputPools[class].Put(new(buf[:0]))
	}
}

// prime moves a short unfinished request to the front of a transport's read
// buffer and returns its length, so that feed need not copy what is read after it.
func (s *session) prime(buf []byte) int {
	if len(s.in) > len(buf)/2 {
		return 0
	}
	n := copy(buf, s.in)
	s.in = s.in[:0]
	return n
}

// room returns where the next bytes of a large request belong, just after s.in. The transport reads
// into it, extends s.in, and feeds no data. It is nil if the transport should prime its own buffer.
func (s *session) room() []byte {
	switch {
	case len(s.in) > largeInput:
		s.keep(s.in)
	case s.lastLarge == 0:
		return nil
	case cap(s.in) <= max(len(s.in), s.lastLarge):
		s.in = append(newInput(s.lastLarge+readAhead), s.in...)
	}
	return s.in[len(s.in):min(max(s.parser.Wanted(), s.lastLarge, len(s.in)+largeInput)+readAhead, cap(s.in))]
}

// keep makes rest, which may be a part of s.in, the session's unread input. A large one gets room to grow.
func (s *session) keep(rest []byte) {
	old := s.in
	switch {
	case len(rest) == 0 && cap(old) > smallInput:
		if s.in, s.lastLarge = nil, 0; len(old) > largeInput {
			s.lastLarge = min(len(old), maxGuess)
		}
	case cap(old) > largeInput && cap(old) > 2*trust*len(rest): // a few bytes must not keep a large buffer
		s.in = slices.Clone(rest)
	case len(rest) > largeInput && cap(old) < len(rest)+readAhead && cap(old) < max(s.parser.Wanted(), len(rest)+1):
		size := max(min(s.parser.Wanted()+readAhead, trust*len(rest)), len(rest)+len(rest)/2)
		s.in = append(newInput(size), rest...)
	case len(rest) > 0 && len(rest) == len(old) && &rest[0] == &old[0]:
		return
	default:
		s.in = append(old[:0], rest...)
		return
	}
	releaseInput(old)
}
