package blooms

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/bloom"
)

// headerCursor comes with a filter's header. A chunk's cursor is this plus the offset at which the chunk ends.
const headerCursor = 1

const errCursor = "ERR Second argument must be numeric"

func scanDump(c *command.Call) {
	cursor, ok := c.IntIn(c.Args[2], 0, math.MaxInt64, errCursor)
	if !ok {
		return
	}
	f := readExisting(c)
	if f == nil {
		return
	}
	if cursor == 0 {
		cursor, c.Scratch = headerCursor, f.Header()
	} else if c.Scratch = f.AppendChunk(c.Scratch[:0], cursor-headerCursor); len(c.Scratch) > 0 {
		cursor += int64(len(c.Scratch))
	} else {
		cursor = 0
	}
	c.Out.Array(2)
	c.Out.Int(cursor)
	c.Out.Bulk(c.Scratch)
}

func loadChunk(c *command.Call) {
	cursor, ok := c.IntIn(c.Args[2], 0, math.MaxInt64, errCursor)
	if !ok {
		return
	}
	if cursor == headerCursor {
		loadHeader(c)
		return
	}
	f, chunk := open(c, nil), c.Args[3]
	if f == nil {
		return
	}
	if err := f.LoadChunk(cursor-headerCursor-int64(len(chunk)), chunk); err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	c.Changed(c.Args[1], 0, "")
	c.Out.OK()
}

func loadHeader(c *command.Call) {
	old, ok := c.Write(c.Args[1], keyspace.Bloom)
	if !ok {
		return
	}
	if f, err := bloom.FromHeader(c.Args[3]); !store(c, f, err) {
		return
	}
	if old.Exists() {
		c.EmitAlso("DEL").Arg(c.Args[1]).End() // so that no replica takes the header for a chunk
	}
	c.Out.OK()
}
