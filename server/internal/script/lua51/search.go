package lua51

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func searchArguments(L *lua.LState) (subject, pattern string, start int) {
	subject, pattern = CheckString(L, 1), CheckString(L, 2)
	return subject, pattern, min(max(absolute(OptInt(L, 3, 1), subject)-1, 0), len(subject))
}

func stringFind(L *lua.LState) int {
	subject, pattern, start := searchArguments(L)
	if lua.LVAsBool(L.Get(4)) || !strings.ContainsAny(pattern, "^$*+?.([%-") {
		at := strings.Index(subject[start:], pattern)
		if at < 0 {
			return Return(L, lua.LNil)
		}
		return Return(L, lua.LNumber(start+at+1), lua.LNumber(start+at+len(pattern)))
	}
	m := matcher{L: L, subject: subject}
	pattern, anchored := strings.CutPrefix(pattern, "^")
	from, to := m.search(start, pattern, anchored)
	if to == noMatch {
		return Return(L, lua.LNil)
	}
	results := Return(L, lua.LNumber(from+1), lua.LNumber(to))
	if m.count > 0 {
		results += m.pushCaptures(from, to)
	}
	return results
}

func stringMatch(L *lua.LState) int {
	subject, pattern, start := searchArguments(L)
	m := matcher{L: L, subject: subject}
	pattern, anchored := strings.CutPrefix(pattern, "^")
	from, to := m.search(start, pattern, anchored)
	if to == noMatch {
		return Return(L, lua.LNil)
	}
	return m.pushCaptures(from, to)
}

func stringGMatch(L *lua.LState) int {
	subject, pattern, start := CheckString(L, 1), CheckString(L, 2), 0
	return Return(L, L.NewFunction(func(L *lua.LState) int {
		m := matcher{L: L, subject: subject}
		from, to := m.search(start, pattern, false)
		if to == noMatch {
			return 0
		}
		start = max(to, from+1)
		return m.pushCaptures(from, to)
	}))
}

func stringGSub(L *lua.LState) int {
	subject := CheckString(L, 1)
	pattern, anchored := strings.CutPrefix(CheckString(L, 2), "^")
	replacement, limit := L.Get(3), OptInt(L, 4, len(subject)+1)
	switch replacement.Type() {
	case lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction:
	default:
		ArgError(L, 3, "string/function/table expected")
	}
	if anchored {
		limit = min(limit, 1)
	}
	m := matcher{L: L, subject: subject}
	var out []byte
	copied, start, count := 0, 0, 0
	for ; count < limit; count++ {
		from, to := m.search(start, pattern, anchored)
		if to == noMatch {
			break
		}
		out = m.appendReplacement(append(out, subject[copied:from]...), replacement, from, to)
		CheckSize(L, len(out))
		copied, start = to, max(to, from+1)
	}
	Reserve(L, len(out)+len(subject)-copied)
	return Return(L, lua.LString(append(out, subject[copied:]...)), lua.LNumber(count))
}

func (m *matcher) appendReplacement(out []byte, replacement lua.LValue, from, to int) []byte {
	L := m.L
	var value lua.LValue
	switch replacement.Type() {
	case lua.LTTable:
		value = L.GetTable(replacement, m.capture(0, from, to))
	case lua.LTFunction:
		L.Push(replacement)
		L.Call(m.pushCaptures(from, to), 1)
		value = L.Get(-1)
		L.Pop(1)
	default:
		return m.expand(out, Describe(replacement), from, to)
	}
	if lua.LVIsFalse(value) {
		return append(out, m.subject[from:to]...)
	}
	text, ok := ToString(value)
	if !ok {
		Raise(L, "invalid replacement value (a %s)", value.Type())
	}
	return append(out, text...)
}

// expand appends a replacement string, with captures for %0 to %9.
func (m *matcher) expand(out []byte, template string, from, to int) []byte {
	for {
		literal, rest, found := strings.Cut(template, "%")
		out = append(out, literal...)
		switch {
		case !found:
			return out
		case rest == "":
			// Lua 5.1 takes the C string's terminator for the escaped character.
			return append(out, 0)
		case rest[0] == '0':
			out = append(out, m.subject[from:to]...)
		case isDigit(rest[0]):
			out = append(out, Describe(m.capture(int(rest[0]-'1'), from, to))...)
		default:
			out = append(out, rest[0])
		}
		CheckSize(m.L, len(out))
		template = rest[1:]
	}
}
