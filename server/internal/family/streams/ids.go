package streams

import (
	"bytes"
	"math"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

const errInvalidID = "ERR Invalid stream ID specified as stream command argument"

// scanNumber reads half of an ID. Like C's strtoull, it allows leading spaces, a plus and zeros.
func scanNumber(text []byte) (n uint64, ok bool) {
	if len(text) > 0 && text[0] < '0' {
		text = bytes.TrimPrefix(bytes.TrimLeft(text, " \t\n\v\f\r"), []byte("+"))
	}
	for _, c := range text {
		digit := uint64(c - '0')
		if digit > 9 || n > (math.MaxUint64-digit)/10 {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(text) > 0
}

// scanID reads "ms-seq", or "ms" with missingSeq.
func scanID(arg []byte, missingSeq uint64) (id stream.ID, ok bool) {
	const maxLen = 127
	ms, seq, hasSeq := bytes.Cut(arg, []byte("-"))
	id.Seq = missingSeq
	if id.Ms, ok = scanNumber(ms); ok && hasSeq {
		id.Seq, ok = scanNumber(seq)
	}
	return id, ok && len(arg) <= maxLen
}

// parseID reads an entry's ID. Like the other parsers here, it replies with an error if ok is false.
func parseID(c *command.Call, arg []byte) (id stream.ID, ok bool) {
	if id, ok = scanID(arg, 0); !ok {
		c.Out.Error(errInvalidID)
	}
	return id, ok
}

// checkIDs lets a command refuse all of its IDs before it acts on any.
func checkIDs(c *command.Call, args [][]byte) bool {
	for _, arg := range args {
		if _, ok := parseID(c, arg); !ok {
			return false
		}
	}
	return true
}

// bound is one end of a range of IDs.
type bound struct {
	id        stream.ID
	exclusive bool
}

// parseBound also takes "-", "+" and a leading "(".
func parseBound(c *command.Call, arg []byte, missingSeq uint64) (b bound, ok bool) {
	switch string(arg) {
	case "-":
		return bound{}, true
	case "+":
		return bound{id: stream.MaxID}, true
	}
	arg, b.exclusive = bytes.CutPrefix(arg, []byte("("))
	if b.id, ok = scanID(arg, missingSeq); !ok {
		c.Out.Error(errInvalidID)
	}
	return b, ok
}

// parseStart returns the least ID that a range includes.
func parseStart(c *command.Call, arg []byte) (stream.ID, bool) {
	b, ok := parseBound(c, arg, 0)
	if ok && b.exclusive {
		if b.id, ok = b.id.Next(); !ok {
			c.Out.Error("ERR invalid start ID for the interval")
		}
	}
	return b.id, ok
}

// parseEnd returns the greatest ID that a range includes.
func parseEnd(c *command.Call, arg []byte) (stream.ID, bool) {
	b, ok := parseBound(c, arg, math.MaxUint64)
	if ok && b.exclusive {
		if b.id, ok = b.id.Prev(); !ok {
			c.Out.Error("ERR invalid end ID for the interval")
		}
	}
	return b.id, ok
}

func parseRange(c *command.Call, startArg, endArg []byte) (start, end stream.ID, ok bool) {
	if start, ok = parseStart(c, startArg); ok {
		end, ok = parseEnd(c, endArg)
	}
	return start, end, ok
}

func replyID(c *command.Call, id stream.ID) {
	var buf [stream.MaxIDLen]byte
	c.Out.Bulk(id.Append(buf[:0]))
}

func withID(e *command.Effect, id stream.ID) *command.Effect {
	var buf [stream.MaxIDLen]byte
	return e.Arg(id.Append(buf[:0]))
}
