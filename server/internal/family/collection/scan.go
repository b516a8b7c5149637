package collection

import (
	"math"
	"slices"
	"strconv"

	"picket/internal/glob"
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const defaultScanCount = 10

// Scan is one call of HSCAN, SSCAN or ZSCAN.
type Scan struct {
	Cursor uint64
	Count  int
	// NoValues is HSCAN's option of that name, and ZSCAN's NOSCORES.
	NoValues bool

	pattern  []byte
	filtered bool
	start    resp.Mark
	written  int
}

// BeginScan reads the arguments and the key. If ok is false, it has replied.
func BeginScan(c *command.Call, kind keyspace.Type) (s Scan, v keyspace.Value, ok bool) {
	s = Scan{Count: defaultScanCount, start: c.Out.Begin()}
	if s.Cursor, ok = c.Cursor(c.Args[2]); !ok {
		return s, v, false
	}
	if v, ok = c.Read(c.Args[1], kind); !ok {
		return s, v, false
	}
	if !v.Exists() {
		s.End(c, 0)
		return s, v, false
	}
	ok = s.parseOptions(c, kind)
	return s, v, ok
}

func (s *Scan) parseOptions(c *command.Call, kind keyspace.Type) bool {
	for args := c.Args[3:]; len(args) > 0; {
		switch {
		case kind == keyspace.Hash && command.Is(args[0], "NOVALUES"), kind == keyspace.ZSet && command.Is(args[0], "NOSCORES"):
			s.NoValues, args = true, args[1:]
		case len(args) > 1 && command.Is(args[0], "MATCH"):
			s.pattern, s.filtered, args = args[1], string(args[1]) != "*", args[2:]
		case len(args) > 1 && command.Is(args[0], "COUNT"):
			count, ok := c.Int(args[1])
			if !ok {
				return false
			}
			if count < 1 {
				c.Out.Error(command.ErrSyntax)
				return false
			}
			s.Count, args = int(min(count, math.MaxInt)), args[2:]
		default:
			c.Out.Error(command.ErrSyntax)
			return false
		}
	}
	return true
}

// Matches reports whether an element passes MATCH.
func (s *Scan) Matches(name []byte) bool { return !s.filtered || glob.Match(s.pattern, name) }

// Write adds one string to the reply.
func (s *Scan) Write(c *command.Call, b []byte) {
	c.Out.Bulk(b)
	s.written++
}

// End completes the reply, whose cursor comes first but is known last.
func (s *Scan) End(c *command.Call, cursor uint64) {
	var buf [64]byte
	var digits [20]byte
	header := resp.Writer{Buf: buf[:0]}
	header.Array(2)
	header.Bulk(strconv.AppendUint(digits[:0], c.NextCursor(cursor), 10))
	header.Array(s.written)
	c.Out.Buf = slices.Insert(c.Out.Buf, int(s.start), header.Buf...)
}
