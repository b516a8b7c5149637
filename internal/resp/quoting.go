package resp

import (
	"bytes"
	"encoding/hex"
	"strings"
)

// The escapes of a double-quoted word, and the bytes that they stand for.
const (
	escapeLetters = "nrtba"
	escapedBytes  = "\n\r\t\b\a"
)

// SplitArgs splits an inline command or a configuration line into words.
// Double quotes take C-like escapes and \xHH; single quotes take only \'.
// ok is false if a quote is left open or a closing one is not followed by a space.
func SplitArgs(line []byte) (words [][]byte, ok bool) {
	for {
		line = bytes.TrimLeft(line, " \t\r\n\v\f")
		if len(line) == 0 {
			return words, true
		}
		end := bytes.IndexAny(line, " \t\r\n\"'")
		if end < 0 {
			end = len(line)
		}
		word := append([]byte{}, line[:end]...)
		line = line[end:]
		if len(line) > 0 && !isSpace(line[0]) {
			if word, line, ok = appendQuoted(word, line); !ok {
				return nil, false
			}
		}
		words = append(words, word)
	}
}

// appendQuoted decodes the quoted text that line starts with.
func appendQuoted(word, line []byte) (_, rest []byte, ok bool) {
	quote := line[0]
	for i := 1; i < len(line); i++ {
		c := line[i]
		switch {
		case c == quote:
			rest = line[i+1:]
			return word, rest, len(rest) == 0 || isSpace(rest[0])
		case c != '\\' || i+1 == len(line):
		case quote == '"':
			var size int
			c, size = unescape(line[i+1:])
			i += size
		case line[i+1] == '\'':
			c = '\''
			i++
		}
		word = append(word, c)
	}
	return nil, nil, false
}

// unescape decodes what follows a backslash.
func unescape(s []byte) (c byte, size int) {
	if s[0] == 'x' && len(s) >= 3 {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], s[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if i := strings.IndexByte(escapeLetters, s[0]); i >= 0 {
		return escapedBytes[i], 1
	}
	return s[0], 1
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

// AppendQuoted appends s as one printable, double-quoted word that SplitArgs reads back.
func AppendQuoted(dst, s []byte) []byte {
	dst = append(dst, '"')
	for i, c := range s {
		switch escape := strings.IndexByte(escapedBytes, c); {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case escape >= 0:
			dst = append(dst, '\\', escapeLetters[escape])
		case c < ' ' || c > '~':
			dst = hex.AppendEncode(append(dst, '\\', 'x'), s[i:i+1])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
