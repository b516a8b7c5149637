package lua51

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures = 32
	// maxPatternDepth bounds the repetitions and captures that are open to backtracking.
	maxPatternDepth = 5000

	noMatch = -1
	// These stand in a capture's end.
	stillOpen    = -1
	positionOnly = -2
)

// matcher matches a Lua pattern by backtracking. Positions count from 0.
type matcher struct {
	L        *lua.LState
	subject  string
	captures [maxCaptures]struct{ start, end int }
	count    int
	depth    int
}

// at matches the whole pattern at one position, and returns where the match ends.
func (m *matcher) at(position int, pattern string) int {
	m.count, m.depth = 0, 0
	return m.match(position, pattern)
}

// search finds the first match from start on.
func (m *matcher) search(start int, pattern string, anchored bool) (from, to int) {
	for from = start; from <= len(m.subject); from++ {
		if to = m.at(from, pattern); to != noMatch || anchored {
			return from, to
		}
	}
	return 0, noMatch
}

func (m *matcher) match(at int, pattern string) int {
	if m.depth++; m.depth > maxPatternDepth {
		Raise(m.L, "pattern too complex")
	}
	Spend(m.L, 1)
	end := m.sequence(at, pattern)
	m.depth--
	return end
}

func (m *matcher) sequence(at int, pattern string) int {
	for pattern != "" && at != noMatch {
		switch {
		case strings.HasPrefix(pattern, "()"):
			return m.open(at, positionOnly, pattern[2:])
		case pattern[0] == '(':
			return m.open(at, stillOpen, pattern[1:])
		case pattern[0] == ')':
			return m.close(at, pattern[1:])
		case pattern == "$":
			return accept(at == len(m.subject), at)
		case strings.HasPrefix(pattern, "%b"):
			at, pattern = m.balanced(at, pattern[2:])
		case strings.HasPrefix(pattern, "%f"):
			at, pattern = m.frontier(at, pattern[2:])
		case len(pattern) > 1 && pattern[0] == '%' && isDigit(pattern[1]):
			at, pattern = m.backReference(at, int(pattern[1])-'1'), pattern[2:]
		default:
			class, rest := m.cutClass(pattern)
			if rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
				return m.repeat(at, class, rest[0], rest[1:])
			}
			at, pattern = accept(m.fits(at, class), at+1), rest
		}
	}
	return at
}

func accept(ok bool, end int) int {
	if ok {
		return end
	}
	return noMatch
}

