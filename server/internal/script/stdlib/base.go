// Package stdlib is Lua 5.1's standard library, without the parts that reach files, processes or the clock.
package stdlib

import (
	"errors"
	"strconv"
	"strings"

	"picket/server/internal/script/lua"
)

// Open adds the library to l's globals. Its tables are read-only.
func Open(l *lua.State) {
	text := l.NewLibrary(stringFunctions()).Freeze()
	l.StringMeta = l.NewTable(0, 1)
	l.SetField(l.StringMeta, "__index", text)
	l.StringMeta.Freeze()

	c := &collector{pause: 200, stepMultiplier: 200}
	l.Globals = l.NewLibrary(map[string]lua.Func{
		"assert":         baseAssert,
		"collectgarbage": c.collectGarbage,
		"error":          baseError,
		"gcinfo":         func(l *lua.State) int { return l.Return(lua.Int(l.InUse() >> 10)) },
		"getmetatable":   baseGetMetatable,
		"load":           baseLoad,
		"loadstring":     baseLoadString,
		"pcall":          lua.PCall,
		"rawequal":       baseRawEqual,
		"rawget":         baseRawGet,
		"rawset":         baseRawSet,
		"select":         baseSelect,
		"setmetatable":   baseSetMetatable,
		"tonumber":       baseToNumber,
		"tostring":       baseToString,
		"type":           baseType,
		"unpack":         baseUnpack,
		"xpcall":         lua.XPCall,
	})
	next, pairs, ipairs := lua.Iterators()
	l.SetField(l.Globals, "next", next)
	l.SetField(l.Globals, "pairs", pairs)
	l.SetField(l.Globals, "ipairs", ipairs)
	l.SetField(l.Globals, "_G", l.Globals.Value())
	l.SetField(l.Globals, "_VERSION", lua.Constant("Lua 5.1"))
	l.SetField(l.Globals, "string", text)
	l.SetField(l.Globals, "table", l.NewLibrary(tableFunctions).Freeze())
	l.SetField(l.Globals, "math", mathLibrary(l).Freeze())
	l.SetField(l.Globals, "coroutine", l.NewLibrary(coroutineFunctions).Freeze())
}

var (
	fieldMetatable = lua.Constant("__metatable")
	fieldToString  = lua.Constant("__tostring")
)

func baseAssert(l *lua.State) int {
	if !l.CheckAny(1).Truthy() {
		return l.Fail(l.Located(1, cString(l.OptString(2, "assertion failed!"))))
	}
	return l.Top()
}

// cString is s as C sees it: up to a zero byte.
func cString(s string) string {
	if end := strings.IndexByte(s, 0); end >= 0 {
		return s[:end]
	}
	return s
}

// collector has the settings of collectgarbage. They have no effect: Go's collector frees the memory.
type collector struct{ pause, stepMultiplier int }

func (c *collector) collectGarbage(l *lua.State) int {
	result := 0
	switch option := l.OptString(1, "collect"); option {
	case "count":
		return l.Return(lua.Number(float64(l.InUse()) / 1024))
	case "step":
		return l.Return(lua.True)
	case "collect":
		l.Collect()
	case "setpause":
		result, c.pause = c.pause, l.OptInt(2, 0)
	case "setstepmul":
		result, c.stepMultiplier = c.stepMultiplier, l.OptInt(2, 0)
	case "stop", "restart":
	default:
		l.ArgError(1, "invalid option '"+option+"'")
	}
	return l.Return(lua.Int(result))
}

func baseError(l *lua.State) int {
	value, level := l.Arg(1), l.OptInt(2, 1)
	if message, ok := value.ToString(); ok && level > 0 {
		value = l.Located(level, message)
	}
	return l.Fail(value)
}

func baseGetMetatable(l *lua.State) int {
	meta := l.Metatable(l.CheckAny(1))
	if meta == nil {
		return l.Return(lua.Nil)
	}
	if shown := meta.Get(fieldMetatable); !shown.IsNil() {
		return l.Return(shown)
	}
	return l.Return(meta.Value())
}

func baseSetMetatable(l *lua.State) int {
	t, meta := l.CheckTable(1), l.Arg(2)
	if l.Top() < 2 || !meta.IsNil() && meta.Table() == nil {
		l.ArgError(2, "nil or table expected")
	}
	if !l.Metafield(t.Value(), fieldMetatable).IsNil() {
		l.Raise("cannot change a protected metatable")
	}
	l.CheckWritable(t)
	t.SetMetatable(meta.Table())
	return l.Return(t.Value())
}

