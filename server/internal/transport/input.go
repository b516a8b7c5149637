package transport

import (
	"math/bits"
	"slices"
	"sync"

	"picket/internal/resp"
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

// Input is what has arrived on a connection and not yet run. It belongs to the goroutine that reads, and needs no lock.
type Input struct {
	Parser resp.Parser
	buf    []byte
	// lastLarge is about the size of the last request, if that was read in place.
	lastLarge int
}

// Join returns all that is unread, with data at its end. Keep must follow.
func (in *Input) Join(data []byte) []byte {
	if len(in.buf) == 0 {
		return data
	}
	in.buf = append(in.buf, data...)
	return in.buf
}

// Keep takes back what has not run of Join's bytes.
func (in *Input) Keep(rest []byte) {
	if len(rest) > 0 || cap(in.buf) > 0 {
		in.keep(rest)
	}
}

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

// Prime moves a short unfinished request to the front of a transport's read
// buffer and returns its length, so that Join need not copy what is read after it.
func (in *Input) Prime(buf []byte) int {
	if len(in.buf) > len(buf)/2 {
		return 0
	}
	n := copy(buf, in.buf)
	in.buf = in.buf[:0]
	return n
}

// room returns where the next bytes of a large request belong, just after in.buf. The transport reads
// into it, extends in.buf, and feeds no data. It is nil if the transport should Prime its own buffer.
func (in *Input) room() []byte {
	switch {
	case len(in.buf) > largeInput:
		in.keep(in.buf)
	case in.lastLarge == 0:
		return nil
	case cap(in.buf) <= max(len(in.buf), in.lastLarge):
		in.buf = append(newInput(in.lastLarge+readAhead), in.buf...)
	}
	return in.buf[len(in.buf):min(max(in.Parser.Wanted(), in.lastLarge, len(in.buf)+largeInput)+readAhead, cap(in.buf))]
}

// keep makes rest, which may be a part of in.buf, the session's unread input. A large one gets room to grow.
func (in *Input) keep(rest []byte) {
	old := in.buf
	switch {
	case len(rest) == 0 && cap(old) > smallInput:
		if in.buf, in.lastLarge = nil, 0; len(old) > largeInput {
			in.lastLarge = min(len(old), maxGuess)
		}
	case cap(old) > largeInput && cap(old) > 2*trust*len(rest): // a few bytes must not keep a large buffer
		in.buf = slices.Clone(rest)
	case len(rest) > largeInput && cap(old) < len(rest)+readAhead && cap(old) < max(in.Parser.Wanted(), len(rest)+1):
		size := max(min(in.Parser.Wanted()+readAhead, trust*len(rest)), len(rest)+len(rest)/2)
		in.buf = append(newInput(size), rest...)
	case len(rest) > 0 && len(rest) == len(old) && &rest[0] == &old[0]:
		return
	default:
		in.buf = append(old[:0], rest...)
		return
	}
	releaseInput(old)
}
