package lua51

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// NewGlobals returns a table with the standard library, whose tables are
// read-only. Nothing in it reaches files, processes or the clock.
func (vm *VM) NewGlobals() *lua.LTable {
	L := vm.State()
	text := NewLibrary(L, stringFunctions)
	stringMeta := NewLibrary(L, stringArithmetic())
	stringMeta.RawSetString("__index", text)
	L.SetMetatable(lua.LString(""), stringMeta)
	shownMeta := L.CreateTable(0, 1)
	shownMeta.RawSetString("__index", ReadOnly(L, text))
	stringMeta.RawSetString("__metatable", ReadOnly(L, shownMeta))

	nextPair := L.NewFunction(baseNext)
	globals := NewLibrary(L, map[string]lua.LGFunction{
		"assert":         baseAssert,
		"collectgarbage": baseCollectGarbage,
		"error":          baseError,
		"gcinfo":         func(L *lua.LState) int { return Return(L, heapKilobytes()) },
		"getmetatable":   baseGetMetatable,
		"ipairs":         iterator(L.NewFunction(nextIndex), lua.LNumber(0)),
		"load":           vm.baseLoad,
		"loadstring":     vm.baseLoadString,
		"pairs":          iterator(nextPair, lua.LNil),
		"pcall":          vm.basePCall,
		"rawequal":       func(L *lua.LState) int { return Return(L, lua.LBool(checkAny(L, 1) == checkAny(L, 2))) },
		"rawget":         func(L *lua.LState) int { return Return(L, checkTable(L, 1).RawGet(checkAny(L, 2))) },
		"rawset":         baseRawSet,
		"select":         baseSelect,
		"setmetatable":   baseSetMetatable,
		"tonumber":       baseToNumber,
		"tostring":       baseToString,
		"type":           baseType,
		"unpack":         baseUnpack,
		"xpcall":         vm.baseXPCall,
	})
	globals.RawSetString("next", nextPair)
	globals.RawSetString("_VERSION", lua.LString(lua.LuaVersion))
	globals.RawSetString("string", shownMeta.RawGetString("__index"))
	globals.RawSetString("table", ReadOnly(L, NewLibrary(L, tableFunctions)))
	globals.RawSetString("math", ReadOnly(L, vm.mathLibrary()))
	globals.RawSetString("coroutine", ReadOnly(L, vm.coroutineLibrary()))
	return globals
}

func baseAssert(L *lua.LState) int {
	if lua.LVIsFalse(checkAny(L, 1)) {
		Raise(L, "%s", optString(L, 2, "assertion failed!"))
	}
	return L.GetTop()
}

// baseCollectGarbage never collects: the heap is the whole server's.
func baseCollectGarbage(L *lua.LState) int {
	switch option := optString(L, 1, "collect"); option {
	case "count":
		return Return(L, heapKilobytes())
	case "step":
		return Return(L, lua.LTrue)
	case "collect", "stop", "restart", "setpause", "setstepmul":
	default:
		ArgError(L, 1, "invalid option '"+option+"'")
	}
	return Return(L, lua.LNumber(0))
}

func heapKilobytes() lua.LNumber { return lua.LNumber(new(heapWatch).read() >> 10) }

func baseError(L *lua.LState) int {
	value, level := L.Get(1), OptInt(L, 2, 1)
	if message, ok := ToString(value); ok && level > 0 {
		value = lua.LString(position(frameAt(L, level)) + message)
	}
	Throw(L, value)
	return 0
}

func baseGetMetatable(L *lua.LState) int {
	value := checkAny(L, 1)
	t, ok := value.(*lua.LTable)
	if !ok || contents(t) == t {
		return Return(L, L.GetMetatable(value))
	}
	if meta, ok := contents(t).Metatable.(*lua.LTable); ok {
		return Return(L, ReadOnly(L, meta))
	}
	return Return(L, lua.LNil)
}

func baseSetMetatable(L *lua.LState) int {
	t, meta := checkWritable(L, 1), L.Get(2)
	if L.GetTop() < 2 || meta != lua.LNil && meta.Type() != lua.LTTable {
		ArgError(L, 2, "nil or table expected")
	}
	if metamethod(t, "__metatable") != nil {
		Raise(L, "cannot change a protected metatable")
	}
	t.Metatable = meta
	return Return(L, t)
}

func baseRawSet(L *lua.LState) int {
	t := checkWritable(L, 1)
	L.RawSet(t, checkAny(L, 2), checkAny(L, 3))
	return Return(L, t)
}

func iterator(step *lua.LFunction, start lua.LValue) lua.LGFunction {
	return func(L *lua.LState) int {
		checkTable(L, 1)
		return Return(L, step, L.Get(1), start)
	}
}

func baseNext(L *lua.LState) int {
	key, value := next(checkTable(L, 1), L.Get(2))
	if key == lua.LNil {
		return Return(L, lua.LNil)
	}
	return Return(L, key, value)
}

func nextIndex(L *lua.LState) int {
	i := CheckInt(L, 2) + 1
	value := Index(checkTable(L, 1), i)
	if value == lua.LNil {
		return 0
	}
	return Return(L, lua.LNumber(i), value)
}

