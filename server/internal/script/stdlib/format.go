package stdlib

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"picket/server/internal/script/lua"
)

// conversion is one % item of a format.
type conversion struct {
	flags     string
	width     int
	precision int // -1 if not given
	verb      byte
}

func stringFormat(l *lua.State) int {
	format, arg, out := l.CheckString(1), 1, l.Buffer()
	l.Spend(len(format) / 4)
	for at := 0; at < len(format); {
		if at++; format[at-1] != '%' {
			out = append(out, format[at-1])
			continue
		}
		if strings.HasPrefix(format[at:], "%") {
			out, at = append(out, '%'), at+1
			continue
		}
		if arg++; arg > l.Top() {
			l.ArgError(arg, "no value")
		}
		c := conversion{precision: -1}
		at = c.scan(l, format, at)
		out = c.append(out, l, arg)
		l.CheckSize(len(out))
	}
	return l.Return(l.Finish(out))
}

// scan reads what follows a %, and returns where that ends.
func (c *conversion) scan(l *lua.State, format string, at int) int {
	const flags = "-+ #0"
	if at == len(format) || !isAlpha(format[at]) {
		rest := strings.TrimLeft(format[at:], flags)
		if c.flags = format[at : len(format)-len(rest)]; len(c.flags) > len(flags) {
			l.Raise("invalid format (repeated flags)")
		}
		if c.width, rest = scanDigits(l, rest); strings.HasPrefix(rest, ".") {
			c.precision, rest = scanDigits(l, rest[1:])
		}
		at = len(format) - len(rest)
	}
	if at == len(format) || format[at] == 0 {
		l.Raise("invalid option '%%' to 'format'")
	}
	c.verb = format[at]
	return at + 1
}

func scanDigits(l *lua.State, s string) (n int, rest string) {
	for digits := 0; s != "" && isDigit(s[0]); digits++ {
		if digits == 2 {
			l.Raise("invalid format (width or precision too long)")
		}
		n, s = n*10+int(s[0]-'0'), s[1:]
	}
	return n, s
}

func (c *conversion) has(flag byte) bool {
	return c.flags != "" && strings.IndexByte(c.flags, flag) >= 0
}

func (c *conversion) append(out []byte, l *lua.State, arg int) []byte {
	start := len(out)
	switch c.verb {
	case 'c':
		out = c.pad(append(out, byte(l.CheckInt(arg))), start, noZeros)
		return out[:start+len(cString(string(out[start:])))]
	case 'd', 'i':
		n := lua.Truncate(l.CheckNumber(arg))
		if c.flags == "" && c.width == 0 && c.precision < 0 {
			return strconv.AppendInt(out, n, 10)
		}
		return c.appendInteger(c.appendSign(out, n < 0), start, uint64(max(n, -n)), 10)
	case 'u', 'o', 'x', 'X':
		return c.appendUnsigned(out, l.CheckNumber(arg))
	case 'e', 'E', 'f', 'g', 'G':
		return c.appendFloat(out, l.CheckNumber(arg))
	case 'q':
		s := l.CheckString(arg)
		l.CheckSize(len(out) + len(s))
		return append(append(append(out, '"'), quoter.Replace(s)...), '"')
	case 's':
		return c.pad(append(out, c.cut(l.CheckString(arg))...), start, noZeros)
	}
	l.Raise("invalid option '%%%s' to 'format'", []byte{c.verb})
	return nil
}

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (c *conversion) appendSign(out []byte, negative bool) []byte {
	switch {
	case negative:
		return append(out, '-')
	case c.has('+'):
		return append(out, '+')
	case c.has(' '):
		return append(out, ' ')
	}
	return out
}

func (c *conversion) appendUnsigned(out []byte, f float64) []byte {
	start, n := len(out), lua.TruncateUnsigned(f)
	switch c.verb {
	case 'u':
		return c.appendInteger(out, start, n, 10)
	case 'o':
		return c.appendInteger(out, start, n, 8)
	}
	if c.has('#') && n != 0 {
		out = append(out, '0', c.verb)
	}
	return c.appendInteger(out, start, n, 16)
}

// appendInteger completes the field at start, which has its sign or prefix already.
func (c *conversion) appendInteger(out []byte, start int, n uint64, base int) []byte {
	digits := len(out)
	if n != 0 || c.precision != 0 {
		out = strconv.AppendUint(out, n, base)
	}
	if c.verb == 'X' {
		flipCase(out[digits:], 'a', 'f')
	}
	out = insert(out, digits, '0', c.precision-(len(out)-digits))
	if c.verb == 'o' && c.has('#') && (len(out) == digits || out[digits] != '0') {
		out = insert(out, digits, '0', 1)
	}
	if c.precision >= 0 {
		digits = noZeros
	}
	return c.pad(out, start, digits)
}

func (c *conversion) appendFloat(out []byte, f float64) []byte {
	const defaultPrecision = 6
	start := len(out)
	out, f = c.appendSign(out, math.Signbit(f)), math.Abs(f)
	digits := len(out)
	if c.precision < 0 {
		c.precision = defaultPrecision
	}
	if c.verb == 'g' || c.verb == 'G' {
		c.precision = max(c.precision, 1)
	}
	switch text, nonFinite := lua.NonFinite(f); {
	case nonFinite:
		if out, digits = append(out, text...), noZeros; isUpper(c.verb) {
			flipCase(out[start:], 'a', 'z')
		}
	case c.has('#'):
		out = fmt.Appendf(out, "%#.*"+string(rune(c.verb)), c.precision, f)
	default:
		out = strconv.AppendFloat(out, f, c.verb, c.precision, 64)
	}
	return c.pad(out, start, digits)
}

// cut follows Lua 5.1, which passes a short string through C, where it ends at a zero byte.
func (c *conversion) cut(s string) string {
	const keptWhole = 100
	if c.precision >= 0 {
		s = s[:min(len(s), c.precision)]
	}
	if len(s) < keptWhole {
		return cString(s)
	}
	return s
}

const noZeros = -1

// pad widens the field at start. The flag 0 puts zeros at digits, unless that is noZeros.
func (c *conversion) pad(out []byte, start, digits int) []byte {
	switch missing := c.width - (len(out) - start); {
	case missing <= 0:
		return out
	case c.has('-'):
		return insert(out, len(out), ' ', missing)
	case digits != noZeros && c.has('0'):
		return insert(out, digits, '0', missing)
	default:
		return insert(out, start, ' ', missing)
	}
}

func insert(out []byte, at int, filler byte, count int) []byte {
	if count <= 0 {
		return out
	}
	out = append(out, make([]byte, count)...)
	copy(out[at+count:], out[at:])
	for i := range count {
		out[at+i] = filler
	}
	return out
}
