package extlib

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

const (
	maxIntegerSize = 32
	nativeAlign    = 8
)

// fixedSizes are those of a 64-bit, little-endian C.
var fixedSizes = map[byte]int{'b': 1, 'B': 1, 'h': 2, 'H': 2, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1, 's': 0}

func structLibrary(L *lua.LState) *lua.LTable {
	return lua51.NewLibrary(L, map[string]lua.LGFunction{"pack": structPack, "unpack": structUnpack, "size": structSize})
}

// layout walks a format, one field at a time.
type layout struct {
	L         *lua.LState
	format    string
	bigEndian bool
	align     int

	code byte
	size int
}

func newLayout(L *lua.LState) *layout {
	return &layout{L: L, format: lua51.CheckString(L, 1), align: 1}
}

func (f *layout) next() bool {
	for f.format != "" {
		lua51.Spend(f.L, 1)
		f.code, f.format = f.format[0], f.format[1:]
		switch f.code {
		case ' ':
		case '<', '>':
			f.bigEndian = f.code == '>'
		case '!':
			if f.align = f.number(nativeAlign); f.align == 0 || f.align&(f.align-1) != 0 {
				lua51.Raise(f.L, "alignment %d is not a power of 2", f.align)
			}
		case 'c':
			f.size = f.number(1)
			return true
		case 'i', 'I':
			if f.size = f.number(4); f.size > maxIntegerSize {
				lua51.Raise(f.L, "integral size %d is larger than limit of %d", f.size, maxIntegerSize)
			}
			return true
		default:
			var known bool
			if f.size, known = fixedSizes[f.code]; !known {
				lua51.ArgError(f.L, 1, "invalid format option '"+string([]byte{f.code})+"'")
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
			lua51.Raise(f.L, "integral size overflow")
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

func structPack(L *lua.LState) int {
	var out []byte
	for f, arg := newLayout(L), 2; f.next(); {
		out = append(out, make([]byte, f.padding(len(out)))...)
		if f.code == 'x' {
			out = append(out, 0)
			continue
		}
		out = f.appendField(out, arg)
		lua51.CheckSize(L, len(out))
		arg++
	}
	return lua51.Return(L, lua.LString(out))
}

func (f *layout) appendField(out []byte, arg int) []byte {
	var bits uint64
	switch f.code {
	case 's':
		return append(append(out, lua51.CheckString(f.L, arg)...), 0)
	case 'c':
		s := lua51.CheckString(f.L, arg)
		if len(s) < f.size {
			lua51.ArgError(f.L, arg+1, "string too short")
		}
		if f.size > 0 {
			s = s[:f.size]
		}
		return append(out, s...)
	case 'f':
		bits = uint64(math.Float32bits(float32(lua51.CheckNumber(f.L, arg))))
	case 'd':
		bits = math.Float64bits(lua51.CheckNumber(f.L, arg))
	default:
		n := lua51.CheckNumber(f.L, arg)
		if bits = uint64(lua51.Truncate(n)); n >= 1<<63 && n < 1<<64 {
			bits = uint64(n)
		}
	}
	return appendInteger(out, bits, f.size, f.bigEndian)
}

func structUnpack(L *lua.LState) int {
	f, data, at := newLayout(L), lua51.CheckString(L, 2), lua51.OptInt(L, 3, 1)-1
	if at < 0 {
		lua51.ArgError(L, 3, "offset must be 1 or greater")
	}
	L.SetTop(0)
	for f.next() {
		at += f.padding(at)
		if f.code == 'c' && f.size == 0 {
			size, ok := lua51.ToNumber(L.Get(-1))
			if !ok {
				lua51.Raise(L, "format 'c0' needs a previous size")
			}
			L.Pop(1)
			f.size = int(lua51.Truncate(size))
		}
		if f.size < 0 || f.size > len(data)-at {
			lua51.ArgError(L, 2, "data string too short")
		}
		if L.GetTop() >= maxUnpacked {
			lua51.Raise(L, "stack overflow (too many results)")
		}
		at += f.pushField(data[at:])
	}
	L.Push(lua.LNumber(at + 1))
	return L.GetTop()
}

// pushField reads the field at the front of data, and returns its size.
func (f *layout) pushField(data string) int {
	field := data[:f.size]
	switch f.code {
	case 'x':
	case 's':
		text, _, terminated := strings.Cut(data, "\x00")
		if !terminated {
			lua51.Raise(f.L, "unfinished string in data")
		}
		f.L.Push(lua.LString(text))
		return len(text) + 1
	case 'c':
		f.L.Push(lua.LString(field))
	case 'f':
		f.L.Push(lua.LNumber(math.Float32frombits(uint32(readInteger(field, f.bigEndian, false)))))
	case 'd':
		f.L.Push(lua.LNumber(math.Float64frombits(readInteger(field, f.bigEndian, false))))
	case 'b', 'h', 'i', 'l':
		f.L.Push(lua.LNumber(int64(readInteger(field, f.bigEndian, true))))
	default:
		f.L.Push(lua.LNumber(readInteger(field, f.bigEndian, false)))
	}
	return f.size
}

func structSize(L *lua.LState) int {
	total := 0
	for f := newLayout(L); f.next(); total += f.padding(total) + f.size {
		if f.code == 's' {
			lua51.ArgError(L, 1, "option 's' has no fixed size")
		}
		if f.code == 'c' && f.size == 0 {
			lua51.ArgError(L, 1, "option 'c0' has no fixed size")
		}
	}
	return lua51.Return(L, lua.LNumber(total))
}
