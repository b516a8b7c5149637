package lua51

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// concat is the .. operator over all its arguments.
func concat(L *lua.LState) int {
	var few [8]string
	parts, size := few[:0], 0
	for i := 1; i <= L.GetTop(); i++ {
		part, ok := ToString(L.Get(i))
		if !ok {
			return concatObjects(L)
		}
		parts, size = append(parts, part), size+len(part)
	}
	Reserve(L, size)
	return Return(L, lua.LString(strings.Join(parts, "")))
}

func concatObjects(L *lua.LState) int {
	right := L.Get(-1)
	for i := L.GetTop() - 1; i >= 1; i-- {
		left := L.Get(i)
		a, leftIsText := ToString(left)
		b, rightIsText := ToString(right)
		switch {
		case leftIsText && rightIsText:
			Reserve(L, len(a)+len(b))
			right = lua.LString(a + b)
		case leftIsText:
			right = binaryMetamethod(L, "__concat", "concatenate", left, right, right)
		default:
			right = binaryMetamethod(L, "__concat", "concatenate", left, right, left)
		}
	}
	return Return(L, right)
}

func binaryMetamethod(L *lua.LState, event, verb string, left, right, culprit lua.LValue) lua.LValue {
	method := metamethod(left, event)
	if method == nil {
		method = metamethod(right, event)
	}
	if method == nil {
		Raise(L, "attempt to %s a %s value", verb, culprit.Type())
	}
	return apply(L, method, left, right)
}

// length is the # operator, which in Lua 5.1 ignores a table's __len.
func length(L *lua.LState) int {
	switch v := L.Get(1).(type) {
	case lua.LString:
		return Return(L, lua.LNumber(len(v)))
	case *lua.LTable:
		return Return(L, lua.LNumber(Len(v)))
	}
	Raise(L, "attempt to get length of a %s value", L.Get(1).Type())
	return 0
}

// loopBound converts a numeric string, and leaves the rest for the loop to judge.
func loopBound(L *lua.LState) int {
	if s, ok := L.Get(1).(lua.LString); ok {
		if f, ok := ParseNumber(string(s)); ok {
			L.Push(lua.LNumber(f))
		}
	}
	return 1
}

// extend(t, i, ...) ends a table constructor: it stores its values from index i on.
func extend(L *lua.LState) int {
	t, first := checkWritable(L, 1), CheckInt(L, 2)
	for i := range L.GetTop() - 2 {
		t.RawSetInt(first+i, L.Get(3+i))
	}
	return Return(L, t)
}

// stringArithmetic gives the metamethods of strings. Without them gopher-lua
// converts by Go's rules, under which "010" + 0 is 8.
func stringArithmetic() map[string]lua.LGFunction {
	operators := map[string]func(a, b float64) float64{
		"__add": func(a, b float64) float64 { return a + b },
		"__sub": func(a, b float64) float64 { return a - b },
		"__mul": func(a, b float64) float64 { return a * b },
		"__div": func(a, b float64) float64 { return a / b },
		"__mod": func(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) },
		"__pow": math.Pow,
		"__unm": func(a, _ float64) float64 { return -a },
	}
	methods := map[string]lua.LGFunction{}
	for event, operate := range operators {
		methods[event] = func(L *lua.LState) int {
			left, right := L.Get(1), L.Get(-1)
			a, leftIsNumber := ToNumber(left)
			b, rightIsNumber := ToNumber(right)
			if leftIsNumber && rightIsNumber {
				return Return(L, lua.LNumber(operate(a, b)))
			}
			culprit := left
			if leftIsNumber {
				culprit = right
			}
			return Return(L, binaryMetamethod(L, event, "perform arithmetic on", left, right, culprit))
		}
	}
	return methods
}
