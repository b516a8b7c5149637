package extlib

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"picket/server/internal/script/lua"
)

// jsonDepthCeiling bounds nesting whatever a script sets, because both directions recurse.
const jsonDepthCeiling = 10000

// fullPrecision is the digits with which Lua prints a number.
const fullPrecision = 14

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

func jsonLibrary(l *lua.State) *lua.Table {
	c := &jsonCodec{
		sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000, precision: fullPrecision,
		decodeInvalid: switchOn, keepBuffer: switchOn,
	}
	library := l.NewLibrary(map[string]lua.Func{
		"encode": c.encode,
		"decode": c.decode,
		"new":    func(l *lua.State) int { return l.Return(jsonLibrary(l).Value()) },
		"encode_sparse_array": settings(switchSetting(&c.sparseConvert, switchOn),
			numberSetting(&c.sparseRatio, 0, math.MaxInt32), numberSetting(&c.sparseSafe, 0, math.MaxInt32)),
		"encode_max_depth":        settings(numberSetting(&c.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(numberSetting(&c.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(numberSetting(&c.precision, 1, fullPrecision)),
		"encode_keep_buffer":      settings(switchSetting(&c.keepBuffer, switchOn)),
		"encode_invalid_numbers":  settings(switchSetting(&c.encodeInvalid, switchNull)),
		"decode_invalid_numbers":  settings(switchSetting(&c.decodeInvalid, switchOn)),
	})
	l.SetField(library, "null", lua.Null)
	l.SetField(library, "_NAME", lua.Constant("cjson"))
	l.SetField(library, "_VERSION", lua.Constant("2.1.0"))
	return library
}

// setting takes its new value from argument n, unless that is nil, and returns its value.
type setting func(l *lua.State, n int) lua.Value

func settings(all ...setting) lua.Func {
	return func(l *lua.State) int {
		if l.Top() > len(all) {
			l.ArgError(len(all)+1, "found too many arguments")
		}
		l.SetTop(len(all))
		for i, apply := range all {
			l.Push(apply(l, i+1))
		}
		return len(all)
	}
}

func numberSetting(value *int, low, high int) setting {
	return func(l *lua.State, n int) lua.Value {
		wanted := l.OptInt(n, *value)
		if wanted < low || wanted > high {
			l.ArgError(1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*value = wanted
		return lua.Int(wanted)
	}
}

func switchSetting(value *int, highest int) setting {
	return func(l *lua.State, n int) lua.Value {
		switch arg := l.Arg(n); {
		case arg.IsNil():
		case !arg.Truthy():
			*value = switchOff
		case arg.Kind() == lua.KindBoolean:
			*value = switchOn
		default:
			word := l.CheckString(n)
			wanted := slices.Index(switchWords[:highest+1], word)
			if wanted < 0 {
				l.ArgError(n, "invalid option '"+word+"'")
			}
			*value = wanted
		}
		if *value == switchNull {
			return l.String(switchWords[switchNull])
		}
		return lua.Bool(*value == switchOn)
	}
}

type jsonEncoder struct {
	*jsonCodec
	l   *lua.State
	out []byte
}

func (c *jsonCodec) encode(l *lua.State) int {
	if l.Top() != 1 {
		l.ArgError(1, "expected 1 argument")
	}
	e := jsonEncoder{jsonCodec: c, l: l, out: l.Buffer()}
	e.value(l.Arg(1), 1)
	return l.Return(l.Finish(e.out))
}

func (e *jsonEncoder) refuse(value lua.Value, why string) {
	e.l.Raise("Cannot serialise %s: %s", value.Kind(), why)
}

func (e *jsonEncoder) value(value lua.Value, depth int) {
	switch value.Kind() {
	case lua.KindString:
		s, _ := value.Text()
		e.text(s)
	case lua.KindNumber:
		f, _ := value.Number()
		e.number(f)
	case lua.KindBoolean:
		e.out = strconv.AppendBool(e.out, value.Truthy())
	case lua.KindNil, lua.KindUserdata:
		e.out = append(e.out, "null"...)
	case lua.KindTable:
		if depth > min(e.encodeDepth, jsonDepthCeiling) {
			e.l.Raise("Cannot serialise, excessive nesting (%d)", depth)
		}
		if length := e.arrayLength(value.Table()); length > 0 {
			e.array(value.Table(), length, depth)
		} else {
			e.object(value.Table(), depth)
		}
	default:
		e.refuse(value, "type not supported")
	}
	e.l.CheckSize(len(e.out))
}

// arrayLength is 0 for a table that is to be written as an object.
func (e *jsonEncoder) arrayLength(t *lua.Table) int {
	highest, count, ok := indexRange(e.l, t)
	if !ok {
		return 0
	}
	if e.sparseRatio > 0 && highest > count*e.sparseRatio && highest > e.sparseSafe {
		if e.sparseConvert == switchOff {
			e.refuse(t.Value(), "excessively sparse array")
		}
		return 0
	}
	return highest
}

// indexRange reports whether all of t's keys are positive integers, with the highest and their number.
func indexRange(l *lua.State, t *lua.Table) (highest, count int, ok bool) {
	if t.IsList() {
		return t.Len(), t.Len(), true
	}
	for key := range l.Pairs(t) {
		n, isNumber := key.Number()
		if !isNumber || n < 1 || n > 1<<53 || n != float64(int(n)) {
			return 0, 0, false
		}
		highest, count = max(highest, int(n)), count+1
	}
	return highest, count, true
}

func (e *jsonEncoder) array(t *lua.Table, length, depth int) {
	e.out = append(e.out, '[')
	for i := 1; i <= length; i++ {
		if i > 1 {
			e.out = append(e.out, ',')
		}
		e.value(t.Item(i), depth+1)
	}
	e.out = append(e.out, ']')
}

func (e *jsonEncoder) object(t *lua.Table, depth int) {
	e.out = append(e.out, '{')
	start := len(e.out)
	for key, value := range e.l.Pairs(t) {
		if len(e.out) > start {
			e.out = append(e.out, ',')
		}
		if s, ok := key.Text(); ok {
			e.text(s)
		} else if f, ok := key.Number(); ok {
			e.out = append(e.out, '"')
			e.number(f)
			e.out = append(e.out, '"')
		} else {
			e.refuse(key, "table key must be a number or string")
		}
		e.out = append(e.out, ':')
		e.value(value, depth+1)
	}
	e.out = append(e.out, '}')
}

func (e *jsonEncoder) number(f float64) {
	switch finite := !math.IsNaN(f) && !math.IsInf(f, 0); {
	case finite && e.precision == fullPrecision:
		e.out = lua.AppendNumber(e.out, f)
	case finite:
		e.out = strconv.AppendFloat(e.out, f, 'g', e.precision, 64)
	case e.encodeInvalid == switchOff:
		e.refuse(lua.Number(f), "must not be NaN or Inf")
	case e.encodeInvalid == switchNull:
		e.out = append(e.out, "null"...)
	case math.IsNaN(f):
		e.out = append(e.out, "nan"...)
	default:
		e.out = lua.AppendNumber(e.out, f)
	}
}

// jsonEscaped[i] is written as a backslash and jsonEscapes[i].
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonEscapes = `"\/bfnrt`
)

// jsonPlain is true for the bytes that are written as they are.
var jsonPlain = func() (plain [256]bool) {
	const del = 0x7f
	for c := range plain {
		plain[c] = c >= ' ' && c != '"' && c != '\\' && c != '/' && c != del
	}
	return plain
}()

func (e *jsonEncoder) text(s string) {
	e.l.Spend(len(s) / 4)
	out, copied := append(e.out, '"'), 0
	for at := range len(s) {
		c := s[at]
		if jsonPlain[c] {
			continue
		}
		out, copied = append(out, s[copied:at]...), at+1
		if i := strings.IndexByte(jsonEscaped, c); i >= 0 {
			out = append(out, '\\', jsonEscapes[i])
		} else {
			out = append(out, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&0xf])
		}
		e.l.CheckSize(len(out))
	}
	e.out = append(append(out, s[copied:]...), '"')
}