func baseSelect(L *lua.LState) int {
	count := L.GetTop() - 1
	if s, ok := L.Get(1).(lua.LString); ok && strings.HasPrefix(string(s), "#") {
		return Return(L, lua.LNumber(count))
	}
	first := CheckInt(L, 1)
	if first < 0 {
		first += count + 1
	}
	if first < 1 {
		ArgError(L, 1, "index out of range")
	}
	return max(count-first+1, 0)
}

func baseUnpack(L *lua.LState) int {
	t := checkTable(L, 1)
	first, last := OptInt(L, 2, 1), OptInt(L, 3, Len(t))
	count := max(last-first+1, 0)
	if count+L.GetTop() > maxResults {
		Raise(L, "too many results to unpack")
	}
	for i := first; i <= last; i++ {
		L.Push(Index(t, i))
	}
	return count
}

func baseToNumber(L *lua.LState) int {
	base := OptInt(L, 2, 10)
	if base == 10 {
		if f, ok := ToNumber(checkAny(L, 1)); ok {
			return Return(L, lua.LNumber(f))
		}
		return Return(L, lua.LNil)
	}
	digits := strings.ToLower(strings.Trim(CheckString(L, 1), spaces))
	if base < 2 || base > 36 {
		ArgError(L, 2, "base out of range")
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
		return Return(L, lua.LNil)
	}
	if negative && err == nil {
		n = -n
	}
	return Return(L, lua.LNumber(n))
}

func baseToString(L *lua.LState) int {
	value := checkAny(L, 1)
	if method := metamethod(value, "__tostring"); method != nil {
		return Return(L, apply(L, method, value))
	}
	return Return(L, lua.LString(Describe(value)))
}

// Describe is tostring without metamethods.
func Describe(value lua.LValue) string {
	if s, ok := ToString(value); ok {
		return s
	}
	if value.Type() == lua.LTUserData {
		// The only userdata is cjson.null, a null pointer in C.
		return "userdata: (nil)"
	}
	return value.String()
}

var typeNames = func() (names [lua.LTChannel + 1]lua.LValue) {
	for kind := range names {
		names[kind] = lua.LString(lua.LValueType(kind).String())
	}
	return names
}()

func baseType(L *lua.LState) int { return Return(L, typeNames[checkAny(L, 1).Type()]) }

// protect calls fn with L's arguments from first on. If that succeeds it
// replaces L's stack by true and the results, and returns nil.
func (vm *VM) protect(L *lua.LState, fn lua.LValue, first int) (raised lua.LValue) {
	if vm.depth >= maxNesting {
		return lua.LString("C stack overflow")
	}
	inner := vm.enter(fn)
	for i := first; i <= L.GetTop(); i++ {
		inner.Push(L.Get(i))
	}
	if failure := vm.call(inner); failure != nil {
		Spend(L, 1)
		return failure.Value
	}
	L.SetTop(0)
	L.Push(lua.LTrue)
	inner.XMoveTo(L, inner.GetTop())
	return nil
}

// basePCall gives an error table's err field in place of the table, as Redis does.
func (vm *VM) basePCall(L *lua.LState) int {
	raised := vm.protect(L, checkAny(L, 1), 2)
	if raised == nil {
		return L.GetTop()
	}
	if t, ok := raised.(*lua.LTable); ok && lua.LVCanConvToString(t.RawGetString("err")) {
		raised = t.RawGetString("err")
	}
	return Return(L, lua.LFalse, raised)
}

func (vm *VM) baseXPCall(L *lua.LState) int {
	handler := checkAny(L, 2)
	raised := vm.protect(L, L.Get(1), L.GetTop()+1)
	if raised == nil {
		return L.GetTop()
	}
	L.Push(raised)
	if vm.protect(L, handler, L.GetTop()) != nil {
		return Return(L, lua.LFalse, lua.LString("error in error handling"))
	}
	return Return(L, lua.LFalse, L.Get(2))
}

func (vm *VM) baseLoadString(L *lua.LState) int {
	source := CheckString(L, 1)
	return vm.returnChunk(L, source, optString(L, 2, source))
}

func (vm *VM) baseLoad(L *lua.LState) int {
	reader, name := checkFunction(L, 1), optString(L, 2, "=(load)")
	var source strings.Builder
	for {
		piece := apply(L, reader)
		if piece == lua.LNil || piece == lua.LString("") {
			return vm.returnChunk(L, source.String(), name)
		}
		text, ok := ToString(piece)
		if !ok {
			return Return(L, lua.LNil, lua.LString("reader function must return a string"))
		}
		CheckSize(L, source.Len()+len(text))
		source.WriteString(text)
	}
}

func (vm *VM) returnChunk(L *lua.LState, source, name string) int {
	Spend(L, len(source))
	fn, err := vm.Load(source, chunkName(name), vm.Env)
	if err != nil {
		return Return(L, lua.LNil, lua.LString(err.Error()))
	}
	return Return(L, fn)
}

// chunkName is how messages name a loaded chunk.
func chunkName(name string) string {
	const longest = 43
	if strings.HasPrefix(name, "=") || strings.HasPrefix(name, "@") {
		return name[1:]
	}
	start, _, cut := strings.Cut(name, "\n")
	if cut || len(start) > longest {
		start = start[:min(len(start), longest)] + "..."
	}
	return fmt.Sprintf(`[string "%s"]`, start)
}