// spendOn accounts for hashing or comparing a value.
func spendOn(l *lua.State, v lua.Value) lua.Value {
	s, _ := v.Text()
	l.SpendBytes(len(s))
	return v
}

func baseRawEqual(l *lua.State) int {
	return l.Return(lua.Bool(l.CheckAny(1).RawEqual(spendOn(l, l.CheckAny(2)))))
}

func baseRawGet(l *lua.State) int { return l.Return(l.CheckTable(1).Get(spendOn(l, l.CheckAny(2)))) }

func baseRawSet(l *lua.State) int {
	t, key, value := l.CheckTable(1), spendOn(l, l.CheckAny(2)), l.CheckAny(3)
	l.CheckWritable(t)
	l.Set(t, key, value)
	return l.Return(t.Value())
}

func baseSelect(l *lua.State) int {
	count := l.Top() - 1
	if s, ok := l.Arg(1).Text(); ok && strings.HasPrefix(s, "#") {
		return l.Return(lua.Int(count))
	}
	first := l.CheckInt(1)
	if first < 0 {
		first += count + 1
	}
	if first < 1 {
		l.ArgError(1, "index out of range")
	}
	return max(count-first+1, 0)
}

func baseUnpack(l *lua.State) int {
	t := l.CheckTable(1)
	first, last := l.OptInt(2, 1), l.OptInt(3, t.Len())
	count := max(last-first+1, 0)
	if count+l.Top() > lua.MaxResults {
		l.Raise("too many results to unpack")
	}
	l.Spend(count)
	for i := first; i <= last; i++ {
		l.Push(t.Item(i))
	}
	return count
}

func baseToNumber(l *lua.State) int {
	base := l.OptInt(2, 10)
	if base == 10 {
		if f, ok := l.ToNumber(l.CheckAny(1)); ok {
			return l.Return(lua.Number(f))
		}
		return l.Return(lua.Nil)
	}
	digits := strings.ToLower(strings.Trim(cString(l.CheckString(1)), lua.Spaces))
	l.Spend(len(digits))
	if base < 2 || base > 36 {
		l.ArgError(2, "base out of range")
	}
	digits, negative := strings.CutPrefix(digits, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	if base == 16 {
		digits = strings.TrimPrefix(digits, "0x")
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return l.Return(lua.Nil)
	}
	if negative && err == nil {
		n = -n
	}
	return l.Return(lua.Number(float64(n)))
}

func baseToString(l *lua.State) int {
	value := l.CheckAny(1)
	if f, ok := value.Number(); ok {
		return l.Return(l.NumberText(f))
	}
	if value.Kind() == lua.KindString {
		return l.Return(value)
	}
	if method := l.Metafield(value, fieldToString); !method.IsNil() {
		return l.Return(l.Apply(method, value))
	}
	return l.Return(l.String(value.String()))
}

var typeNames = func() (names [lua.KindNumber + 1]lua.Value) {
	for kind := range names {
		names[kind] = lua.Constant(lua.Kind(kind).String())
	}
	return names
}()

func baseType(l *lua.State) int { return l.Return(typeNames[l.CheckAny(1).Kind()]) }

func baseLoadString(l *lua.State) int {
	source := l.CheckString(1)
	return returnChunk(l, source, l.OptString(2, source))
}

func baseLoad(l *lua.State) int {
	name, reader := l.OptString(2, "=(load)"), l.CheckFunction(1)
	var source strings.Builder
	for {
		piece, ok := l.Try(reader)
		if !ok {
			return l.ReturnAll(lua.Nil, piece)
		}
		text, ok := piece.ToString()
		if !ok && !piece.IsNil() {
			return l.ReturnAll(lua.Nil, l.Located(1, "reader function must return a string"))
		}
		if text == "" {
			return returnChunk(l, source.String(), name)
		}
		l.CheckSize(source.Len() + len(text))
		source.WriteString(text)
	}
}

func returnChunk(l *lua.State, source, name string) int {
	l.Spend(len(source))
	fn, err := l.Load(source, cString(name))
	if err != nil {
		return l.ReturnAll(lua.Nil, l.String(err.Error()))
	}
	return l.Return(fn.Value())
}
