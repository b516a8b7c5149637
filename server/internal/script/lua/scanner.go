package lua

import (
	"strconv"
	"strings"
)

// token is a character, or one of the constants below.
type token int16

const (
	tokenAnd token = 256 + iota
	tokenBreak
	tokenDo
	tokenElse
	tokenElseif
	tokenEnd
	tokenFalse
	tokenFor
	tokenFunction
	tokenIf
	tokenIn
	tokenLocal
	tokenNil
	tokenNot
	tokenOr
	tokenRepeat
	tokenReturn
	tokenThen
	tokenTrue
	tokenUntil
	tokenWhile
	tokenConcat
	tokenDots
	tokenEqual
	tokenGreaterEqual
	tokenLessEqual
	tokenNotEqual
	tokenNumber
	tokenName
	tokenString
	tokenEOF
)

var tokenTexts = [...]string{
	"and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in", "local", "nil", "not", "or",
	"repeat", "return", "then", "true", "until", "while", "..", "...", "==", ">=", "<=", "~=", "<number>", "<name>", "<string>", "<eof>",
}

func (t token) String() string {
	const del = 0x7f
	switch {
	case t >= tokenAnd:
		return tokenTexts[t-tokenAnd]
	case t < ' ' || t == del:
		return "char(" + strconv.Itoa(int(t)) + ")"
	}
	return string([]byte{byte(t)})
}

// keywords lists them by their first letter.
var keywords = func() (byLetter [256][]token) {
	for t := tokenAnd; t <= tokenWhile; t++ {
		first := t.String()[0]
		byLetter[first] = append(byLetter[first], t)
	}
	return byLetter
}()

// lexeme is a token with its particulars.
type lexeme struct {
	token token
	// text is a name, a number as it was written, or a string's value.
	text string
	// opening is a string's quote or bracket.
	opening string
	number  float64
}

// scanner cuts a source into lexemes.
type scanner struct {
	source, chunkName string
	// lenient accepts a few things that Lua 5.1 refuses. See LoadLenient.
	lenient bool
	at      int
	// line is the one at the scanner, and lastLine that of the lexeme before the current one.
	line, lastLine int

	lexeme
	// ahead is the next lexeme, if hasAhead.
	ahead    lexeme
	hasAhead bool
}

// SyntaxError is a source that cannot be compiled.
type SyntaxError struct{ message string }

func (e *SyntaxError) Error() string { return e.message }

func (s *scanner) fail(message string) {
	name := appendChunkName(nil, s.chunkName, syntaxNameRoom)
	panic(&SyntaxError{string(name) + ":" + strconv.Itoa(s.line) + ": " + message})
}

func (s *scanner) failNear(message, text string) {
	text, _, _ = strings.Cut(text, "\x00")
	s.fail(message + " near '" + text + "'")
}

// failHere blames the current lexeme.
func (s *scanner) failHere(message string) {
	switch s.token {
	case 0:
		s.fail(message)
	case tokenName, tokenNumber:
		s.failNear(message, s.text)
	case tokenString:
		s.failNear(message, s.opening+s.text+strings.ReplaceAll(s.opening, "[", "]"))
	}
	s.failNear(message, s.token.String())
}

func (s *scanner) next() {
	if s.lastLine = s.line; s.hasAhead {
		s.lexeme, s.hasAhead = s.ahead, false
		return
	}
	s.token = s.scan(&s.lexeme)
}

func (s *scanner) peek() token {
	s.ahead.token, s.hasAhead = s.scan(&s.ahead), true
	return s.ahead.token
}

// byteAt is 0 at the end.
func (s *scanner) byteAt(at int) byte {
	if at < len(s.source) {
		return s.source[at]
	}
	return 0
}

func (s *scanner) skip(c byte) bool {
	if s.byteAt(s.at) != c {
		return false
	}
	s.at++
	return true
}

func isNewline(c byte) bool  { return c == '\n' || c == '\r' }
func isNameByte(c byte) bool { return c|lowerCase-'a' < 26 || isDigit(c) || c == '_' }

// newline passes \n, \r, \n\r or \r\n.
func (s *scanner) newline() {
	s.at, s.line = s.at+1, s.line+1
	s.skip('\n' + '\r' - s.source[s.at-1])
}

func (s *scanner) scan(x *lexeme) token {
	for s.at < len(s.source) {
		start, c := s.at, s.source[s.at]
		switch s.at++; c {
		case ' ', '\t', '\v', '\f':
		case '\n', '\r':
			s.at--
			s.newline()
		case '-':
			if !s.skip('-') {
				return '-'
			}
			s.comment()
		case '[':
			return s.bracket(x, start)
		case '"', '\'':
			x.opening = s.source[start:s.at]
			x.text = s.quoted(x.opening)
			return tokenString
		case '=':
			return s.orWithEquals('=', tokenEqual)
		case '<':
			return s.orWithEquals('<', tokenLessEqual)
		case '>':
			return s.orWithEquals('>', tokenGreaterEqual)
		case '~':
			return s.orWithEquals('~', tokenNotEqual)
		case '.':
			return s.dot(x, start)
		default:
			if isDigit(c) {
				return s.numeral(x, start)
			} else if isNameByte(c) {
				return s.word(x, start)
			}
			return token(c)
		}
	}
	return tokenEOF
}

func (s *scanner) orWithEquals(alone, with token) token {
	if s.skip('=') {
		return with
	}
	return alone
}

func (s *scanner) dot(x *lexeme, start int) token {
	switch {
	case isDigit(s.byteAt(s.at)):
		return s.numeral(x, start)
	case !s.skip('.'):
		return '.'
	case s.skip('.'):
		return tokenDots
	}
	return tokenConcat
}

func (s *scanner) skipName() {
	at := s.at
	for isNameByte(s.byteAt(at)) {
		at++
	}
	s.at = at
}

func (s *scanner) word(x *lexeme, start int) token {
	s.skipName()
	x.text = s.source[start:s.at]
	for _, keyword := range keywords[x.text[0]] {
		if tokenTexts[keyword-tokenAnd] == x.text {
			return keyword
		}
	}
	return tokenName
}

func (s *scanner) numeral(x *lexeme, start int) token {
	for isDigit(s.byteAt(s.at)) || s.byteAt(s.at) == '.' {
		s.at++
	}
	if (s.skip('e') || s.skip('E')) && !s.skip('+') {
		s.skip('-')
	}
	s.skipName()
	x.text = s.source[start:s.at]
	var ok bool
	if x.number, ok = ParseNumber(x.text); !ok {
		s.failNear("malformed number", x.text)
	}
	return tokenNumber
}

// longOpening passes what follows a [ in a long bracket, and reports whether that is complete.
func (s *scanner) longOpening() bool {
	for s.skip('=') {
	}
	return s.skip('[')
}

func (s *scanner) bracket(x *lexeme, start int) token {
	if s.longOpening() {
		x.opening = s.source[start:s.at]
		x.text = s.long(x.opening, "string")
		return tokenString
	}
	if s.at > start+1 {
		s.failNear("invalid long string delimiter", s.source[start:s.at])
	}
	return '['
}

func (s *scanner) comment() {
	if start := s.at; s.skip('[') && s.longOpening() {
		s.long(s.source[start:s.at], "comment")
		return
	}
	at := s.at
	for at < len(s.source) && !isNewline(s.source[at]) {
		at++
	}
	s.at = at
}

// long reads up to the bracket that closes opening. Every kind of line break becomes \n, and a first one is dropped.
func (s *scanner) long(opening, what string) string {
	level := opening[1 : len(opening)-1]
	var text []byte
	for first := s.at; s.at < len(s.source); {
		switch c, rest := s.source[s.at], s.source[s.at+1:]; {
		case isNewline(c):
			if s.at > first {
				text = append(text, '\n')
			}
			s.newline()
			continue
		case c == ']' && s.byteAt(s.at+1+len(level)) == ']' && strings.HasPrefix(rest, level):
			s.at += len(opening)
			return view(text)
		case c == '[' && level == "" && strings.HasPrefix(rest, "[") && !s.lenient:
			s.failNear("nesting of [[...]] is deprecated", "[")
		}
		text = append(text, s.source[s.at])
		s.at++
	}
	s.failNear("unfinished long "+what, tokenEOF.String())
	return ""
}

func (s *scanner) quoted(quote string) string {
	start := s.at
	for ; s.at < len(s.source) && s.source[s.at] != '\\' && !isNewline(s.source[s.at]); s.at++ {
		if s.source[s.at] == quote[0] {
			s.at++
			return s.source[start : s.at-1]
		}
	}
	text := []byte(s.source[start:s.at])
	for s.at < len(s.source) {
		c := s.source[s.at]
		switch s.at++; {
		case c == quote[0]:
			return view(text)
		case isNewline(c):
			s.failNear("unfinished string", quote+string(text))
		case c != '\\':
			text = append(text, c)
		case s.at < len(s.source):
			escaped, ok := s.escape()
			if !ok {
				s.failNear("escape sequence too large", quote+string(text))
			}
			text = append(text, escaped)
		}
	}
	s.failNear("unfinished string", tokenEOF.String())
	return ""
}

// escape reads what follows a backslash.
func (s *scanner) escape() (c byte, ok bool) {
	const letters, meanings, mostDigits = "abfnrtv", "\a\b\f\n\r\t\v", 3
	switch c = s.source[s.at]; {
	case isNewline(c):
		s.newline()
		return '\n', true
	case isDigit(c):
		n := 0
		for end := s.at + mostDigits; s.at < end && isDigit(s.byteAt(s.at)); s.at++ {
			n = n*10 + int(s.source[s.at]-'0')
		}
		return byte(n), n == int(byte(n))
	}
	if i := strings.IndexByte(letters, c); i >= 0 {
		c = meanings[i]
	}
	s.at++
	return c, true
}
