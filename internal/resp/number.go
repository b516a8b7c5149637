package resp

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

// ParseInt reads a decimal integer in its one canonical spelling: no sign but
// a minus, no spaces, no leading zeros, no "-0".
func ParseInt(b []byte) (int64, bool) {
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	// Nineteen digits cannot overflow a uint64.
	if len(b) == 0 || len(b) > 19 || b[0] == '0' && (negative || len(b) > 1) {
		return 0, false
	}
	var n uint64
	for _, c := range b {
		if c-'0' > 9 {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	if negative {
		return -int64(n), n <= 1<<63
	}
	return int64(n), n < 1<<63
}

// ParseFloat reads a number as C's strtod does, infinities and hexadecimal
// included, but refuses spaces, NaN, and what overflows or underflows to zero.
func ParseFloat(b []byte) (float64, bool) {
	if n, ok := ParseInt(b); ok {
		return float64(n), true
	}
	text, exponent := string(b), "eE"
	if bytes.ContainsAny(b, "xX") {
		exponent = "pP"
		if !bytes.ContainsAny(b, exponent) {
			text += "p0"
		}
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(f) || bytes.IndexByte(b, '_') >= 0 {
		return 0, false
	}
	if f == 0 {
		if i := strings.IndexAny(text, exponent); i >= 0 {
			text = text[:i]
		}
		return f, strings.Trim(text, "+-0.xX") == ""
	}
	return f, true
}

// AppendFloat appends f as Redis 7.2 prints it: the fewest digits that read
// back as f, with an exponent only for very large and very small numbers.
func AppendFloat(dst []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	case f == 0 && math.Signbit(f):
		return append(dst, "-0"...)
	case f == math.Trunc(f) && math.Abs(f) <= 1<<62:
		return strconv.AppendInt(dst, int64(f), 10)
	}
	var buf [32]byte
	scientific := strconv.AppendFloat(buf[:0], math.Abs(f), 'e', -1, 64)
	mantissa, power, _ := bytes.Cut(scientific, []byte("e"))
	exponent, _ := strconv.Atoi(string(power))
	digits := max(len(mantissa)-1, 1)
	lastDigit := exponent - digits + 1 // the power of ten of the last digit
	if -7 < lastDigit && lastDigit <= 7 || lastDigit < 0 && -4 < exponent && exponent < 4 {
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	if f < 0 {
		dst = append(dst, '-')
	}
	dst = append(append(dst, mantissa...), 'e', power[0])
	return append(dst, bytes.TrimLeft(power[1:], "0")...)
}
