package keys

import (
	"bytes"
	"strings"

	"picket/internal/glob"
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

func dbsize(c *command.Call) { c.Out.Int(int64(c.Table().Len())) }

func keys(c *command.Call) {
	mark, found := c.Out.Begin(), 0
	for key, v := range c.Table().All() {
		if !c.Gone(&v) && glob.Match(c.Args[1], key) {
			c.Out.Bulk(key)
			found++
		}
	}
	c.Out.End(mark, resp.Array, found)
}

type scanOptions struct {
	cursor   uint64
	count    int64
	pattern  []byte
	typeName []byte
	typed    bool
}

func parseScan(c *command.Call) (o scanOptions, ok bool) {
	o = scanOptions{count: 10, pattern: []byte("*")}
	if o.cursor, ok = c.Cursor(c.Args[1]); !ok {
		return o, false
	}
	for args := c.Args[2:]; len(args) > 0; args = args[2:] {
		valid := len(args) > 1
		switch {
		case valid && command.Is(args[0], "COUNT"):
			if o.count, ok = c.Int(args[1]); !ok {
				return o, false
			}
			valid = o.count > 0
		case valid && command.Is(args[0], "MATCH"):
			o.pattern = args[1]
		case valid && command.Is(args[0], "TYPE"):
			o.typeName, o.typed = args[1], true
		default:
			valid = false
		}
		if !valid {
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
	}
	return o, true
}

func scan(c *command.Call) {
	o, ok := parseScan(c)
	if !ok {
		return
	}
	typeName := string(o.typeName)
	var found, expired keyspace.Keys
	next := c.Table().Scan(o.cursor, int(o.count), func(key []byte, v keyspace.Value) {
		switch {
		case !glob.Match(o.pattern, key):
		case c.Gone(&v):
			expired.Add(key)
		case !o.typed || strings.EqualFold(v.Type.String(), typeName):
			found.Add(key)
		}
	})
	// People scan a database to have its expired keys deleted.
	for key := range expired.All {
		c.Peek(key)
	}
	c.Out.Array(2)
	c.Out.BulkInt(int64(c.NextCursor(next)))
	c.Out.Array(found.Len())
	for key := range found.All {
		c.Out.Bulk(key)
	}
}

func randomkey(c *command.Call) {
	// Where expired keys stay, they may be all there is. One of them is then the answer, as in Redis.
	const maxHidden = 100
	for hidden := 0; ; {
		sample, ok := c.Table().Random(false)
		if !ok {
			c.Out.Null()
			return
		}
		switch v := c.Table().Peek(sample.Key); {
		case !c.Gone(&v) || hidden == maxHidden:
			c.Out.Bulk(sample.Key)
			return
		case c.Expiry == command.DeleteExpired:
			c.Peek(bytes.Clone(sample.Key))
		default:
			hidden++
		}
	}
}
