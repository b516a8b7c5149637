package lua

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Spaces are the characters of C's isspace.
const Spaces = " \t\n\v\f\r"

// AppendNumber prints f as Lua does, with C's "%.14g".
func AppendNumber(dst []byte, f float64) []byte {
	const digits = 14
	if n := int64(f); math.Abs(f) < 1e14 && float64(n) == f && (n != 0 || !math.Signbit(f)) {
		return strconv.AppendInt(dst, n, 10)
	}
	if text, ok := NonFinite(f); ok {
		return append(dst, text...)
	}
	return strconv.AppendFloat(dst, f, 'g', digits, 64)
}

// NonFinite spells an infinity or a NaN as C does.
func NonFinite(f float64) (text string, ok bool) {
	switch {
	case math.IsInf(f, 0):
		text = "-inf"
	case math.IsNaN(f):
		text = "-nan"
	default:
		return "", false
	}
	if !math.Signbit(f) {
		text = text[1:]
	}
	return text, true
}

// ParseNumber reads a number as Lua does, with C's strtod and spaces around it.
func ParseNumber(s string) (float64, bool) {
	if f, size := ScanDecimal(s); size == len(s) {
		return f, size > 0
	}
	s, _, _ = strings.Cut(s, "\x00")
	s = strings.Trim(s, Spaces)
	unsigned := strings.TrimLeft(s, "+-")
	switch {
	case unsigned == "" || len(s)-len(unsigned) > 1 || strings.Contains(s, "_"):
		return 0, false
	case strings.EqualFold(unsigned, "nan"):
		if s[0] == '-' {
			return math.Copysign(math.NaN(), -1), true
		}
		return math.NaN(), true
	case !isDigit(unsigned[0]) && unsigned[0] != '.' && unsigned[0]|lowerCase != 'i':
		return 0, false
	case strings.ContainsAny(s, "xX") && !strings.ContainsAny(s, "pP"):
		s += "p0"
	}
	f, err := strconv.ParseFloat(s, 64)
	return f, err == nil || errors.Is(err, strconv.ErrRange)
}

// ScanDecimal reads the sign, digits and fraction at the front of s. It takes nothing unless
// there are 1 to 15 digits, which a float64 holds exactly, so that one division rounds correctly.
func ScanDecimal(s string) (f float64, size int) {
	const exactDigits = 15
	negative := s != "" && s[0] == '-'
	if negative {
		size++
	}
	var n, digits int64
	point := -1
	for ; size < len(s) && digits <= exactDigits; size++ {
		if c := s[size]; isDigit(c) {
			n, digits = n*10+int64(c-'0'), digits+1
		} else if c == '.' && point < 0 {
			point = size
		} else {
			break
		}
	}
	if digits == 0 || digits > exactDigits {
		return 0, 0
	}
	if f = float64(n); point >= 0 {
		f /= math.Pow10(size - point - 1)
	}
	if negative {
		f = -f
	}
	return f, size
}

const lowerCase = 'a' - 'A'

func isDigit(c byte) bool { return c-'0' < 10 }

// Truncate converts f as C does on x86-64: what does not fit becomes the lowest integer.
func Truncate(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// TruncateUnsigned is Truncate for C's unsigned integers. What is too large becomes 0.
func TruncateUnsigned(f float64) uint64 {
	switch {
	case f >= 1<<64:
		return 0
	case f >= 1<<63:
		return uint64(f)
	}
	return uint64(Truncate(f))
}

// ToNumber converts a number or a string that spells one.
func (v Value) ToNumber() (float64, bool) {
	if v.isString() {
		return ParseNumber(v.text())
	}
	return v.number(), v.isNumber()
}

// ToString converts a string or a number.
func (v Value) ToString() (string, bool) {
	if v.isNumber() {
		return v.String(), true
	}
	return v.Text()
}

// modulo is Lua's %. The conversion keeps a compiler from fusing two roundings into one.
func modulo(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }
