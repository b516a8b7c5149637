package extlib

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"picket/server/internal/script/lua"
)

// jsonKind is a token, or what is wrong with one.
type jsonKind uint8

const (
	jsonInvalid jsonKind = iota
	jsonInvalidNumber
	jsonUnfinished
	jsonInvalidUnicode
	jsonInvalidEscape
	jsonObjectBegin
	jsonObjectEnd
	jsonArrayBegin
	jsonArrayEnd
	jsonColon
	jsonComma
	jsonEnd
	// The rest are values.
	jsonString
	jsonNumber
	jsonBoolean
	jsonNull
)

// String names it as cjson's errors do.
func (k jsonKind) String() string {
	return [...]string{
		"invalid token", "invalid number", "unexpected end of string", "invalid unicode escape code", "invalid escape code",
		"T_OBJ_BEGIN", "T_OBJ_END", "T_ARR_BEGIN", "T_ARR_END", "T_COLON", "T_COMMA", "T_END", "T_STRING", "T_NUMBER", "T_BOOLEAN", "T_NULL",
	}[k]
}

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
	l     *lua.State
	input string
	next  int

	// The current token. scalar is that of the latest one that was a value.
	kind   jsonKind
	start  int
	scalar lua.Value
	// problem is the first error. Scripts often catch one, so it is returned and not thrown.
	problem string
}

func (c *jsonCodec) decode(l *lua.State) int {
	if l.Top() != 1 {
		l.ArgError(1, "expected 1 argument")
	}
	d := jsonDecoder{jsonCodec: c, l: l, input: l.CheckString(1)}
	l.SpendBytes(len(d.input))
	if len(d.input) >= 2 && (d.input[0] == 0 || d.input[1] == 0) {
		l.Raise("JSON parser does not support UTF-16 or UTF-32")
	}
	d.advance()
	value := d.value(1)
	d.expect(jsonEnd, "the end")
	if d.problem != "" {
		return l.Fail(l.Located(1, d.problem))
	}
	return l.Return(value)
}

func (d *jsonDecoder) unexpected(wanted string) {
	if d.problem == "" {
		d.fail("Expected " + wanted + " but found " + d.kind.String() + " at character " + strconv.Itoa(d.start+1))
	}
}

// fail leaves a token that nothing takes, which ends every loop.
func (d *jsonDecoder) fail(problem string) { d.problem, d.kind = problem, jsonInvalid }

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

func (d *jsonDecoder) value(depth int) lua.Value {
	d.l.Spend(1)
	if scalar := d.scalar; d.kind >= jsonString {
		d.advance()
		return scalar
	}
	if d.kind != jsonObjectBegin && d.kind != jsonArrayBegin {
		d.unexpected("value")
		return lua.Nil
	}
	if depth > min(d.decodeDepth, jsonDepthCeiling) {
		d.fail(fmt.Sprintf("Found too many nested data structures (%d) at character %d", depth, d.next))
		return lua.Nil
	}
	if d.take(jsonObjectBegin) {
		return d.object(depth)
	}
	d.advance()
	return d.array(depth)
}

// batch is how many values wait on the stack, so that a small table is made at its final size.
// A larger one stays on the stack while it grows, where its memory is counted.
const batch = 64

func (d *jsonDecoder) object(depth int) lua.Value {
	l, first := d.l, d.l.Top()+1
	var t *lua.Table
	for more := d.kind != jsonObjectEnd; more; more = d.take(jsonComma) {
		l.Push(d.scalar)
		d.expect(jsonString, "object key string")
		d.expect(jsonColon, "colon")
		if value := d.value(depth + 1); d.problem != "" {
			return lua.Nil
		} else if t != nil {
			l.Set(t, l.Pop(), value)
		} else if l.Push(value); len(l.From(first)) == batch {
			t = gatherFields(l, first)
			l.Push(t.Value())
		}
	}
	d.expect(jsonObjectEnd, "comma or object end")
	if t != nil {
		return l.Pop()
	}
	return gatherFields(l, first).Value()
}

// gatherFields takes the keys and values from first on off the stack, as a table.
func gatherFields(l *lua.State, first int) *lua.Table {
	values := l.From(first)
	t := l.NewTable(0, len(values)/2)
	for i := 0; i < len(values); i += 2 {
		l.Set(t, values[i], values[i+1])
	}
	l.SetTop(first - 1)
	return t
}

func gatherItems(l *lua.State, first int) *lua.Table {
	t := l.NewList(l.From(first))
	l.SetTop(first - 1)
	return t
}

func (d *jsonDecoder) array(depth int) lua.Value {
	l, first := d.l, d.l.Top()+1
	var t *lua.Table
	for i, more := 1, d.kind != jsonArrayEnd; more; i, more = i+1, d.take(jsonComma) {
		if value := d.value(depth + 1); d.problem != "" {
			return lua.Nil
		} else if t != nil {
			l.SetItem(t, i, value)
		} else if l.Push(value); i == batch {
			t = gatherItems(l, first)
			l.Push(t.Value())
		}
	}
	d.expect(jsonArrayEnd, "comma or array end")
	if t != nil {
		return l.Pop()
	}
	return gatherItems(l, first).Value()
}

func isJSONSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n') }

func (d *jsonDecoder) advance() {
	for d.start = d.next; d.start < len(d.input) && isJSONSpace(d.input[d.start]); {
		d.start++
	}
	rest := d.input[d.start:]
	switch {
	case rest == "":
		d.kind = jsonEnd
	case jsonMarks[rest[0]] != jsonInvalid:
		d.kind, d.next = jsonMarks[rest[0]], d.start+1
	case rest[0] == '"':
		d.scanString()
	case strings.HasPrefix(rest, "true"):
		d.token(jsonBoolean, len("true"), lua.True)
	case strings.HasPrefix(rest, "false"):
		d.token(jsonBoolean, len("false"), lua.False)
	case strings.HasPrefix(rest, "null"):
		d.token(jsonNull, len("null"), lua.Null)
	default:
		d.scanNumber(rest)
	}
}

func (d *jsonDecoder) token(kind jsonKind, size int, scalar lua.Value) {
	d.kind, d.next, d.scalar = kind, d.start+size, scalar
}

func endsNumber(c byte) bool { return jsonMarks[c] != jsonInvalid || isJSONSpace(c) }

func (d *jsonDecoder) scanNumber(rest string) {
	strict := d.decodeInvalid == switchOff
	numeric := rest[0] == '-' || '0' <= rest[0] && rest[0] <= '9'
	if f, size := lua.ScanDecimal(rest); size > 0 && numeric && !strict && (size == len(rest) || endsNumber(rest[size])) {
		d.token(jsonNumber, size, lua.Number(f))
		return
	}
	end := 1
	for end < len(rest) && !endsNumber(rest[end]) {
		end++
	}
	rest = rest[:end]
	if !numeric && (strict || !laxNumber.MatchString(rest)) {
		d.kind = jsonInvalid
		return
	}
	f, ok := lua.ParseNumber(rest)
	if !ok {
		rest = strtodPrefix.FindString(rest)
		f, ok = lua.ParseNumber(rest)
	}
	if !ok || strict && laxNumber.MatchString(rest) {
		d.kind = jsonInvalidNumber
		return
	}
	d.token(jsonNumber, len(rest), lua.Number(f))
}

func (d *jsonDecoder) scanString() {
	var text []byte
	for at := d.start + 1; ; {
		from, input := at, d.input
		for at < len(input) && input[at] != '"' && input[at] != '\\' && input[at] != 0 {
			at++
		}
		rest := input[at:]
		if from == d.start+1 {
			if strings.HasPrefix(rest, `"`) {
				d.token(jsonString, at+1-d.start, d.l.Part(input, from, at))
				return
			}
			text = d.l.Buffer()
		}
		text = append(text, input[from:at]...)
		switch {
		case rest == "" || rest[0] == 0:
			d.kind, d.start = jsonUnfinished, at
			return
		case rest[0] == '"':
			d.token(jsonString, at+1-d.start, d.l.Finish(text))
			return
		case strings.HasPrefix(rest, `\u`):
			r, size := unicodeEscape(rest)
			if size == 0 {
				d.kind, d.start = jsonInvalidUnicode, at
				return
			}
			text, at = utf8.AppendRune(text, r), at+size
		case len(rest) > 1 && strings.IndexByte(jsonEscapes, rest[1]) >= 0:
			text, at = append(text, jsonEscaped[strings.IndexByte(jsonEscapes, rest[1])]), at+2
		default:
			d.kind, d.start = jsonInvalidEscape, at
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
