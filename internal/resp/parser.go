// Package resp reads and writes the Redis serialization protocol, versions 2 and 3.
package resp

import (
	"bytes"
	"math"
)

// Limits on a request, as in Redis.
const (
	// DefaultMaxBulk is the default of proto-max-bulk-len.
	DefaultMaxBulk = 512 << 20
	maxLine        = 64 << 10
	guestMaxArgs   = 10
	guestMaxBulk   = 16 << 10
)

// ProtocolError is malformed or oversized input. The stream cannot be read past it.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Parser cuts requests from a buffer that its caller fills. It never allocates
// by a declared length. The zero value is ready to use.
type Parser struct {
	// MaxBulk bounds one argument; 0 means DefaultMaxBulk.
	MaxBulk int64
	// Guest applies the small limits for a client that has not authenticated.
	Guest bool

	// An incomplete request is checked up to resumeAt, with missing arguments
	// still to come, so that one arriving in many pieces is not rescanned each time.
	resumeAt, missing int
	// wanted is where the argument at resumeAt ends, once its header is in.
	wanted int
}

// Parse reads the request at the front of buf, appends its arguments to args
// and returns the bytes it took. The arguments alias buf. A size of 0 means that
// the request is incomplete: call again with the same bytes and more. An empty
// request has a size but no arguments.
func (p *Parser) Parse(buf []byte, args [][]byte) (_ [][]byte, size int, err error) {
	if len(buf) == 0 {
		return args, 0, nil
	}
	if buf[0] != '*' {
		return parseInline(buf, args)
	}
	for p.missing > 0 {
		_, next, err := p.bulk(buf, p.resumeAt)
		if next == 0 {
			return args, 0, err
		}
		p.resumeAt = next
		p.missing--
	}

	count, pos, state := header(buf, 0)
	switch {
	case state == headerPartial && len(buf) > maxLine:
		return args, 0, ProtocolError("too big mbulk count string")
	case state == headerPartial:
		return args, 0, nil
	case state == headerInvalid || count > math.MaxInt32:
		return args, 0, ProtocolError("invalid multibulk length")
	case p.Guest && count > guestMaxArgs:
		return args, 0, ProtocolError("unauthenticated multibulk length")
	}
	before := len(args)
	for ; count > 0; count-- {
		start, next, err := p.bulk(buf, pos)
		if next == 0 {
			p.resumeAt, p.missing = pos, int(count)
			return args[:before], 0, err
		}
		args = append(args, buf[start:next-2:next-2])
		pos = next
	}
	return args, pos, nil
}

// Wanted returns the size that an incomplete request is known to reach, by a length that
// its sender has declared. It is less than what has arrived if there is none to go by.
func (p *Parser) Wanted() int {
	if p.missing == 0 {
		return 0
	}
	return p.wanted
}

// Reset forgets an incomplete request, for a caller that will parse from an earlier place.
func (p *Parser) Reset() { p.missing = 0 }

// bulk locates the argument at pos. next is 0 if it is incomplete or invalid.
func (p *Parser) bulk(buf []byte, pos int) (start, next int, err error) {
	if pos >= len(buf) {
		p.wanted = 0
		return 0, 0, nil
	}
	size, start, state := header(buf, pos)
	limit := p.MaxBulk
	if limit == 0 {
		limit = DefaultMaxBulk
	}
	switch {
	case state == headerPartial && len(buf)-pos > maxLine:
		return 0, 0, ProtocolError("too big bulk count string")
	case state == headerPartial:
		p.wanted = 0
		return 0, 0, nil
	case buf[pos] != '$':
		return 0, 0, ProtocolError("expected '$', got '" + string(buf[pos:pos+1]) + "'")
	case state == headerInvalid || size < 0 || size > limit:
		return 0, 0, ProtocolError("invalid bulk length")
	case p.Guest && size > guestMaxBulk:
		return 0, 0, ProtocolError("unauthenticated bulk length")
	case size > int64(len(buf)-start-2):
		p.wanted = start + int(size) + 2
		return 0, 0, nil
	}
	return start, start + int(size) + 2, nil
}

type headerState uint8

const (
	headerWhole headerState = iota
	headerPartial
	headerInvalid
)

// header reads the number on the line at pos, after its type byte.
func header(buf []byte, pos int) (n int64, next int, state headerState) {
	// Nearly every length has one or two digits.
	if b := buf[pos:]; len(b) >= 5 && b[1]-'1' < 9 {
		if b[2] == '\r' {
			return int64(b[1] - '0'), pos + 4, headerWhole
		}
		if b[2]-'0' < 10 && b[3] == '\r' {
			return int64(b[1]-'0')*10 + int64(b[2]-'0'), pos + 5, headerWhole
		}
	}
	end := bytes.IndexByte(buf[pos:], '\r')
	if end < 0 || pos+end+2 > len(buf) {
		return 0, 0, headerPartial
	}
	if end == 0 {
		return 0, 0, headerInvalid
	}
	n, ok := ParseInt(buf[pos+1 : pos+end])
	if !ok {
		return 0, 0, headerInvalid
	}
	return n, pos + end + 2, headerWhole
}

func parseInline(buf []byte, args [][]byte) ([][]byte, int, error) {
	end := bytes.IndexByte(buf, '\n')
	if end > maxLine || end < 0 && len(buf) > maxLine {
		return args, 0, ProtocolError("too big inline request")
	}
	if end < 0 {
		return args, 0, nil
	}
	words, ok := SplitArgs(buf[:end])
	if !ok {
		return args, 0, ProtocolError("unbalanced quotes in request")
	}
	return append(args, words...), end + 1, nil
}
