package stdlib

import (
	"slices"

	"picket/server/internal/script/lua"
)

func stringFunctions() map[string]lua.Func {
	p := new(patterns)
	return map[string]lua.Func{
		"byte":    stringByte,
		"char":    stringChar,
		"dump":    func(l *lua.State) int { l.CheckFunction(1); l.Raise("unable to dump given function"); return 0 },
		"find":    p.find,
		"format":  stringFormat,
		"gfind":   p.gmatch,
		"gmatch":  p.gmatch,
		"gsub":    p.gsub,
		"len":     func(l *lua.State) int { return l.Return(lua.Int(len(l.CheckString(1)))) },
		"lower":   transform(func(b []byte) { flipCase(b, 'A', 'Z') }),
		"match":   p.match,
		"rep":     stringRep,
		"reverse": transform(slices.Reverse[[]byte]),
		"sub":     stringSub,
		"upper":   transform(func(b []byte) { flipCase(b, 'a', 'z') }),
	}
}

func transform(change func([]byte)) lua.Func {
	return func(l *lua.State) int {
		s := l.CheckString(1)
		return l.Return(l.Fill(len(s), func(b []byte) {
			copy(b, s)
			change(b)
		}))
	}
}

func flipCase(b []byte, first, last byte) {
	for i, c := range b {
		if first <= c && c <= last {
			b[i] ^= 'a' - 'A'
		}
	}
}

// absolute turns a position that may count from the end into one that counts from 1.
func absolute(position int, s string) int {
	if position < 0 {
		return max(position+len(s)+1, 0)
	}
	return position
}

// span returns the bytes from first to last as a range of s.
func span(s string, first, last int) (from, to int) {
	first, last = max(absolute(first, s), 1), min(absolute(last, s), len(s))
	if first > last {
		return 0, 0
	}
	return first - 1, last
}

func stringSub(l *lua.State) int {
	s := l.CheckString(1)
	from, to := span(s, l.CheckInt(2), l.OptInt(3, -1))
	return l.Return(l.Part(s, from, to))
}

func stringByte(l *lua.State) int {
	s, first := l.CheckString(1), l.OptInt(2, 1)
	from, to := span(s, first, l.OptInt(3, first))
	if to-from+l.Top() > lua.MaxResults {
		l.Raise("stack overflow (string slice too long)")
	}
	l.Spend(to - from)
	for i := from; i < to; i++ {
		l.Push(lua.Int(int(s[i])))
	}
	return to - from
}

func stringChar(l *lua.State) int {
	out := l.Buffer()
	for n := 1; n <= l.Top(); n++ {
		c := l.CheckInt(n)
		if c != int(byte(c)) {
			l.ArgError(n, "invalid value")
		}
		out = append(out, byte(c))
	}
	return l.Return(l.Finish(out))
}

func stringRep(l *lua.State) int {
	s, count := l.CheckString(1), min(max(l.CheckInt(2), 0), lua.MaxString+1)
	return l.Return(l.Fill(len(s)*count, func(b []byte) {
		for done := copy(b, s); done < len(b); {
			done += copy(b[done:], b[:done])
		}
	}))
}
