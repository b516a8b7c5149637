package sort

import (
	"bytes"

	"picket/server/internal/command"
	"picket/server/internal/family/hashes"
	"picket/server/internal/keyspace"
)

// pattern is an argument of BY or GET: "#" for the element itself, or the name
// of a key with "*" standing for the element, perhaps followed by "->field".
type pattern struct {
	itself         bool
	hasStar        bool
	prefix, suffix []byte
	field          []byte
}

func parsePattern(arg []byte) (p pattern) {
	p.itself = string(arg) == "#"
	p.prefix, p.suffix, p.hasStar = bytes.Cut(arg, []byte("*"))
	if suffix, field, _ := bytes.Cut(p.suffix, []byte("->")); len(field) > 0 {
		p.suffix, p.field = suffix, field
	}
	return p
}

// lookup returns what the pattern names for an element. It is valid until the next lookup.
func (s *request) lookup(c *command.Call, p pattern, element []byte) (value []byte, found bool) {
	if p.itself || !p.hasStar {
		return element, p.itself
	}
	s.keyBuffer = append(append(append(s.keyBuffer[:0], p.prefix...), element...), p.suffix...)
	if p.field != nil {
		return hashes.Field(c, s.keyBuffer, p.field)
	}
	v := c.Lookup(s.keyBuffer)
	return v.Bytes, v.Type == keyspace.String
}

// request is a parsed SORT.
type request struct {
	descending, alpha bool
	// unsorted comes from a BY that names the same key for every element.
	unsorted      bool
	by            pattern
	gets          []pattern
	offset, count int64
	storing       bool
	target        []byte

	keyBuffer []byte
}

func (s *request) parse(c *command.Call, mayStore bool) (ok bool) {
	s.count = -1
	for args := c.Args[2:]; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case command.Is(word, "ASC"), command.Is(word, "DESC"):
			s.descending = command.Is(word, "DESC")
		case command.Is(word, "ALPHA"):
			s.alpha = true
		case len(args) > 2 && command.Is(word, "LIMIT"):
			if s.offset, ok = c.Int(args[1]); !ok {
				return false
			}
			if s.count, ok = c.Int(args[2]); !ok {
				return false
			}
			args = args[2:]
		case len(args) > 1 && mayStore && command.Is(word, "STORE"):
			s.storing, s.target, args = true, args[1], args[1:]
		case len(args) > 1 && command.Is(word, "BY"):
			s.by, args = parsePattern(args[1]), args[1:]
			if s.unsorted = s.unsorted || !s.by.hasStar; s.by.hasStar && denied(c, "BY") {
				return false
			}
		case len(args) > 1 && command.Is(word, "GET"):
			if denied(c, "GET") {
				return false
			}
			s.gets, args = append(s.gets, parsePattern(args[1])), args[1:]
		default:
			c.Out.Error(command.ErrSyntax)
			return false
		}
	}
	return true
}

// denied refuses a pattern to a user who may not read every key, since it can name any. So does a cluster.
func denied(c *command.Call, option string) bool {
	if c.ClusterRefuses("ERR " + option + " option of SORT denied in Cluster mode.") {
		return true
	}
	if c.MayReadAllKeys == nil || c.MayReadAllKeys() {
		return false
	}
	c.Out.Error("ERR " + option + " option of SORT denied due to insufficient ACL permissions.")
	return true
}

// findKeys finds the source and the last STORE, which is the one that counts.
func findKeys(args [][]byte, found []command.KeyRef) []command.KeyRef {
	found = append(found, command.KeyRef{Index: 1, Access: command.Reads})
	target := 0
	for i := 2; i+1 < len(args); i++ {
		switch {
		case command.Is(args[i], "LIMIT"):
			i += 2
		case command.Is(args[i], "BY"), command.Is(args[i], "GET"):
			i++
		case command.Is(args[i], "STORE"):
			i++
			target = i
		}
	}
	if target > 0 {
		found = append(found, command.KeyRef{Index: target, Access: command.Writes})
	}
	return found
}
