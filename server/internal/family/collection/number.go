package collection

import (
	"bytes"
	"errors"
	"strconv"

	"picket/internal/resp"
)

// LooseFloat reads a number as Redis does in score ranges and SORT, where it is
// a C string: it ends at a NUL, may start with white space, and is 0 if empty.
// inRange is false if the number overflowed to an infinity or underflowed to 0.
func LooseFloat(b []byte) (f float64, inRange, ok bool) {
	if f, ok := resp.ParseFloat(b); ok {
		return f, true, true
	}
	if b, _, _ = bytes.Cut(b, []byte{0}); len(b) == 0 {
		return 0, true, true
	}
	b = bytes.TrimLeft(b, " \t\n\v\f\r")
	if f, ok := resp.ParseFloat(b); ok {
		return f, true, true
	}
	f, err := strconv.ParseFloat(string(b), 64)
	outOfRange := errors.Is(err, strconv.ErrRange) || err == nil && f == 0
	return f, false, outOfRange && bytes.IndexByte(b, '_') < 0
}
