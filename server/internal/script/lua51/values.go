package lua51

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const spaces = " \t\n\v\f\r"

// FormatNumber prints f as Lua does, with C's "%.14g".
func FormatNumber(f float64) string {
	const digits = 14
	if n := int64(f); float64(n) == f && n != 0 && math.Abs(f) < 1e14 {
		return strconv.FormatInt(n, 10)
	}
	if text, ok := nonFinite(f); ok {
		return text
	}
	return strconv.FormatFloat(f, 'g', digits, 64)
}

func nonFinite(f float64) (text string, ok bool) {
	switch {
	case math.IsInf(f, 0):
		text = "inf"
	case math.IsNaN(f):
		text = "nan"
	default:
		return "", false
	}
	if math.Signbit(f) {
		text = "-" + text
	}
	return text, true
}

// ParseNumber reads a number as Lua does, with C's strtod and spaces around it.
func ParseNumber(s string) (float64, bool) {
	s = strings.Trim(s, spaces)
	if strings.Contains(s, "_") {
		return 0, false
	}
	if strings.ContainsAny(s, "xX") && !strings.ContainsAny(s, "pP") {
		s += "p0"
	}
	f, err := strconv.ParseFloat(s, 64)
	return f, err == nil || errors.Is(err, strconv.ErrRange)
}

// Truncate converts f as C does on x86-64: what does not fit becomes the lowest integer.
func Truncate(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// ToString converts a string or a number.
func ToString(value lua.LValue) (string, bool) {
	switch v := value.(type) {
	case lua.LString:
		return string(v), true
	case lua.LNumber:
		return FormatNumber(float64(v)), true
	}
	return "", false
}

// ToNumber converts a number or a string that spells one.
func ToNumber(value lua.LValue) (float64, bool) {
	switch v := value.(type) {
	case lua.LNumber:
		return float64(v), true
	case lua.LString:
		return ParseNumber(string(v))
	}
	return 0, false
}

// CheckString returns argument n as a string.
func CheckString(L *lua.LState, n int) string {
	s, ok := ToString(L.Get(n))
	if !ok {
		typeError(L, n, "string")
	}
	return s
}

// CheckNumber returns argument n as a number.
func CheckNumber(L *lua.LState, n int) float64 {
	f, ok := ToNumber(L.Get(n))
	if !ok {
		typeError(L, n, "number")
	}
	return f
}

// CheckInt returns argument n as an integer, clamped so that sums of a few cannot overflow.
func CheckInt(L *lua.LState, n int) int {
	const limit = 1 << 53
	return int(min(max(Truncate(CheckNumber(L, n)), -limit), limit))
}

// OptInt is CheckInt for an argument that may be left out.
func OptInt(L *lua.LState, n, fallback int) int {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	return CheckInt(L, n)
}

func optString(L *lua.LState, n int, fallback string) string {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	return CheckString(L, n)
}

func checkAny(L *lua.LState, n int) lua.LValue {
	if n > L.GetTop() {
		ArgError(L, n, "value expected")
	}
	return L.Get(n)
}

func checkFunction(L *lua.LState, n int) *lua.LFunction {
	fn, ok := L.Get(n).(*lua.LFunction)
	if !ok {
		typeError(L, n, "function")
	}
	return fn
}

// Return pushes a Go function's results and counts them.
func Return(L *lua.LState, values ...lua.LValue) int {
	for _, value := range values {
		L.Push(value)
	}
	return len(values)
}

// apply calls fn for one result.
func apply(L *lua.LState, fn lua.LValue, args ...lua.LValue) lua.LValue {
	Spend(L, 1)
	L.Push(fn)
	L.Call(Return(L, args...), 1)
	result := L.Get(-1)
	L.Pop(1)
	return result
}
