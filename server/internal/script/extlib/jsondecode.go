package extlib

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

// jsonKind names a token as cjson's errors do. A malformed token's kind is what is wrong with it.
type jsonKind string

const (
	jsonObjectBegin jsonKind = "T_OBJ_BEGIN"
	jsonObjectEnd   jsonKind = "T_OBJ_END"
	jsonArrayBegin  jsonKind = "T_ARR_BEGIN"
	jsonArrayEnd    jsonKind = "T_ARR_END"
	jsonColon       jsonKind = "T_COLON"
	jsonComma       jsonKind = "T_COMMA"
	jsonString      jsonKind = "T_STRING"
	jsonNumber      jsonKind = "T_NUMBER"
	jsonBoolean     jsonKind = "T_BOOLEAN"
	jsonNullWord    jsonKind = "T_NULL"
	jsonEnd         jsonKind = "T_END"
)

var jsonMarks = [256]jsonKind{
	'{': jsonObjectBegin, '}': jsonObjectEnd, '[': jsonArrayBegin, ']': jsonArrayEnd,
	':': jsonColon, ',': jsonComma, 0: jsonEnd,
}

// cjson reads numbers with strtod, so it takes more than JSON allows unless told not to.
var (
	strtodPrefix = regexp.MustCompile(`^(?i)[-+]?(0x([0-9a-f]+\.?[0-9a-f]*|\.[0-9a-f]+)(p[-+]?\d+)?|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)`)
	laxNumber    = regexp.MustCompile(`^(?i)(\+|-?(0[x\d]|inf|nan))`)
)

type jsonDecoder struct {
	*jsonCodec
	L     *lua.LState
	input string
	next  int

	// The current token. scalar is nil unless the token is a value.
	kind   jsonKind
	start  int
	scalar lua.LValue
}

func (c *jsonCodec) decode(L *lua.LState) int {
	if L.GetTop() != 1 {
		lua51.ArgError(L, 1, "expected 1 argument")
	}
	d := jsonDecoder{jsonCodec: c, L: L, input: lua51.CheckString(L, 1)}
	lua51.SpendBytes(L, len(d.input))
	if len(d.input) >= 2 && (d.input[0] == 0 || d.input[1] == 0) {
		lua51.Raise(L, "JSON parser does not support UTF-16 or UTF-32")
	}
	d.advance()
	value := d.value(1)
	d.expect(jsonEnd, "the end")
	return lua51.Return(L, value)
}

func (d *jsonDecoder) unexpected(wanted string) {
	lua51.Raise(d.L, "Expected %s but found %s at character %d", wanted, d.kind, d.start+1)
}

func (d *jsonDecoder) take(kind jsonKind) bool {
	if d.kind != kind {
		return false
	}
	d.advance()
	return true
}

func (d *jsonDecoder) expect(kind jsonKind, wanted string) {
	if !d.take(kind) {
		d.unexpected(wanted)
	}
}

func (d *jsonDecoder) value(depth int) lua.LValue {
	lua51.Spend(d.L, 1)
	if scalar := d.scalar; scalar != nil {
		d.advance()
		return scalar
	}
	if d.kind != jsonObjectBegin && d.kind != jsonArrayBegin {
		d.unexpected("value")
	}
	if depth > min(d.decodeDepth, jsonDepthCeiling) {
		lua51.Raise(d.L, "Found too many nested data structures (%d) at character %d", depth, d.next)
	}
	if d.take(jsonObjectBegin) {
		return d.object(depth)
	}
	d.advance()
	return d.array(depth)
}

// smallTable is the room that a decoded table starts with. gopher-lua's own choice is 32.
const smallTable = 4

func (d *jsonDecoder) object(depth int) lua.LValue {
	t := d.L.CreateTable(0, smallTable)
	for more := d.kind != jsonObjectEnd; more; more = d.take(jsonComma) {
		key := d.scalar
		d.expect(jsonString, "object key string")
		d.expect(jsonColon, "colon")
		t.RawSet(key, d.value(depth+1))
	}
	d.expect(jsonObjectEnd, "comma or object end")
	return t
}

