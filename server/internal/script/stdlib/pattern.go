package stdlib

import (
	"strings"

	"picket/server/internal/script/lua"
)

// set is a set of bytes.
type set [4]uint64

func (s *set) has(c byte) bool { return s[c>>6]>>(c&63)&1 != 0 }
func (s *set) add(c byte)      { s[c>>6] |= 1 << (c & 63) }

type itemKind uint8

// An item with a quantifier has that character as its kind.
const (
	single itemKind = iota
	openCapture
	positionCapture
	closeCapture
	atEnd
	balanced
	frontier
	backReference
	// malformed is an error, but as in Lua only once a match gets that far.
	malformed
)

// item is one step of a pattern.
type item struct {
	set  set
	kind itemKind
	// a and b are the characters of %b. a is also a back reference's digit, and a malformed item's place in malformations.
	a, b byte
}

const itemSize = 40

const (
	endsWithEscape = iota
	missingBracket
	missingPair
	missingSet
)

var malformations = [...]string{
	"malformed pattern (ends with '%')", "malformed pattern (missing ']')", "unbalanced pattern", "missing '[' after '%f' in pattern",
}

// patterns keeps the latest short patterns, compiled.
type patterns struct {
	recent [64]struct {
		source string
		items  []item
	}
}

func (p *patterns) compiled(l *lua.State, source string) []item {
	const longestKept = 128
	if len(source) > longestKept {
		l.Hold(len(source) * itemSize)
		l.Spend(len(source))
		return compile(source)
	}
	hash := uint(len(source))
	for i := range len(source) {
		hash = hash*31 + uint(source[i])
	}
	entry := &p.recent[hash%uint(len(p.recent))]
	if entry.source != source {
		entry.source, entry.items = strings.Clone(source), compile(source)
	}
	return entry.items
}

func compile(pattern string) []item {
	pattern = cString(pattern)
	items := make([]item, 0, len(pattern))
	for pattern != "" {
		var next item
		next, pattern = cutItem(pattern)
		items = append(items, next)
	}
	return items
}

func cutItem(pattern string) (first item, rest string) {
	switch {
	case strings.HasPrefix(pattern, "()"):
		return item{kind: positionCapture}, pattern[2:]
	case pattern[0] == '(':
		return item{kind: openCapture}, pattern[1:]
	case pattern[0] == ')':
		return item{kind: closeCapture}, pattern[1:]
	case pattern == "$":
		return item{kind: atEnd}, ""
	case strings.HasPrefix(pattern, "%b"):
		if len(pattern) < len("%bxy") {
			return item{kind: malformed, a: missingPair}, ""
		}
		return item{kind: balanced, a: pattern[2], b: pattern[3]}, pattern[4:]
	case strings.HasPrefix(pattern, "%f["):
		if first, rest = cutClass(pattern[2:]); first.kind == single {
			first.kind = frontier
		}
		return first, rest
	case strings.HasPrefix(pattern, "%f"):
		return item{kind: malformed, a: missingSet}, ""
	case len(pattern) > 1 && pattern[0] == '%' && isDigit(pattern[1]):
		return item{kind: backReference, a: pattern[1]}, pattern[2:]
	}
	if first, rest = cutClass(pattern); rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
		first.kind, rest = itemKind(rest[0]), rest[1:]
	}
	return first, rest
}

// cutClass splits off the item that matches one character.
func cutClass(pattern string) (class item, rest string) {
	switch pattern[0] {
	case '.':
		class.set.invert()
	case '%':
		if len(pattern) == 1 {
			return item{kind: malformed, a: endsWithEscape}, ""
		}
		return item{set: classes[pattern[1]]}, pattern[2:]
	case '[':
		first := 1
		if strings.HasPrefix(pattern, "[^") {
			first++
		}
		for i := first; i < len(pattern); i++ {
			if pattern[i] == '%' {
				i++
			} else if pattern[i] == ']' && i > first {
				return item{set: setOf(pattern[1:i])}, pattern[i+1:]
			}
		}
		return item{kind: malformed, a: missingBracket}, ""
	default:
		class.set.add(pattern[0])
	}
	return class, pattern[1:]
}

func (s *set) invert() {
	for i := range s {
		s[i] = ^s[i]
	}
}

// setOf takes what is between the brackets.
func setOf(members string) (s set) {
	members, negated := strings.CutPrefix(members, "^")
	for members != "" {
		switch {
		case members[0] == '%':
			// After a range that ends in %, as in [a-%%], this one escapes the closing bracket.
			class := &classes[(members[1:min(2, len(members))] + "]")[0]]
			for i := range s {
				s[i] |= class[i]
			}
			members = members[min(2, len(members)):]
		case len(members) > 2 && members[1] == '-':
			for c := int(members[0]); c <= int(members[2]); c++ {
				s.add(byte(c))
			}
			members = members[3:]
		default:
			s.add(members[0])
			members = members[1:]
		}
	}
	if negated {
		s.invert()
	}
	return s
}

// classes has what each %x matches.
var classes = func() (all [256]set) {
	for class := range all {
		if all[class].add(byte(class)); !isAlpha(byte(class)) {
			continue
		}
		all[class] = set{}
		for c := range 256 {
			if inClass(byte(c), byte(class)) {
				all[class].add(byte(c))
			}
		}
	}
	return all
}()

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isAlpha(c byte) bool { return isUpper(c) || isLower(c) }

// inClass is whether c matches %class, a letter. A capital letter is the complement.
func inClass(c, class byte) bool {
	const toLower, del = 'a' - 'A', 0x7f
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
		in = strings.IndexByte(lua.Spaces, c) >= 0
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
