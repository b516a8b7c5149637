package extlib

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

// jsonDepthCeiling bounds nesting whatever a script sets, because both directions recurse.
const jsonDepthCeiling = 10000

// jsonNull is cjson.null.
var jsonNull = &lua.LUserData{Metatable: lua.LNil}

// The values of a switch, in the order of switchWords.
const (
	switchOff = iota
	switchOn
	switchNull
)

var switchWords = []string{"off", "on", "null"}

// jsonCodec holds the settings of one cjson table.
type jsonCodec struct {
	sparseConvert, sparseRatio, sparseSafe int
	encodeDepth, decodeDepth               int
	precision                              int
	encodeInvalid, decodeInvalid           int
	keepBuffer                             int
}

func jsonLibrary(L *lua.LState) *lua.LTable {
	c := &jsonCodec{
		sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000, precision: 14,
		decodeInvalid: switchOn, keepBuffer: switchOn,
	}
	library := lua51.NewLibrary(L, map[string]lua.LGFunction{
		"encode": c.encode,
		"decode": c.decode,
		"new":    func(L *lua.LState) int { return lua51.Return(L, jsonLibrary(L)) },
		"encode_sparse_array": settings(switchSetting(&c.sparseConvert, switchOn),
			numberSetting(&c.sparseRatio, 0, math.MaxInt32), numberSetting(&c.sparseSafe, 0, math.MaxInt32)),
		"encode_max_depth":        settings(numberSetting(&c.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(numberSetting(&c.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(numberSetting(&c.precision, 1, 14)),
		"encode_keep_buffer":      settings(switchSetting(&c.keepBuffer, switchOn)),
		"encode_invalid_numbers":  settings(switchSetting(&c.encodeInvalid, switchNull)),
		"decode_invalid_numbers":  settings(switchSetting(&c.decodeInvalid, switchOn)),
	})
	library.RawSetString("null", jsonNull)
	library.RawSetString("_NAME", lua.LString("cjson"))
	library.RawSetString("_VERSION", lua.LString("2.1.0"))
	return library
}

// setting takes its new value from argument n, unless that is nil, and returns its value.
type setting func(L *lua.LState, n int) lua.LValue

func settings(all ...setting) lua.LGFunction {
	return func(L *lua.LState) int {
		if L.GetTop() > len(all) {
			lua51.ArgError(L, len(all)+1, "found too many arguments")
		}
		L.SetTop(len(all))
		for i, apply := range all {
			L.Push(apply(L, i+1))
		}
		return len(all)
	}
}

func numberSetting(value *int, low, high int) setting {
	return func(L *lua.LState, n int) lua.LValue {
		wanted := lua51.OptInt(L, n, *value)
		if wanted < low || wanted > high {
			lua51.ArgError(L, 1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*value = wanted
		return lua.LNumber(wanted)
	}
}

func switchSetting(value *int, highest int) setting {
	return func(L *lua.LState, n int) lua.LValue {
		switch L.Get(n) {
		case lua.LNil:
		case lua.LFalse:
			*value = switchOff
		case lua.LTrue:
			*value = switchOn
		default:
			word := lua51.CheckString(L, n)
			wanted := slices.Index(switchWords[:highest+1], word)
			if wanted < 0 {
				lua51.ArgError(L, n, "invalid option '"+word+"'")
			}
			*value = wanted
		}
		if *value == switchNull {
			return lua.LString(switchWords[switchNull])
		}
		return lua.LBool(*value == switchOn)
	}
}

type jsonEncoder struct {
	*jsonCodec
	L   *lua.LState
	out []byte
}

func (c *jsonCodec) encode(L *lua.LState) int {
	if L.GetTop() != 1 {
		lua51.ArgError(L, 1, "expected 1 argument")
	}
	e := jsonEncoder{jsonCodec: c, L: L}
	e.value(L.Get(1), 1)
	return lua51.Return(L, lua.LString(e.out))
}

func (e *jsonEncoder) refuse(value lua.LValue, why string) {
	lua51.Raise(e.L, "Cannot serialise %s: %s", value.Type(), why)
}

func (e *jsonEncoder) value(value lua.LValue, depth int) {
	switch v := value.(type) {
	case lua.LString:
		e.text(string(v))
	case lua.LNumber:
		e.number(float64(v))
	case lua.LBool:
		e.out = strconv.AppendBool(e.out, bool(v))
	case *lua.LNilType, *lua.LUserData:
		e.out = append(e.out, "null"...)
	case *lua.LTable:
		if depth > min(e.encodeDepth, jsonDepthCeiling) {
			lua51.Raise(e.L, "Cannot serialise, excessive nesting (%d)", depth)
		}
		if length := e.arrayLength(v); length > 0 {
			e.array(v, length, depth)
		} else {
			e.object(v, depth)
		}
	default:
		e.refuse(value, "type not supported")
	}
	lua51.CheckSize(e.L, len(e.out))
}

// arrayLength is 0 for a table that is to be written as an object.
func (e *jsonEncoder) arrayLength(t *lua.LTable) int {
	highest, count, ok := indexRange(t)
	if !ok {
		return 0
	}
	if e.sparseRatio > 0 && highest > count*e.sparseRatio && highest > e.sparseSafe {
		if e.sparseConvert == switchOff {
			e.refuse(t, "excessively sparse array")
		}
		return 0
	}
	return highest
}

// indexRange reports whether all of t's keys are positive integers, with the highest and their number.
func indexRange(t *lua.LTable) (highest, count int, ok bool) {
	for key := range lua51.Pairs(t) {
		n, isNumber := key.(lua.LNumber)
		if !isNumber || n < 1 || n > 1<<53 || n != lua.LNumber(int(n)) {
			return 0, 0, false
		}
		highest, count = max(highest, int(n)), count+1
	}
	return highest, count, true
}

func (e *jsonEncoder) array(t *lua.LTable, length, depth int) {
	e.out = append(e.out, '[')
	for i := 1; i <= length; i++ {
		if i > 1 {
			e.out = append(e.out, ',')
		}
		e.value(lua51.Index(t, i), depth+1)
	}
	e.out = append(e.out, ']')
}

func (e *jsonEncoder) object(t *lua.LTable, depth int) {
	e.out = append(e.out, '{')
	start := len(e.out)
	for key, value := range lua51.Pairs(t) {
		if len(e.out) > start {
			e.out = append(e.out, ',')
		}
		switch k := key.(type) {
		case lua.LString:
			e.text(string(k))
		case lua.LNumber:
			e.out = append(e.out, '"')
			e.number(float64(k))
			e.out = append(e.out, '"')
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.out = append(e.out, ':')
		e.value(value, depth+1)
	}
	e.out = append(e.out, '}')
}

func (e *jsonEncoder) number(f float64) {
	switch {
	case !math.IsNaN(f) && !math.IsInf(f, 0):
		e.out = strconv.AppendFloat(e.out, f, 'g', e.precision, 64)
	case e.encodeInvalid == switchOff:
		e.refuse(lua.LNumber(f), "must not be NaN or Inf")
	case e.encodeInvalid == switchNull:
		e.out = append(e.out, "null"...)
	case math.IsNaN(f):
		e.out = append(e.out, "nan"...)
	default:
		e.out = append(e.out, lua51.FormatNumber(f)...)
	}
}

// jsonEscaped[i] is written as a backslash and jsonEscapes[i].
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonEscapes = `"\/bfnrt`
)

func (e *jsonEncoder) text(s string) {
	const del = 0x7f
	lua51.Reserve(e.L, len(s))
	e.out = append(e.out, '"')
	for _, c := range []byte(s) {
		if c >= ' ' && c != '"' && c != '\\' && c != '/' && c != del {
			e.out = append(e.out, c)
		} else if i := strings.IndexByte(jsonEscaped, c); i >= 0 {
			e.out = append(e.out, '\\', jsonEscapes[i])
		} else {
			e.out = fmt.Appendf(e.out, `\u%04x`, c)
		}
	}
	e.out = append(e.out, '"')
}