func (d *jsonDecoder) array(depth int) lua.LValue {
	t := d.L.CreateTable(smallTable, 0)
	for i, more := 1, d.kind != jsonArrayEnd; more; i, more = i+1, d.take(jsonComma) {
		t.RawSetInt(i, d.value(depth+1))
	}
	d.expect(jsonArrayEnd, "comma or array end")
	return t
}

func (d *jsonDecoder) advance() {
	rest := strings.TrimLeft(d.input[d.next:], " \t\r\n")
	d.start, d.scalar = len(d.input)-len(rest), nil
	switch {
	case rest == "":
		d.token(jsonEnd, 0, nil)
	case jsonMarks[rest[0]] != "":
		d.token(jsonMarks[rest[0]], 1, nil)
	case rest[0] == '"':
		d.scanString()
	case strings.HasPrefix(rest, "true"):
		d.token(jsonBoolean, len("true"), lua.LTrue)
	case strings.HasPrefix(rest, "false"):
		d.token(jsonBoolean, len("false"), lua.LFalse)
	case strings.HasPrefix(rest, "null"):
		d.token(jsonNullWord, len("null"), jsonNull)
	default:
		d.scanNumber(rest)
	}
}

func (d *jsonDecoder) token(kind jsonKind, size int, scalar lua.LValue) {
	d.kind, d.next, d.scalar = kind, d.start+size, scalar
}

func (d *jsonDecoder) scanNumber(rest string) {
	if end := strings.IndexAny(rest, ",]} \t\r\n"); end >= 0 {
		rest = rest[:end]
	}
	strict := d.decodeInvalid == switchOff
	numeric := rest[0] == '-' || '0' <= rest[0] && rest[0] <= '9'
	if !numeric && (strict || !laxNumber.MatchString(rest)) {
		d.kind = "invalid token"
		return
	}
	f, ok := lua51.ParseNumber(rest)
	if !ok {
		rest = strtodPrefix.FindString(rest)
		f, ok = lua51.ParseNumber(rest)
	}
	if !ok || strict && laxNumber.MatchString(rest) {
		d.kind = "invalid number"
		return
	}
	d.token(jsonNumber, len(rest), lua.LNumber(f))
}

func (d *jsonDecoder) scanString() {
	var text []byte
	for at := d.start + 1; ; {
		plain := strings.IndexAny(d.input[at:], "\"\\\x00")
		if plain < 0 {
			plain = len(d.input) - at
		}
		text, at = append(text, d.input[at:at+plain]...), at+plain
		rest := d.input[at:]
		switch {
		case rest == "" || rest[0] == 0:
			d.kind, d.start = "unexpected end of string", at
			return
		case rest[0] == '"':
			d.token(jsonString, at+1-d.start, lua.LString(text))
			return
		case strings.HasPrefix(rest, `\u`):
			r, size := unicodeEscape(rest)
			if size == 0 {
				d.kind, d.start = "invalid unicode escape code", at
				return
			}
			text, at = utf8.AppendRune(text, r), at+size
		case len(rest) > 1 && strings.IndexByte(jsonEscapes, rest[1]) >= 0:
			text, at = append(text, jsonEscaped[strings.IndexByte(jsonEscapes, rest[1])]), at+2
		default:
			d.kind, d.start = "invalid escape code", at
			return
		}
	}
}

// unicodeEscape reads \uXXXX, or a surrogate pair of them. A size of 0 means that it is malformed.
func unicodeEscape(s string) (r rune, size int) {
	const one = len(`\uXXXX`)
	unit := func(s string) (rune, bool) {
		if len(s) < one || !strings.HasPrefix(s, `\u`) {
			return 0, false
		}
		n, err := strconv.ParseUint(s[2:one], 16, 16)
		return rune(n), err == nil
	}
	first, ok := unit(s)
	if !ok {
		return 0, 0
	}
	if !utf16.IsSurrogate(first) {
		return first, one
	}
	second, _ := unit(s[one:])
	if r = utf16.DecodeRune(first, second); r == unicode.ReplacementChar {
		return 0, 0
	}
	return r, 2 * one
}
