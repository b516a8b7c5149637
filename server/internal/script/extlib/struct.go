package extlib

import (
	"math"
	"strings"

	"picket/server/internal/script/lua"
)

const (
	maxIntegerSize = 32
	nativeAlign    = 8
)

// fixedSizes are those of a 64-bit, little-endian C.
var fixedSizes = map[byte]int{'b': 1, 'B': 1, 'h': 2, 'H': 2, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1, 's': 0}

func structLibrary(l *lua.State) *lua.Table {
	return l.NewLibrary(map[string]lua.Func{"pack": structPack, "unpack": structUnpack, "size": structSize})
}

// layout walks a format, one field at a time.
type layout struct {
	l         *lua.State
	format    string
	bigEndian bool
	align     int

	code byte
	size int
}

func newLayout(l *lua.State) *layout {
	return &layout{l: l, format: l.CheckString(1), align: 1}
}

func (f *layout) next() bool {
	for f.format != "" {
		f.l.Spend(1)
		f.code, f.format = f.format[0], f.format[1:]
		switch f.code {
		case ' ':
		case '<', '>':
			f.bigEndian = f.code == '>'
		case '!':
			if f.align = f.number(nativeAlign); f.align == 0 || f.align&(f.align-1) != 0 {
				f.l.Raise("alignment %d is not a power of 2", f.align)
			}
		case 'c':
			f.size = f.number(1)
			return true
		case 'i', 'I':
			if f.size = f.number(4); f.size > maxIntegerSize {
				f.l.Raise("integral size %d is larger than limit of %d", f.size, maxIntegerSize)
			}
			return true
		default:
			var known bool
			if f.size, known = fixedSizes[f.code]; !known {
				f.l.ArgError(1, "invalid format option '"+string([]byte{f.code})+"'")
			}
			return true
		}
	}
	return false
}

func (f *layout) number(fallback int) int {
	rest := strings.TrimLeft(f.format, "0123456789")
	if len(rest) == len(f.format) {
		return fallback
	}
	n := 0
	for _, digit := range f.format[:len(f.format)-len(rest)] {
		if n = n*10 + int(digit-'0'); n > math.MaxInt32 {
			f.l.Raise("integral size overflow")
		}
	}
	f.format = rest
	return n
}

// padding is the gap before the current field, were it to start at offset.
func (f *layout) padding(offset int) int {
	if f.size == 0 || f.code == 'c' {
		return 0
	}
	unit := min(f.size, f.align)
	return (unit - offset&(unit-1)) & (unit - 1)
}

func appendInteger(out []byte, n uint64, size int, bigEndian bool) []byte {
	for i := range size {
		if bigEndian {
			i = size - 1 - i
		}
		out = append(out, byte(n>>(8*i)))
	}
	return out
}

func readInteger(data string, bigEndian, signed bool) (n uint64) {
	for i := range len(data) {
		if !bigEndian {
			i = len(data) - 1 - i
		}
		n = n<<8 | uint64(data[i])
	}
	if spare := 64 - 8*len(data); signed && spare > 0 {
		n = uint64(int64(n<<spare) >> spare)
	}
	return n
}

func structPack(l *lua.State) int {
	f, out := newLayout(l), l.Buffer()
	l.Push(lua.Nil) // Redis takes a missing value for nil
	for arg := 2; f.next(); {
		out = append(out, make([]byte, f.padding(len(out)))...)
		if f.code == 'x' {
			out = append(out, 0)
			continue
		}
		out = f.appendField(out, arg)
		l.CheckSize(len(out))
		arg++
	}
	return l.Return(l.Finish(out))
}

func (f *layout) appendField(out []byte, arg int) []byte {
	var bits uint64
	switch f.code {
	case 's':
		return append(append(out, f.l.CheckString(arg)...), 0)
	case 'c':
		s := f.l.CheckString(arg)
		if len(s) < f.size {
			f.l.ArgError(arg+1, "string too short")
		}
		if f.size > 0 {
			s = s[:f.size]
		}
		return append(out, s...)
	case 'f':
		bits = uint64(math.Float32bits(float32(f.l.CheckNumber(arg))))
	case 'd':
		bits = math.Float64bits(f.l.CheckNumber(arg))
	default:
		bits = lua.TruncateUnsigned(f.l.CheckNumber(arg))
	}
	return appendInteger(out, bits, f.size, f.bigEndian)
}

func structUnpack(l *lua.State) int {
	f, data, at := newLayout(l), l.CheckString(2), l.OptInt(3, 1)-1
	if at < 0 {
		l.ArgError(3, "offset must be 1 or greater")
	}
	arguments := l.Top()
	for f.next() {
		at += f.padding(at)
		if f.code == 'c' && f.size == 0 {
			size, ok := l.Arg(l.Top()).ToNumber()
			if !ok || l.Top() == arguments {
				l.Raise("format 'c0' needs a previous size")
			}
			l.Pop()
			f.size = int(lua.Truncate(size))
		}
		if f.size < 0 || f.size > len(data)-at {
			l.ArgError(2, "data string too short")
		}
		if l.Top() >= lua.MaxResults {
			l.Raise("stack overflow (too many results)")
		}
		at += f.pushField(data[at:])
	}
	l.Push(lua.Int(at + 1))
	return l.Top() - arguments
}

// pushField reads the field at the front of data, and returns its size.
func (f *layout) pushField(data string) int {
	field := data[:f.size]
	switch f.code {
	case 'x':
	case 's':
		text, _, terminated := strings.Cut(data, "\x00")
		if !terminated {
			f.l.Raise("unfinished string in data")
		}
		f.l.Push(f.l.String(text))
		return len(text) + 1
	case 'c':
		f.l.Push(f.l.String(field))
	case 'f':
		f.l.Push(lua.Number(float64(math.Float32frombits(uint32(readInteger(field, f.bigEndian, false))))))
	case 'd':
		f.l.Push(lua.Number(math.Float64frombits(readInteger(field, f.bigEndian, false))))
	case 'b', 'h', 'i', 'l':
		f.l.Push(lua.Number(float64(int64(readInteger(field, f.bigEndian, true)))))
	default:
		f.l.Push(lua.Number(float64(readInteger(field, f.bigEndian, false))))
	}
	return f.size
}

func structSize(l *lua.State) int {
	total := 0
	for f := newLayout(l); f.next(); total += f.padding(total) + f.size {
		if f.code == 's' {
			l.ArgError(1, "option 's' has no fixed size")
		}
		if f.code == 'c' && f.size == 0 {
			l.ArgError(1, "option 'c0' has no fixed size")
		}
	}
	return l.Return(lua.Int(total))
}
