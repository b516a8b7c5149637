package command

import (
	"math"
	"math/rand/v2"
	"strconv"
)

// Cursor parses the cursor of a command of the SCAN family.
func (c *Call) Cursor(arg []byte) (cursor uint64, ok bool) {
	if len(arg) == 0 {
		return 0, true
	}
	// A client that keeps cursors in a signed integer may send one with a sign, which Redis's strtoul takes.
	digits := arg
	if arg[0] == '-' || arg[0] == '+' {
		digits = arg[1:]
	}
	cursor, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		c.Out.Error("ERR invalid cursor")
	}
	if arg[0] == '-' {
		cursor = -cursor
	}
	if c.MarksCursors {
		if cursor%cursorMarks != cursorMark {
			return 0, err == nil
		}
		cursor /= cursorMarks
	}
	return cursor, err == nil
}

// Each process orders keys in its own way. A proxy hides a change of process from its client, so the cursors that
// it is given bear the process's mark, and one with another mark starts the walk again. Otherwise it would miss keys.
const cursorMarks = 1 << 12

var cursorMark = rand.Uint64N(cursorMarks)

// NextCursor returns a cursor as the client is to get it.
func (c *Call) NextCursor(cursor uint64) uint64 {
	if c.MarksCursors && cursor != 0 {
		return cursor*cursorMarks + cursorMark
	}
	return cursor
}

// MultiPop is the arguments of LMPOP, ZMPOP and their blocking forms.
type MultiPop struct {
	Keys [][]byte
	// Second is true if the second of the two ends was named.
	Second bool
	Count  int64
}

// ParseMultiPop parses "numkeys key... first|second [COUNT count]".
func (c *Call) ParseMultiPop(args [][]byte, first, second string) (p MultiPop, ok bool) {
	keyCount, ok := c.IntIn(args[0], 1, math.MaxInt64, "ERR numkeys should be greater than 0")
	if !ok {
		return p, false
	}
	if args = args[1:]; keyCount >= int64(len(args)) || !Is(args[keyCount], first) && !Is(args[keyCount], second) {
		c.Out.Error(ErrSyntax)
		return p, false
	}
	p = MultiPop{Keys: args[:keyCount], Second: Is(args[keyCount], second), Count: 1}
	if args = args[keyCount+1:]; len(args) >= 2 && Is(args[0], "COUNT") {
		if p.Count, ok = c.IntIn(args[1], 1, math.MaxInt64, "ERR count should be greater than 0"); !ok {
			return p, false
		}
		args = args[2:]
	}
	if len(args) > 0 {
		c.Out.Error(ErrSyntax)
	}
	return p, len(args) == 0
}
