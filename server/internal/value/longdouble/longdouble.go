// Package longdouble does the arithmetic of INCRBYFLOAT and HINCRBYFLOAT. Redis uses C's long double there,
// which on x86 has 64 bits of mantissa: 0.1 + 0.2 prints as 0.3, as it would not from a float64.
package longdouble

import (
	"bytes"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"picket/internal/resp"
)

const (
	mantissaBits = 64
	maxExponent  = 16384  // of a mantissa in [0.5, 1)
	minExponent  = -16445 // what is smaller rounds to zero
	maxTextLen   = 5*1024 - 1
	decimals     = 17
	// maxPlain bounds the integers that are added as such: their sum cannot overflow.
	maxPlain = 1 << 61
	// maxWrittenExponent is beyond what any run of digits could bring back into range.
	maxWrittenExponent = 50_000
)

var (
	decimalSyntax = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d+))?$`)
	hexSyntax     = regexp.MustCompile(`^([+-]?0x(?:[\da-f]+\.?[\da-f]*|\.[\da-f]+))(?:p([+-]?\d+))?$`)
)

// Number is a long double. The zero value is 0.
type Number struct {
	plain int64
	float *big.Float // nil when plain holds the value
}

// Parse reads what strtold does, but refuses spaces, NaN, and what overflows or underflows to zero.
func Parse(b []byte) (Number, bool) {
	if n, ok := resp.ParseInt(b); ok && -maxPlain < n && n < maxPlain {
		return Number{plain: n}, true
	}
	if len(b) > maxTextLen || bytes.ContainsFunc(b, func(r rune) bool { return r > '~' }) {
		return Number{}, false
	}
	text := strings.ToLower(string(b))
	switch text {
	case "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity":
		return Number{float: new(big.Float).SetInf(text[0] == '-')}, true
	}
	base, parts := 10, decimalSyntax.FindStringSubmatch(text)
	if parts == nil {
		base, parts = 0, hexSyntax.FindStringSubmatch(text)
	}
	if parts == nil {
		return Number{}, false
	}
	if strings.Trim(parts[1], "+-0.x") == "" {
		return Number{}, true
	}
	if exponent, _ := strconv.Atoi(parts[2]); exponent > maxWrittenExponent || exponent < -maxWrittenExponent {
		return Number{}, false
	}
	f, _, err := big.ParseFloat(text, base, mantissaBits, big.ToNearestEven)
	if err != nil || f.MantExp(nil) > maxExponent || f.MantExp(nil) < minExponent {
		return Number{}, false
	}
	return Number{float: f}, true
}

// IsInf reports whether n is an infinity.
func (n Number) IsInf() bool { return n.float != nil && n.float.IsInf() }

// Inf returns positive infinity.
func Inf() Number { return Number{float: new(big.Float).SetInf(false)} }

// Neg returns -n.
func (n Number) Neg() Number { return Number{float: new(big.Float).Neg(n.big())} }

// Cmp returns -1, 0 or 1 as n is less than, equal to or greater than other.
func (n Number) Cmp(other Number) int { return n.big().Cmp(other.big()) }

func (n Number) big() *big.Float {
	if n.float != nil {
		return n.float
	}
	return new(big.Float).SetInt64(n.plain)
}

// AppendSum appends a + b with up to 17 decimals and no exponent. It reports false if the sum is not finite.
func AppendSum(dst []byte, a, b Number) ([]byte, bool) {
	if a.float == nil && b.float == nil {
		return strconv.AppendInt(dst, a.plain+b.plain, 10), true
	}
	if a.IsInf() || b.IsInf() {
		return dst, false
	}
	sum := new(big.Float).SetPrec(mantissaBits).Add(a.big(), b.big())
	if sum.MantExp(nil) > maxExponent {
		return dst, false
	}
	text := strings.TrimSuffix(strings.TrimRight(sum.Text('f', decimals), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return append(dst, text...), true
}
