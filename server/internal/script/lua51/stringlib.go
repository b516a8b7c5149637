package lua51

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var stringFunctions = map[string]lua.LGFunction{
	"byte":    stringByte,
	"char":    stringChar,
	"dump":    func(L *lua.LState) int { Raise(L, "unable to dump given function"); return 0 },
	"find":    stringFind,
	"format":  stringFormat,
	"gfind":   stringGMatch,
	"gmatch":  stringGMatch,
	"gsub":    stringGSub,
	"len":     func(L *lua.LState) int { return Return(L, lua.LNumber(len(CheckString(L, 1)))) },
	"lower":   transform(func(b []byte) { flipCase(b, 'A', 'Z') }),
	"match":   stringMatch,
	"rep":     stringRep,
	"reverse": transform(slices.Reverse[[]byte]),
	"sub":     stringSub,
	"upper":   transform(func(b []byte) { flipCase(b, 'a', 'z') }),
}

func transform(change func([]byte)) lua.LGFunction {
	return func(L *lua.LState) int {
		b := []byte(CheckString(L, 1))
		Reserve(L, len(b))
		change(b)
		return Return(L, lua.LString(b))
	}
}

func flipCase(b []byte, first, last byte) {
	for i, c := range b {
		if first <= c && c <= last {
			b[i] ^= 'a' - 'A'
		}
	}
}

// absolute turns a position that may count from the end into one that counts from 1.
func absolute(position int, s string) int {
	if position < 0 {
		return max(position+len(s)+1, 0)
	}
	return position
}

func substring(s string, first, last int) string {
	first, last = max(absolute(first, s), 1), min(absolute(last, s), len(s))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

func stringSub(L *lua.LState) int {
	return Return(L, lua.LString(substring(CheckString(L, 1), CheckInt(L, 2), OptInt(L, 3, -1))))
}

func stringByte(L *lua.LState) int {
	s, first := CheckString(L, 1), OptInt(L, 2, 1)
	s = substring(s, first, OptInt(L, 3, first))
	if len(s)+L.GetTop() > maxResults {
		Raise(L, "stack overflow (string slice too long)")
	}
	for i := range len(s) {
		L.Push(lua.LNumber(s[i]))
	}
	return len(s)
}

func stringChar(L *lua.LState) int {
	b := make([]byte, L.GetTop())
	for i := range b {
		c := CheckInt(L, i+1)
		if c != int(byte(c)) {
			ArgError(L, i+1, "invalid value")
		}
		b[i] = byte(c)
	}
	return Return(L, lua.LString(b))
}

func stringRep(L *lua.LState) int {
	s, count := CheckString(L, 1), min(max(CheckInt(L, 2), 0), MaxString+1)
	Reserve(L, len(s)*count)
	return Return(L, lua.LString(strings.Repeat(s, count)))
}

// conversion is one % item of a format.
type conversion struct {
	flags     string
	width     int
	precision int // -1 if not given
	verb      byte
}

func stringFormat(L *lua.LState) int {
	format, arg := CheckString(L, 1), 1
	var out []byte
	for {
		literal, rest, found := strings.Cut(format, "%")
		out = append(out, literal...)
		CheckSize(L, len(out))
		if !found {
			return Return(L, lua.LString(out))
		}
		if strings.HasPrefix(rest, "%") {
			out, format = append(out, '%'), rest[1:]
			continue
		}
		if arg++; arg > L.GetTop() {
			ArgError(L, arg, "no value")
		}
		var c conversion
		c, format = scanConversion(L, rest)
		out = c.append(out, L, arg)
	}
}

func scanConversion(L *lua.LState, format string) (c conversion, rest string) {
	const flags = "-+ #0"
	rest = strings.TrimLeft(format, flags)
	if c.flags = format[:len(format)-len(rest)]; len(c.flags) > len(flags) {
		Raise(L, "invalid format (repeated flags)")
	}
	number := func() (n int) {
		for digits := 0; rest != "" && isDigit(rest[0]); digits++ {
			if digits == 2 {
				Raise(L, "invalid format (width or precision too long)")
			}
			n, rest = n*10+int(rest[0]-'0'), rest[1:]
		}
		return n
	}
	c.width, c.precision = number(), -1
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		c.precision = number()
	}
	if rest == "" {
		Raise(L, "invalid option '%%' to 'format'")
	}
	c.verb = rest[0]
	return c, rest[1:]
}

func (c conversion) append(out []byte, L *lua.LState, arg int) []byte {
	const defaultPrecision = 6
	switch c.verb {
	case 'c':
		return c.pad(out, string([]byte{byte(CheckInt(L, arg))}))
	case 'd', 'i':
		return fmt.Appendf(out, c.goFormat('d'), Truncate(CheckNumber(L, arg)))
	case 'u', 'o', 'x', 'X':
		return c.appendUnsigned(out, CheckNumber(L, arg))
	case 'e', 'E', 'f', 'g', 'G':
		f := CheckNumber(L, arg)
		if text, ok := nonFinite(f); ok {
			if c.verb == 'E' || c.verb == 'G' {
				text = strings.ToUpper(text)
			}
			return c.pad(out, text)
		}
		if c.precision < 0 {
			c.precision = defaultPrecision
		}
		return fmt.Appendf(out, c.goFormat(c.verb), f)
	case 'q':
		return append(append(append(out, '"'), quoter.Replace(CheckString(L, arg))...), '"')
	case 's':
		return c.appendString(out, CheckString(L, arg))
	}
	Raise(L, "invalid option '%%%c' to 'format'", c.verb)
	return nil
}

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (c conversion) appendUnsigned(out []byte, f float64) []byte {
	n := uint64(Truncate(f))
	if f >= 1<<63 && f < 1<<64 {
		n = uint64(f)
	}
	// C gives an unsigned number no sign, and zero no prefix.
	c.flags = strings.Map(func(flag rune) rune {
		if flag == '+' || flag == ' ' || flag == '#' && n == 0 {
			return -1
		}
		return flag
	}, c.flags)
	if c.verb == 'u' {
		c.verb = 'd'
	}
	return fmt.Appendf(out, c.goFormat(c.verb), n)
}

// appendString follows Lua 5.1, which passes a short string through C, where it ends at a zero byte.
func (c conversion) appendString(out []byte, s string) []byte {
	const keptWhole = 100
	if c.precision >= 0 || len(s) < keptWhole {
		s, _, _ = strings.Cut(s, "\x00")
	}
	if c.precision >= 0 {
		s = s[:min(len(s), c.precision)]
	}
	return c.pad(out, s)
}

// pad counts bytes, where fmt would count runes.
func (c conversion) pad(out []byte, s string) []byte {
	padding := strings.Repeat(" ", max(c.width-len(s), 0))
	if strings.Contains(c.flags, "-") {
		return append(append(out, s...), padding...)
	}
	return append(append(out, padding...), s...)
}

func (c conversion) goFormat(verb byte) string {
	format := "%" + c.flags
	if c.width > 0 {
		format += strconv.Itoa(c.width)
	}
	if c.precision >= 0 {
		format += "." + strconv.Itoa(c.precision)
	}
	return format + string(rune(verb))
}
