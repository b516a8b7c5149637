package extlib

import (
	"math"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

const (
	// packDepth is where cmsgpack stops following tables, and writes nil.
	packDepth   = 16
	unpackDepth = 4000
	maxUnpacked = 8000
)

// MessagePack's type bytes. Each family's wider forms follow its first.
const (
	mpFixMap      = 0x80
	mpFixArray    = 0x90
	mpFixString   = 0xa0
	mpNil         = 0xc0
	mpFalse       = 0xc2
	mpTrue        = 0xc3
	mpFloat32     = 0xca
	mpFloat64     = 0xcb
	mpUint8       = 0xcc
	mpInt8        = 0xd0
	mpInt64       = 0xd3
	mpString8     = 0xd9
	mpArray16     = 0xdc
	mpMap16       = 0xde
	mpNegativeFix = 0xe0
)

func msgpackLibrary(L *lua.LState) *lua.LTable {
	library := lua51.NewLibrary(L, map[string]lua.LGFunction{
		"pack":         msgpackPack,
		"unpack":       func(L *lua.LState) int { return msgpackUnpack(L, 0, 0) },
		"unpack_one":   func(L *lua.LState) int { return msgpackUnpack(L, 1, lua51.OptInt(L, 2, 0)) },
		"unpack_limit": func(L *lua.LState) int { return msgpackUnpack(L, lua51.CheckInt(L, 2), lua51.OptInt(L, 3, 0)) },
	})
	library.RawSetString("_NAME", lua.LString("cmsgpack"))
	library.RawSetString("_VERSION", lua.LString("lua-cmsgpack 0.4.0"))
	return library
}

type packer struct {
	L   *lua.LState
	out []byte
}

func msgpackPack(L *lua.LState) int {
	if L.GetTop() == 0 {
		lua51.ArgError(L, 0, "MessagePack pack needs input.")
	}
	p := packer{L: L}
	for i := 1; i <= L.GetTop(); i++ {
		p.value(L.Get(i), 0)
	}
	return lua51.Return(L, lua.LString(p.out))
}

func (p *packer) put(tag byte, n uint64, size int) {
	p.out = appendInteger(append(p.out, tag), n, size, true)
}

func (p *packer) value(value lua.LValue, depth int) {
	switch v := value.(type) {
	case lua.LString:
		p.text(string(v))
	case lua.LNumber:
		p.number(float64(v))
	case lua.LBool:
		if v {
			p.out = append(p.out, mpTrue)
		} else {
			p.out = append(p.out, mpFalse)
		}
	case *lua.LTable:
		p.table(v, depth)
	default:
		p.out = append(p.out, mpNil)
	}
	lua51.CheckSize(p.L, len(p.out))
}

func (p *packer) text(s string) {
	switch n := uint64(len(s)); {
	case n < mpNil-mpFixString:
		p.out = append(p.out, mpFixString|byte(n))
	case n <= math.MaxUint8:
		p.put(mpString8, n, 1)
	default:
		p.wideHeader(mpString8+1, len(s))
	}
	p.out = append(p.out, s...)
}

func (p *packer) wideHeader(tag16 byte, n int) {
	if n <= math.MaxUint16 {
		p.put(tag16, uint64(n), 2)
	} else {
		p.put(tag16+1, uint64(n), 4)
	}
}

func (p *packer) header(fix, tag16 byte, n int) {
	if n < mpFixArray-mpFixMap {
		p.out = append(p.out, fix|byte(n))
	} else {
		p.wideHeader(tag16, n)
	}
}

func (p *packer) number(f float64) {
	n := lua51.Truncate(f)
	switch {
	case float64(n) == f:
		p.integer(n)
	case float64(float32(f)) == f:
		p.put(mpFloat32, uint64(math.Float32bits(float32(f))), 4)
	default:
		p.put(mpFloat64, math.Float64bits(f), 8)
	}
}

func (p *packer) integer(n int64) {
	if n >= mpNegativeFix-256 && n < mpFixMap {
		p.out = append(p.out, byte(n))
		return
	}
	tag, magnitude := byte(mpUint8), uint64(n)
	if n < 0 {
		tag, magnitude = mpInt8, uint64(^n)<<1
	}
	size := 1
	for ; magnitude>>(8*size) != 0; size *= 2 {
		tag++
	}
	p.put(tag, uint64(n), size)
}

func (p *packer) table(t *lua.LTable, depth int) {
	if depth == packDepth {
		p.out = append(p.out, mpNil)
		return
	}
	if highest, count, ok := indexRange(t); ok && highest == count {
		p.header(mpFixArray, mpArray16, count)
		for i := 1; i <= count; i++ {
			p.value(lua51.Index(t, i), depth+1)
		}
		return
	}
	count := 0
	for range lua51.Pairs(t) {
		count++
	}
	p.header(mpFixMap, mpMap16, count)
	for key, value := range lua51.Pairs(t) {
		p.value(key, depth+1)
		p.value(value, depth+1)
	}
}

type unpacker struct {
	L    *lua.LState
	rest string
}

// msgpackUnpack decodes up to limit values, and puts the next offset before
// them, or -1 at the end. With a limit and offset of 0 it returns just all the values.
func msgpackUnpack(L *lua.LState, limit, offset int) int {
	input := lua51.CheckString(L, 1)
	if limit < 0 || offset < 0 {
		lua51.Raise(L, "Invalid request to unpack with offset of %d and limit of %d.", offset, len(input))
	}
	if offset > len(input) {
		lua51.Raise(L, "Start offset %d greater than input length %d.", offset, len(input))
	}
	all := limit == 0 && offset == 0
	u := unpacker{L: L, rest: input[offset:]}
	L.SetTop(0)
	for u.rest != "" && (all || L.GetTop() < limit) {
		if L.GetTop() >= maxUnpacked {
			lua51.Raise(L, "stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		L.Push(u.value(0))
	}
	switch {
	case all:
	case u.rest == "":
		L.Insert(lua.LNumber(-1), 1)
	default:
		L.Insert(lua.LNumber(len(input)-len(u.rest)), 1)
	}
	return L.GetTop()
}

func (u *unpacker) take(n uint64) (taken string) {
	if n > uint64(len(u.rest)) {
		lua51.Raise(u.L, "Missing bytes in input.")
	}
	taken, u.rest = u.rest[:n], u.rest[n:]
	return taken
}

func (u *unpacker) unsigned(size uint64) uint64 { return readInteger(u.take(size), true, false) }

func (u *unpacker) value(depth int) lua.LValue {
	if depth > unpackDepth {
		lua51.Raise(u.L, "stack overflow (MessagePack data is nested too deeply)")
	}
	lua51.Spend(u.L, 1)
	switch tag := u.take(1)[0]; {
	case tag < mpFixMap || tag >= mpNegativeFix:
		return lua.LNumber(int8(tag))
	case tag < mpFixArray:
		return u.dictionary(uint64(tag-mpFixMap), depth)
	case tag < mpFixString:
		return u.array(uint64(tag-mpFixArray), depth)
	case tag < mpNil:
		return lua.LString(u.take(uint64(tag - mpFixString)))
	case tag == mpNil:
		return lua.LNil
	case tag == mpFalse || tag == mpTrue:
		return lua.LBool(tag == mpTrue)
	case tag == mpFloat32:
		return lua.LNumber(math.Float32frombits(uint32(u.unsigned(4))))
	case tag == mpFloat64:
		return lua.LNumber(math.Float64frombits(u.unsigned(8)))
	case tag >= mpUint8 && tag < mpInt8:
		return lua.LNumber(int64(u.unsigned(1 << (tag - mpUint8))))
	case tag >= mpInt8 && tag <= mpInt64:
		return lua.LNumber(int64(readInteger(u.take(1<<(tag-mpInt8)), true, true)))
	case tag >= mpMap16:
		return u.dictionary(u.unsigned(2<<(tag-mpMap16)), depth)
	case tag >= mpArray16:
		return u.array(u.unsigned(2<<(tag-mpArray16)), depth)
	case tag >= mpString8:
		return lua.LString(u.take(u.unsigned(1 << (tag - mpString8))))
	}
	lua51.Raise(u.L, "Bad data format in input.")
	return nil
}

// trustedCount is as much of a declared length as is allocated ahead.
const trustedCount = 32

func (u *unpacker) array(count uint64, depth int) lua.LValue {
	t := u.L.CreateTable(int(min(count, trustedCount)), 0)
	for i := range int(count) {
		if value := u.value(depth + 1); value != lua.LNil {
			t.RawSetInt(i+1, value)
		}
	}
	return t
}

func (u *unpacker) dictionary(count uint64, depth int) lua.LValue {
	t := u.L.CreateTable(0, int(min(count, trustedCount)))
	for range count {
		u.L.RawSet(t, u.value(depth+1), u.value(depth+1))
	}
	return t
}
