package resp

import (
	"slices"
	"strconv"
	"strings"

	"picket/internal/bulk"
)

// Writer appends replies to Buf, in the shape that the protocol version calls for.
type Writer struct {
	Buf []byte
	// Loans are the large strings that Buf leaves out. There are none unless the Writer Borrows.
	Loans   bulk.Loans
	Borrows bool
	RESP3   bool
	// Limit, if set, is asked before Buf grows large.
	Limit Limit
	// Full means that Limit has refused a write, so that Buf is not fit to send. Writes that need
	// more room are dropped. A loop whose length no data bounds should stop. Rewind clears it.
	Full bool
	// lent is the size of Loans.
	lent int
}

// Limit bounds a Writer while its replies are being built.
type Limit interface {
	// Allow returns the largest size that the buffer may have. It is asked when need bytes do not fit.
	Allow(need int) int
}

const (
	// framing is room enough for a header and a line end, or for a whole number.
	framing = 32
	// unasked is the size up to which a buffer grows without asking its Limit.
	unasked = 16 << 10
)

// fits reports whether n bytes and their framing may be written. While they fit in the buffer, it costs one comparison.
func (w *Writer) fits(n int) bool { return n+framing <= cap(w.Buf)-len(w.Buf) || w.grow(n) }

// grow doubles the buffer. The smaller steps of append would leave five times its size as garbage.
func (w *Writer) grow(n int) bool {
	need := len(w.Buf) + n
	if w.Full || w.Limit == nil || need <= unasked {
		return !w.Full
	}
	allowed := w.Limit.Allow(need)
	if w.Full = need > allowed; w.Full {
		return false
	}
	if size := min(max(2*cap(w.Buf), need), allowed) + framing; size > cap(w.Buf) {
		w.Buf = append(make([]byte, 0, size), w.Buf...)
	}
	return true
}

func (w *Writer) header(kind byte, n int64) {
	if w.fits(0) {
		w.Buf = appendHeader(w.Buf, kind, n)
	}
}

func appendHeader(dst []byte, kind byte, n int64) []byte {
	switch {
	case uint64(n) < 10:
		return append(dst, kind, '0'+byte(n), '\r', '\n')
	case uint64(n) < 100:
		return append(dst, kind, '0'+byte(n/10), '0'+byte(n%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, kind), n, 10), '\r', '\n')
}

// Text is a string in either of Go's forms.
type Text interface{ ~string | ~[]byte }

// AppendBulk appends one bulk string.
func AppendBulk[T Text](dst []byte, s T) []byte {
	return append(append(appendHeader(dst, '$', int64(len(s))), s...), '\r', '\n')
}

