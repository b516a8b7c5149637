// Package frames reads requests and replies where they lie, for code that passes most of them on unchanged.
package frames

import (
	"bufio"
	"bytes"

	"picket/internal/resp"
)

// Framer finds where replies end. It resumes, so that one that comes in many pieces is read once.
type Framer struct {
	// The reply is checked up to pos, and has missing values still to come.
	pos, missing int
}

// Next returns the size of the reply at the front of buf, or 0 if it is incomplete. ok is false if it is no reply.
func (f *Framer) Next(buf []byte) (size int, ok bool) {
	pos, missing := f.pos, max(f.missing, 1)
	for ; missing > 0 && pos < len(buf); missing-- {
		end := pos + 1
		for end < len(buf) && buf[end] != '\n' {
			end++
		}
		if end == len(buf) {
			break
		}
		switch first := buf[pos]; first {
		case '+', '-', ':', '_', ',', '#', '(':
		case '$', '=', '!', '*', '~', '>', '%', '|':
			n, ok := length(buf[pos+1 : end])
			switch {
			case !ok:
				return 0, false
			case n < 0:
			case first == '$' || first == '=' || first == '!':
				end += n + 2
			case first == '%':
				missing += 2 * n
			case first == '|': // attributes come before their value
				missing += 2*n + 1
			default:
				missing += n
			}
		default:
			return 0, false
		}
		if end >= len(buf) {
			break
		}
		pos = end + 1
	}
	if missing > 0 {
		f.pos, f.missing = pos, missing
		return 0, true
	}
	*f = Framer{}
	return pos, true
}

// length reads digits, or -1, and the CR after them.
func length(line []byte) (n int, ok bool) {
	const maxDigits = 12
	if len(line) < 2 || len(line) > maxDigits+1 {
		return 0, false
	}
	for _, digit := range line[:len(line)-1] {
		if digit-'0' > 9 {
			return -1, string(line) == "-1\r"
		}
		n = n*10 + int(digit-'0')
	}
	return n, true
}

// AfterHeader returns a whole aggregate's elements.
func AfterHeader(frame []byte) []byte { return frame[bytes.IndexByte(frame, '\n')+1:] }

// Verb returns a whole aggregate's first element, if that is a string.
func Verb(frame []byte) []byte {
	if rest := AfterHeader(frame); len(rest) > 0 && rest[0] == '$' {
		header := bytes.IndexByte(rest, '\n')
		if n, _ := length(rest[1:header]); n > 0 {
			return rest[header+1 : header+1+n]
		}
	}
	return nil
}

// Decode is for rare replies. One that it cannot read has no items.
func Decode(frame []byte) resp.Value {
	v, _ := resp.ReadValue(bufio.NewReaderSize(bytes.NewReader(frame), 64))
	return v
}

// HasPrefix reports whether a frame starts with any of the prefixes.
func HasPrefix(frame []byte, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if len(frame) >= len(prefix) && string(frame[:len(prefix)]) == prefix {
			return true
		}
	}
	return false
}

// Error encodes an error reply.
func Error(text string) []byte {
	var w resp.Writer
	w.Error(text)
	return w.Buf
}
