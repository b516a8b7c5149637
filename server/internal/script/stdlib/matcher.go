package stdlib

import (
	"strings"

	"picket/server/internal/script/lua"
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

// matcher matches a compiled pattern by backtracking. Positions count from 0.
type matcher struct {
	l        *lua.State
	subject  string
	pattern  []item
	anchored bool
	count    int
	captures [maxCaptures]struct{ start, end int }
}

// search finds the first match from start on.
func (m *matcher) search(start int) (from, to int) {
	first := firstSet(m.pattern)
	for from = start; from <= len(m.subject); from++ {
		if first != nil && !m.anchored {
			skipped := from
			for from < len(m.subject) && !first.has(m.subject[from]) {
				from++
			}
			m.l.Spend((from - skipped) / 2)
		}
		m.count = 0
		if to = m.match(from, m.pattern, 1); to != noMatch || m.anchored {
			return from, to
		}
	}
	return 0, noMatch
}

// firstSet returns the bytes that a match can start with, or nil if that is not plain to see.
func firstSet(pattern []item) *set {
	if len(pattern) > 0 && pattern[0].kind == openCapture {
		pattern = pattern[1:]
	}
	if len(pattern) > 0 && (pattern[0].kind == single || pattern[0].kind == '+') {
		return &pattern[0].set
	}
	return nil
}

func (m *matcher) fits(at int, it *item) bool {
	return at < len(m.subject) && it.set.has(m.subject[at])
}

// match returns where the match of pattern at a position ends.
func (m *matcher) match(at int, pattern []item, depth int) int {
	if depth > maxPatternDepth {
		m.l.Raise("pattern too complex")
	}
	m.l.Spend(1 + len(pattern)/4)
	for ; len(pattern) > 0 && at != noMatch; pattern = pattern[1:] {
		switch it := &pattern[0]; it.kind {
		case single:
			at = accept(m.fits(at, it), at+1)
		case openCapture:
			return m.open(at, stillOpen, pattern[1:], depth+1)
		case positionCapture:
			return m.open(at, positionOnly, pattern[1:], depth+1)
		case closeCapture:
			return m.close(at, pattern[1:], depth+1)
		case atEnd:
			return accept(at == len(m.subject), at)
		case balanced:
			at = m.balanced(at, it.a, it.b)
		case frontier:
			at = accept(!it.set.has(m.byteAt(at-1)) && it.set.has(m.byteAt(at)), at)
		case backReference:
			at = m.backReference(at, int(it.a)-'1')
		case malformed:
			m.l.Raise("%s", malformations[it.a])
		default:
			return m.repeat(at, it, pattern[1:], depth+1)
		}
	}
	return at
}

// byteAt is 0 outside the subject.
func (m *matcher) byteAt(at int) byte {
	if at < 0 || at >= len(m.subject) {
		return 0
	}
	return m.subject[at]
}

func accept(ok bool, end int) int {
	if ok {
		return end
	}
	return noMatch
}

func (m *matcher) repeat(at int, it *item, rest []item, depth int) int {
	if it.kind == '-' {
		for ; ; at++ {
			if end := m.match(at, rest, depth); end != noMatch || !m.fits(at, it) {
				return end
			}
		}
	}
	shortest, longest, subject := at, at, m.subject
	switch it.kind {
	case '?':
		subject = subject[:min(at+1, len(subject))]
	case '+':
		shortest++
	}
	for longest < len(subject) && it.set.has(subject[longest]) {
		longest++
	}
	m.l.Spend((longest - at) / 2)
	for ; longest >= shortest; longest-- {
		if len(rest) == 0 {
			return longest
		}
		if end := m.match(longest, rest, depth); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) open(at, kind int, rest []item, depth int) int {
	if m.count == maxCaptures {
		m.l.Raise("too many captures")
	}
	m.captures[m.count].start, m.captures[m.count].end = at, kind
	m.count++
	end := m.match(at, rest, depth)
	if end == noMatch {
		m.count--
	}
	return end
}

func (m *matcher) close(at int, rest []item, depth int) int {
	i := m.count - 1
	for i >= 0 && m.captures[i].end != stillOpen {
		i--
	}
	if i < 0 {
		m.l.Raise("invalid pattern capture")
	}
	m.captures[i].end = at
	end := m.match(at, rest, depth)
	if end == noMatch {
		m.captures[i].end = stillOpen
	}
	return end
}

func (m *matcher) balanced(at int, opener, closer byte) int {
	if at == len(m.subject) || m.subject[at] != opener {
		return noMatch
	}
	for i, open := at+1, 1; i < len(m.subject); i++ {
		m.l.Spend(1)
		switch m.subject[i] {
		case closer:
			if open--; open == 0 {
				return i + 1
			}
		case opener:
			open++
		}
	}
	return noMatch
}

func (m *matcher) backReference(at, index int) int {
	if index < 0 || index >= m.count || m.captures[index].end == stillOpen {
		m.l.Raise("invalid capture index")
	}
	c := m.captures[index]
	m.l.SpendBytes(max(c.end-c.start, 0))
	return accept(c.end != positionOnly && strings.HasPrefix(m.subject[at:], m.subject[c.start:c.end]), at+c.end-c.start)
}

// capture returns capture i of the match [from, to), which is the whole match if there are none.
func (m *matcher) capture(i, from, to int) lua.Value {
	if i == 0 && m.count == 0 {
		return m.l.Part(m.subject, from, to)
	}
	if i >= m.count {
		m.l.Raise("invalid capture index")
	}
	c := m.captures[i]
	switch c.end {
	case stillOpen:
		m.l.Raise("unfinished capture")
	case positionOnly:
		return lua.Int(c.start + 1)
	}
	return m.l.Part(m.subject, c.start, c.end)
}

func (m *matcher) pushCaptures(from, to int) int {
	count := max(m.count, 1)
	for i := range count {
		m.l.Push(m.capture(i, from, to))
	}
	return count
}