// AppendCommand appends a request.
func AppendCommand[T Text](dst []byte, args ...T) []byte {
	dst = appendHeader(dst, '*', int64(len(args)))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

// line writes a one-line reply. Line breaks become spaces, so that a client's
// text inside it cannot forge a second reply.
func (w *Writer) line(kind byte, s string) {
	if !w.fits(len(s)) {
		return
	}
	start := len(w.Buf)
	w.Buf = append(append(w.Buf, kind), s...)
	for i := start; i < len(w.Buf); i++ {
		if w.Buf[i] == '\r' || w.Buf[i] == '\n' {
			w.Buf[i] = ' '
		}
	}
	w.Buf = append(w.Buf, '\r', '\n')
}

// OK writes +OK.
func (w *Writer) OK() { w.Buf = append(w.Buf, "+OK\r\n"...) }

// Simple writes a status.
func (w *Writer) Simple(s string) { w.line('+', s) }

// Error writes an error. The message starts with its code, such as "ERR".
func (w *Writer) Error(message string) { w.line('-', strings.TrimRight(message, "\r\n")) }

// Int writes an integer.
func (w *Writer) Int(n int64) { w.header(':', n) }

// Bulk writes a binary string.
func (w *Writer) Bulk(b []byte) {
	if w.fits(len(b)) {
		w.Buf = AppendBulk(w.Buf, b)
	}
}

// Replace puts text in place of what is between two marks, which must hold no loan.
func (w *Writer) Replace(from, to Mark, text []byte) {
	w.Buf = slices.Replace(w.Buf, int(from), int(to), text...)
	w.Loans.Shift(int(from), len(text)-int(to-from))
}

// BulkString writes a binary string.
func (w *Writer) BulkString(s string) {
	if w.fits(len(s)) {
		w.Buf = AppendBulk(w.Buf, s)
	}
}

// BulkInt writes an integer as a string.
func (w *Writer) BulkInt(n int64) {
	var buf [20]byte
	w.Bulk(strconv.AppendInt(buf[:0], n, 10))
}

// Strings writes an array of strings.
func (w *Writer) Strings(items ...string) {
	w.Array(len(items))
	for _, item := range items {
		w.BulkString(item)
	}
}

// Help writes the reply to a HELP subcommand, one status a line.
func (w *Writer) Help(lines ...string) {
	w.Array(len(lines))
	for _, line := range lines {
		w.Simple(line)
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.RESP3 {
		resp2 = resp3
	}
	if w.fits(0) {
		w.Buf = append(w.Buf, resp2...)
	}
}

// Null writes a missing string.
func (w *Writer) Null() { w.either("$-1\r\n", "_\r\n") }

// NullArray writes a missing array.
func (w *Writer) NullArray() { w.either("*-1\r\n", "_\r\n") }

// Bool writes a boolean, which RESP2 spells as 1 or 0.
func (w *Writer) Bool(b bool) {
	if b {
		w.either(":1\r\n", "#t\r\n")
	} else {
		w.either(":0\r\n", "#f\r\n")
	}
}

// Double writes a float, which RESP2 spells as a string.
func (w *Writer) Double(f float64) {
	if !w.RESP3 {
		var buf [32]byte
		w.Bulk(AppendFloat(buf[:0], f))
	} else if w.fits(0) {
		w.Buf = append(AppendFloat(append(w.Buf, ','), f), '\r', '\n')
	}
}

// BigNumber writes an integer of any size.
func (w *Writer) BigNumber(digits string) {
	if w.RESP3 {
		w.line('(', digits)
		return
	}
	w.BulkString(digits)
}

// Verbatim writes text for people to read. format has three letters, usually "txt".
func (w *Writer) Verbatim(format, text string) {
	if !w.RESP3 {
		w.BulkString(text)
		return
	}
	if !w.fits(len(text)) {
		return
	}
	w.Buf = appendHeader(w.Buf, '=', int64(len(format)+1+len(text)))
	w.Buf = append(append(append(append(w.Buf, format...), ':'), text...), '\r', '\n')
}

// aggregate returns the header that the protocol version has for n elements or pairs.
func (w *Writer) aggregate(kind Kind, n int) (byte, int64) {
	if !w.RESP3 {
		if kind == Map {
			n *= 2
		}
		kind = Array
	}
	return byte(kind), int64(n)
}

// Array opens an array of n elements.
func (w *Writer) Array(n int) { w.header('*', int64(n)) }

// Map opens a map of n pairs.
func (w *Writer) Map(n int) { w.header(w.aggregate(Map, n)) }

// Set opens a set of n elements.
func (w *Writer) Set(n int) { w.header(w.aggregate(Set, n)) }

// Push opens an out-of-band message of n elements.
func (w *Writer) Push(n int) { w.header(w.aggregate(Push, n)) }

// Mark is a place in a Writer's output.
type Mark int

// Begin starts an aggregate whose length is not yet known. Write its elements, then call End.
func (w *Writer) Begin() Mark { return Mark(len(w.Buf)) }

// End puts the header of an Array, Set or Map of n elements or pairs at mark.
func (w *Writer) End(mark Mark, kind Kind, n int) {
	var buf [24]byte
	if first, count := w.aggregate(kind, n); w.fits(0) {
		w.Replace(mark, mark, appendHeader(buf[:0], first, count))
	}
}

// Rewind drops what was written since mark.
func (w *Writer) Rewind(mark Mark) {
	if w.Buf, w.Full = w.Buf[:mark], false; w.lent > 0 {
		w.dropLoans(mark)
	}
}
