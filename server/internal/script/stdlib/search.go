package stdlib

import (
	"strings"

	"picket/server/internal/script/lua"
)

func searchArguments(l *lua.State) (subject, pattern string, start int) {
	subject, pattern = l.CheckString(1), l.CheckString(2)
	return subject, pattern, min(max(absolute(l.OptInt(3, 1), subject)-1, 0), len(subject))
}

// prepare gives m a pattern that may be anchored.
func (p *patterns) prepare(m *matcher, pattern string) {
	pattern, m.anchored = strings.CutPrefix(pattern, "^")
	m.pattern = p.compiled(m.l, pattern)
}

var specials = setOf("$*+?.([%%^%-")

func isPlain(pattern string) bool {
	for i := 0; i < len(pattern) && pattern[i] != 0; i++ {
		if specials.has(pattern[i]) {
			return false
		}
	}
	return true
}

func (p *patterns) find(l *lua.State) int {
	subject, pattern, start := searchArguments(l)
	if l.Arg(4).Truthy() || isPlain(pattern) {
		at := strings.Index(subject[start:], pattern)
		if at < 0 {
			l.Spend((len(subject) - start + len(pattern)) / 4)
			return l.Return(lua.Nil)
		}
		l.Spend((at + len(pattern)) / 4)
		return l.ReturnAll(lua.Int(start+at+1), lua.Int(start+at+len(pattern)))
	}
	m := matcher{l: l, subject: subject}
	p.prepare(&m, pattern)
	from, to := m.search(start)
	if to == noMatch {
		return l.Return(lua.Nil)
	}
	results := l.ReturnAll(lua.Int(from+1), lua.Int(to))
	if m.count > 0 {
		results += m.pushCaptures(from, to)
	}
	return results
}

func (p *patterns) match(l *lua.State) int {
	subject, pattern, start := searchArguments(l)
	m := matcher{l: l, subject: subject}
	p.prepare(&m, pattern)
	from, to := m.search(start)
	if to == noMatch {
		return l.Return(lua.Nil)
	}
	return m.pushCaptures(from, to)
}

// gmatch's iterator keeps only strings, so that its memory is counted.
func (p *patterns) gmatch(l *lua.State) int {
	subject, pattern, start := l.CheckString(1), l.CheckString(2), 0
	return l.Return(l.NewFunction(func(l *lua.State) int {
		m := matcher{l: l, subject: subject, pattern: p.compiled(l, pattern)}
		from, to := m.search(start)
		if to == noMatch {
			return 0
		}
		start = max(to, from+1)
		return m.pushCaptures(from, to)
	}, l.Arg(1), l.Arg(2)))
}

func (p *patterns) gsub(l *lua.State) int {
	subject, pattern := l.CheckString(1), l.CheckString(2)
	limit := l.OptInt(4, len(subject)+1)
	switch l.Arg(3).Kind() {
	case lua.KindString, lua.KindNumber:
		l.CheckString(3)
	case lua.KindTable, lua.KindFunction:
	default:
		l.ArgError(3, "string/function/table expected")
	}
	m := matcher{l: l, subject: subject}
	if p.prepare(&m, pattern); m.anchored {
		limit = min(limit, 1)
	}
	replacement, out := l.Arg(3), l.Buffer()
	copied, start, count := 0, 0, 0
	for ; count < limit; count++ {
		from, to := m.search(start)
		if to == noMatch {
			break
		}
		l.CheckSize(len(out) + from - copied)
		out = m.appendReplacement(append(out, subject[copied:from]...), replacement, from, to)
		copied, start = to, max(to, from+1)
	}
	return l.ReturnAll(l.Finish(append(out, subject[copied:]...)), lua.Int(count))
}

func (m *matcher) appendReplacement(out []byte, replacement lua.Value, from, to int) []byte {
	l := m.l
	if template, ok := replacement.Text(); ok {
		return m.expand(out, template, from, to)
	}
	var value lua.Value
	if replacement.Kind() == lua.KindTable {
		value = l.Index(replacement, m.capture(0, from, to))
	} else {
		l.Push(replacement)
		value = l.Call(m.pushCaptures(from, to))
	}
	if !value.Truthy() {
		return append(out, m.subject[from:to]...)
	}
	text, ok := value.ToString()
	if !ok {
		l.Raise("invalid replacement value (a %s)", value.Kind())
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
			out = append(out, m.capture(int(rest[0]-'1'), from, to).String()...)
		default:
			out = append(out, rest[0])
		}
		m.l.CheckSize(len(out))
		template = rest[1:]
	}
}
