package strs

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

type lcsOptions struct {
	lengthOnly, indexes, withMatchLen bool
	minMatchLen                       int64
}

// match is a run of bytes that is in both strings, at offsets a and b.
type match struct{ a, b, length int }

func parseLCS(c *command.Call) (o lcsOptions, ok bool) {
	for i := 3; i < len(c.Args); i++ {
		switch arg := c.Args[i]; {
		case command.Is(arg, "IDX"):
			o.indexes = true
		case command.Is(arg, "LEN"):
			o.lengthOnly = true
		case command.Is(arg, "WITHMATCHLEN"):
			o.withMatchLen = true
		case command.Is(arg, "MINMATCHLEN") && i+1 < len(c.Args):
			i++
			if o.minMatchLen, ok = c.Int(c.Args[i]); !ok {
				return o, false
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
	}
	if o.indexes && o.lengthOnly {
		c.Out.Error("ERR If you want both the length and indexes, please just use IDX.")
		return o, false
	}
	return o, true
}

func lcs(c *command.Call) {
	first, second := c.Lookup(c.Args[1]), c.Lookup(c.Args[2])
	if first.Exists() && first.Type != keyspace.String || second.Exists() && second.Type != keyspace.String {
		c.Out.Error("ERR The specified keys must contain string values")
		return
	}
	o, ok := parseLCS(c)
	if !ok {
		return
	}
	// Redis's table takes four bytes a cell. Ours takes a bit, but the same limit bounds the time.
	const cellBytes = 4
	a, b := first.Bytes, second.Bytes
	if len(a)+1 > c.Limits.MaxString/cellBytes/(len(b)+1) {
		c.Out.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
		return
	}
	matches, length := commonRuns(a, b)
	switch {
	case o.indexes:
		replyMatches(c, o, matches, length)
	case o.lengthOnly:
		c.Out.Int(int64(length))
	default:
		common := make([]byte, 0, length)
		for _, m := range slices.Backward(matches) {
			common = append(common, a[m.a:m.a+m.length]...)
		}
		c.Out.Bulk(common)
	}
}

// commonRuns returns the runs of a longest common subsequence, last first, and their total length.
func commonRuns(a, b []byte) (matches []match, length int) {
	// A cell's bit says that, where its bytes differ, dropping a's keeps a longer subsequence than dropping b's.
	dropA := make([]byte, len(a)*len(b)/8+1)
	row := make([]uint32, len(b))
	for i, x := range a {
		var diagonal, left uint32
		for j, y := range b {
			above := row[j]
			if x == y {
				left = diagonal + 1
			} else if above > left {
				left = above
				cell := uint(i*len(b) + j)
				dropA[cell/8] |= 1 << (cell % 8)
			}
			row[j], diagonal = left, above
		}
	}

	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; {
		switch cell := i*len(b) + j; {
		case a[i] == b[j]:
			run := 0
			for ; i >= 0 && j >= 0 && a[i] == b[j]; i, j = i-1, j-1 {
				run++
			}
			matches, length = append(matches, match{i + 1, j + 1, run}), length+run
		case dropA[cell/8]&(1<<(cell%8)) != 0:
			i--
		default:
			j--
		}
	}
	return matches, length
}

func replyMatches(c *command.Call, o lcsOptions, matches []match, length int) {
	matches = slices.DeleteFunc(matches, func(m match) bool { return int64(m.length) < o.minMatchLen })
	c.Out.Map(2)
	c.Out.BulkString("matches")
	c.Out.Array(len(matches))
	for _, m := range matches {
		if o.withMatchLen {
			c.Out.Array(3)
		} else {
			c.Out.Array(2)
		}
		for _, start := range [...]int{m.a, m.b} {
			c.Out.Array(2)
			c.Out.Int(int64(start))
			c.Out.Int(int64(start + m.length - 1))
		}
		if o.withMatchLen {
			c.Out.Int(int64(m.length))
		}
	}
	c.Out.BulkString("len")
	c.Out.Int(int64(length))
}
