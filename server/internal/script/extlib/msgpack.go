package extlib

import (
	"math"

	"picket/server/internal/script/lua"
)

const (
	// packDepth is where cmsgpack stops following tables, and writes nil.
	packDepth   = 16
	unpackDepth = 4000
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

func msgpackLibrary(l *lua.State) *lua.Table {
	library := l.NewLibrary(map[string]lua.Func{
		"pack":         msgpackPack,
		"unpack":       func(l *lua.State) int { return msgpackUnpack(l, 0, 0) },
		"unpack_one":   func(l *lua.State) int { return msgpackUnpack(l, 1, l.OptInt(2, 0)) },
		"unpack_limit": func(l *lua.State) int { return msgpackUnpack(l, l.CheckInt(2), l.OptInt(3, 0)) },
	})
	l.SetField(library, "_NAME", lua.Constant("cmsgpack"))
	l.SetField(library, "_VERSION", lua.Constant("lua-cmsgpack 0.4.0"))
	return library
}

type packer struct {
	l   *lua.State
	out []byte
}

func msgpackPack(l *lua.State) int {
	if l.Top() == 0 {
		l.ArgError(0, "MessagePack pack needs input.")
	}
	p := packer{l: l, out: l.Buffer()}
	for i := 1; i <= l.Top(); i++ {
		p.value(l.Arg(i), 0)
	}
	return l.Return(l.Finish(p.out))
}

func (p *packer) put(tag byte, n uint64, size int) {
	p.out = appendInteger(append(p.out, tag), n, size, true)
}

func (p *packer) value(value lua.Value, depth int) {
	switch value.Kind() {
	case lua.KindString:
		s, _ := value.Text()
		p.text(s)
	case lua.KindNumber:
		f, _ := value.Number()
		p.number(f)
	case lua.KindBoolean:
		if value.Truthy() {
			p.out = append(p.out, mpTrue)
		} else {
			p.out = append(p.out, mpFalse)
		}
	case lua.KindTable:
		p.table(value.Table(), depth)
	default:
		p.out = append(p.out, mpNil)
	}
	p.l.CheckSize(len(p.out))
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
	n := lua.Truncate(f)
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

func (p *packer) table(t *lua.Table, depth int) {
	if depth == packDepth {
		p.out = append(p.out, mpNil)
		return
	}
	if highest, count, ok := indexRange(p.l, t); ok && highest == count {
		p.header(mpFixArray, mpArray16, count)
		for i := 1; i <= count; i++ {
			p.value(t.Item(i), depth+1)
		}
		return
	}
	count := 0
	for range p.l.Pairs(t) {
		count++
	}
	p.header(mpFixMap, mpMap16, count)
	for key, value := range p.l.Pairs(t) {
		p.value(key, depth+1)
		p.value(value, depth+1)
	}
}

type unpacker struct {
	l    *lua.State
	rest string
}

// msgpackUnpack decodes up to limit values, and puts the next offset before
// them, or -1 at the end. With a limit and offset of 0 it returns just all the values.
func msgpackUnpack(l *lua.State, limit, offset int) int {
	input := l.CheckString(1)
	if limit < 0 || offset < 0 {
		l.Raise("Invalid request to unpack with offset of %d and limit of %d.", offset, len(input))
	}
	if offset > len(input) {
		l.Raise("Start offset %d greater than input length %d.", offset, len(input))
	}
	all := limit == 0 && offset == 0
	u := unpacker{l: l, rest: input[offset:]}
	l.SetTop(2) // the input, and a place for the offset
	count := 0
	for ; u.rest != "" && (all || count < limit); count++ {
		if count >= lua.MaxResults {
			l.Raise("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		l.Push(u.value(0))
	}
	switch {
	case all:
		return count
	case u.rest == "":
		l.From(2)[0] = lua.Int(-1)
	default:
		l.From(2)[0] = lua.Int(len(input) - len(u.rest))
	}
	return 1 + count
}

func (u *unpacker) take(n uint64) (taken string) {
	if n > uint64(len(u.rest)) {
		u.l.Raise("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:n], u.rest[n:]
	return taken
}

func (u *unpacker) unsigned(size uint64) uint64 { return readInteger(u.take(size), true, false) }

func (u *unpacker) value(depth int) lua.Value {
	if depth > unpackDepth {
		u.l.Raise("stack overflow (MessagePack data is nested too deeply)")
	}
	u.l.Spend(1)
	switch tag := u.take(1)[0]; {
	case tag < mpFixMap || tag >= mpNegativeFix:
		return lua.Int(int(int8(tag)))
	case tag < mpFixArray:
		return u.dictionary(uint64(tag-mpFixMap), depth)
	case tag < mpFixString:
		return u.array(uint64(tag-mpFixArray), depth)
	case tag < mpNil:
		return u.l.String(u.take(uint64(tag - mpFixString)))
	case tag == mpNil:
		return lua.Nil
	case tag == mpFalse || tag == mpTrue:
		return lua.Bool(tag == mpTrue)
	case tag == mpFloat32:
		return lua.Number(float64(math.Float32frombits(uint32(u.unsigned(4)))))
	case tag == mpFloat64:
		return lua.Number(math.Float64frombits(u.unsigned(8)))
	case tag >= mpUint8 && tag < mpInt8:
		return lua.Number(float64(int64(u.unsigned(1 << (tag - mpUint8)))))
	case tag >= mpInt8 && tag <= mpInt64:
		return lua.Number(float64(int64(readInteger(u.take(1<<(tag-mpInt8)), true, true))))
	case tag >= mpMap16:
		return u.dictionary(u.unsigned(2<<(tag-mpMap16)), depth)
	case tag >= mpArray16:
		return u.array(u.unsigned(2<<(tag-mpArray16)), depth)
	case tag >= mpString8:
		return u.l.String(u.take(u.unsigned(1 << (tag - mpString8))))
	}
	u.l.Raise("Bad data format in input.")
	return lua.Nil
}

// trustedCount is as much of a declared length as is allocated ahead.
const trustedCount = 256

// array and dictionary keep their table on the stack, where its memory is counted.
func (u *unpacker) array(count uint64, depth int) lua.Value {
	t := u.l.NewTable(0, 0) // it grows as in Redis, for # to find the same among nils
	u.l.Push(t.Value())
	for i := range int(count) {
		u.l.SetItem(t, i+1, u.value(depth+1))
	}
	return u.l.Pop()
}

func (u *unpacker) dictionary(count uint64, depth int) lua.Value {
	t := u.l.NewTable(0, int(min(count, trustedCount)))
	u.l.Push(t.Value())
	for range count {
		u.l.Push(u.value(depth + 1))
		value := u.value(depth + 1)
		u.l.Set(t, u.l.Pop(), value)
	}
	return u.l.Pop()
}
