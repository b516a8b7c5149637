package transport

import (
	"io"

	"picket/internal/bulk"
	"picket/internal/resp"
)

const (
	// smallInput is the largest input buffer that an idle session keeps.
	smallInput = 256
	// trailer is the least room after a large argument, for the options that may follow it.
	trailer = 256
	// maxGuess bounds the room for a request that is only expected to be large, because the last one was.
	maxGuess = 512 << 10
	// trust is how many times what has arrived may be set aside for a declared length.
	trust = 8
)

// Input is what has arrived on a connection and not yet run. It belongs to the goroutine that reads, and needs no lock.
//
// A large request is read into a buffer of about its size, which can then become its value's place in the keyspace.
type Input struct {
	Parser resp.Parser
	buf    []byte
	// arrival is where buf lies, if it is large. Others may hold that too, so bytes are only ever added at buf's end.
	arrival *bulk.Buffer
	// lastLarge is about the size of the last request, if that was read in place.
	lastLarge int
}

// Arrival returns the buffer that Join's bytes lie in if they are large, and otherwise nil.
func (in *Input) Arrival() *bulk.Buffer { return in.arrival }

// Join returns all that is unread, with as much of data at its end as there is room for, and the rest of data. Keep must follow.
func (in *Input) Join(data []byte) (joined, rest []byte) {
	if len(in.buf) == 0 {
		return data, nil
	}
	n := len(data)
	if in.arrival != nil {
		n = min(n, len(in.spare()))
	}
	in.buf = append(in.buf, data[:n]...)
	return in.buf, data[n:]
}

// Keep takes back what has not run of Join's bytes.
func (in *Input) Keep(rest []byte) {
	if len(rest) > 0 || cap(in.buf) > 0 {
		in.keep(rest)
	}
}

func (in *Input) spare() []byte { return in.buf[len(in.buf):cap(in.buf)] }

// prime moves a short unfinished request to the front of a transport's read
// buffer and returns its length, so that Join need not copy what is read after it.
func (in *Input) prime(buf []byte) int {
	if in.arrival != nil || len(in.buf) > len(buf)/2 {
		return 0
	}
	n := copy(buf, in.buf)
	in.buf = in.buf[:0]
	return n
}

// Read reads once, through buf or in place, and returns what to feed and how much has arrived.
func (in *Input) Read(r io.Reader, buf []byte) (data []byte, n int, err error) {
	if room := in.spare(); in.arrival != nil && len(room) >= len(buf) {
		n, err = r.Read(room)
		in.buf = in.buf[:len(in.buf)+n]
		return nil, n, err
	}
	kept := in.prime(buf)
	n, err = r.Read(buf[kept:])
	return buf[:kept+n], n, err
}

// room returns where the next bytes of a large request belong, just after in.buf. The transport reads
// into it, extends in.buf, and feeds no data. It is nil if the transport should prime its own buffer.
func (in *Input) room() []byte {
	if in.arrival == nil {
		if in.lastLarge == 0 || in.lastLarge > maxGuess {
			return nil
		}
		in.move(in.buf, bulk.Get(in.lastLarge+trailer, in.lastLarge))
	}
	return in.spare()
}

// keep makes rest, which may be the end of in.buf, the session's unread input. A large one gets room to grow.
func (in *Input) keep(rest []byte) {
	if ran := len(in.buf) - len(rest); in.arrival != nil && ran > 0 {
		if in.lastLarge = 0; ran > bulk.Large {
			in.lastLarge = ran
		}
	}
	size, whole := in.sizeFor(len(rest))
	inPlace := in.arrival.From(rest) != nil
	switch {
	case size <= bulk.Large && (in.arrival != nil || len(rest) == 0 && cap(in.buf) > smallInput):
		in.move(rest, nil)
	case size <= bulk.Large:
		in.buf = append(in.buf[:0], rest...)
	case inPlace && cap(rest) > max(len(rest), whole) && len(in.arrival.Bytes()) <= trust*size: // a few bytes must not keep a large buffer
		in.buf = rest
	default:
		in.move(rest, bulk.Get(size+trailer, bulk.Slack(size)-trailer))
	}
}

// sizeFor returns the size of a new buffer for so many unread bytes. whole is the length that
// they are declared to reach, if the sender has earned that much room, and otherwise 0.
func (in *Input) sizeFor(have int) (size, whole int) {
	if size = have; have > bulk.Large {
		size += have / 2
	}
	wanted, earned := in.Parser.Wanted(), max(trust*have, 2*in.lastLarge)
	if have == 0 || wanted <= have {
		return size, 0
	}
	if wanted <= earned {
		whole = wanted
	}
	for wanted > earned { // steps that end at the declared length copy the least
		wanted /= trust
	}
	return max(size, wanted), whole
}

// move copies the unread bytes to the front of a buffer, or with nil to a small one.
func (in *Input) move(unread []byte, to *bulk.Buffer) {
	if in.buf = nil; to != nil {
		in.buf = to.Bytes()[:0]
	}
	if in.buf = append(in.buf, unread...); in.arrival != nil {
		in.arrival.Release()
	}
	in.arrival = to
}