func (m *matcher) repeat(at int, class string, quantifier byte, rest string) int {
	if quantifier == '-' {
		for ; ; at++ {
			if end := m.match(at, rest); end != noMatch || !m.fits(at, class) {
				return end
			}
		}
	}
	shortest, longest := at, at
	for m.fits(longest, class) && (quantifier != '?' || longest == at) {
		longest++
	}
	if quantifier == '+' {
		shortest++
	}
	for ; longest >= shortest; longest-- {
		if end := m.match(longest, rest); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) open(at, kind int, rest string) int {
	if m.count == maxCaptures {
		Raise(m.L, "too many captures")
	}
	m.captures[m.count].start, m.captures[m.count].end = at, kind
	m.count++
	end := m.match(at, rest)
	if end == noMatch {
		m.count--
	}
	return end
}

func (m *matcher) close(at int, rest string) int {
	i := m.count - 1
	for i >= 0 && m.captures[i].end != stillOpen {
		i--
	}
	if i < 0 {
		Raise(m.L, "invalid pattern capture")
	}
	m.captures[i].end = at
	end := m.match(at, rest)
	if end == noMatch {
		m.captures[i].end = stillOpen
	}
	return end
}

func (m *matcher) balanced(at int, pattern string) (end int, rest string) {
	if len(pattern) < 2 {
		Raise(m.L, "unbalanced pattern")
	}
	opener, closer, rest := pattern[0], pattern[1], pattern[2:]
	if at == len(m.subject) || m.subject[at] != opener {
		return noMatch, rest
	}
	for i, open := at+1, 1; i < len(m.subject); i++ {
		Spend(m.L, 1)
		switch m.subject[i] {
		case closer:
			if open--; open == 0 {
				return i + 1, rest
			}
		case opener:
			open++
		}
	}
	return noMatch, rest
}

func (m *matcher) frontier(at int, pattern string) (end int, rest string) {
	if !strings.HasPrefix(pattern, "[") {
		Raise(m.L, "missing '[' after '%%f' in pattern")
	}
	set, rest := m.cutClass(pattern)
	var before, after byte
	if at > 0 {
		before = m.subject[at-1]
	}
	if at < len(m.subject) {
		after = m.subject[at]
	}
	return accept(!inSet(before, set) && inSet(after, set), at), rest
}

func (m *matcher) backReference(at, index int) int {
	if index < 0 || index >= m.count || m.captures[index].end == stillOpen {
		Raise(m.L, "invalid capture index")
	}
	c := m.captures[index]
	return accept(c.end != positionOnly && strings.HasPrefix(m.subject[at:], m.subject[c.start:c.end]), at+c.end-c.start)
}

// cutClass splits off the item that matches one character.
func (m *matcher) cutClass(pattern string) (class, rest string) {
	switch pattern[0] {
	case '%':
		if len(pattern) == 1 {
			Raise(m.L, "malformed pattern (ends with '%%')")
		}
		return pattern[:2], pattern[2:]
	case '[':
		first := 1
		if strings.HasPrefix(pattern, "[^") {
			first++
		}
		for i := first; i < len(pattern); i++ {
			if pattern[i] == '%' {
				i++
			} else if pattern[i] == ']' && i > first {
				return pattern[:i+1], pattern[i+1:]
			}
		}
		Raise(m.L, "malformed pattern (missing ']')")
	}
	return pattern[:1], pattern[1:]
}

func (m *matcher) fits(at int, class string) bool {
	if at >= len(m.subject) {
		return false
	}
	switch c := m.subject[at]; class[0] {
	case '.':
		return true
	case '%':
		return inClass(c, class[1])
	case '[':
		return inSet(c, class)
	default:
		return c == class[0]
	}
}

// inSet takes a set with its brackets.
func inSet(c byte, set string) bool {
	set, negated := strings.CutPrefix(set[1:len(set)-1], "^")
	for set != "" {
		var found bool
		switch {
		case len(set) > 1 && set[0] == '%':
			found, set = inClass(c, set[1]), set[2:]
		case len(set) > 2 && set[1] == '-':
			found, set = set[0] <= c && c <= set[2], set[3:]
		default:
			found, set = set[0] == c, set[1:]
		}
		if found {
			return !negated
		}
	}
	return negated
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isAlpha(c byte) bool { return isUpper(c) || isLower(c) }

// inClass is whether c matches %class. A capital letter is the complement.
func inClass(c, class byte) bool {
	const toLower, del = 'a' - 'A', 0x7f
	if !isAlpha(class) {
		return c == class
	}
	var in bool
	switch class | toLower {
	case 'a':
		in = isAlpha(c)
	case 'c':
		in = c < ' ' || c == del
	case 'd':
		in = isDigit(c)
	case 'l':
		in = isLower(c)
	case 'p':
		in = c > ' ' && c < del && !isAlpha(c) && !isDigit(c)
	case 's':
		in = strings.IndexByte(spaces, c) >= 0
	case 'u':
		in = isUpper(c)
	case 'w':
		in = isAlpha(c) || isDigit(c)
	case 'x':
		in = isDigit(c) || isAlpha(c) && c|toLower <= 'f'
	case 'z':
		in = c == 0
	default:
		return c == class
	}
	return in != isUpper(class)
}

// capture returns capture i of the match [from, to), which is the whole match if there are none.
func (m *matcher) capture(i, from, to int) lua.LValue {
	if i == 0 && m.count == 0 {
		return lua.LString(m.subject[from:to])
	}
	if i >= m.count {
		Raise(m.L, "invalid capture index")
	}
	c := m.captures[i]
	switch c.end {
	case stillOpen:
		Raise(m.L, "unfinished capture")
	case positionOnly:
		return lua.LNumber(c.start + 1)
	}
	return lua.LString(m.subject[c.start:c.end])
}

func (m *matcher) pushCaptures(from, to int) int {
	count := max(m.count, 1)
	for i := range count {
		m.L.Push(m.capture(i, from, to))
	}
	return count
}
