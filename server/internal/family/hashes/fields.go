package hashes

import (
	"math/rand/v2"
	"strconv"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/hash"
	"picket/server/internal/value/longdouble"
)

func setFields(c *command.Call) (added int64, ok bool) {
	pairs := c.Args[2:]
	if len(pairs)%2 != 0 {
		c.WrongArity()
		return 0, false
	}
	var h opened
	if !h.write(c, pairs, 2) {
		return 0, false
	}
	limits := hash.LimitsOf(c.Limits)
	h.Expect(len(pairs)/2, limits)
	for i := 0; i < len(pairs); i += 2 {
		if h.Set(pairs[i], pairs[i+1], limits) {
			added++
		}
	}
	h.commit(c, "hset")
	return added, true
}

func hset(c *command.Call) {
	if added, ok := setFields(c); ok {
		c.Out.Int(added)
	}
}

func hmset(c *command.Call) {
	if _, ok := setFields(c); ok {
		c.Out.OK()
	}
}

func hsetnx(c *command.Call) {
	var h opened
	if !h.write(c, c.Args[2:3], 1) {
		return
	}
	_, found := h.Get(c.Args[2])
	if !found {
		h.Set(c.Args[2], c.Args[3], hash.LimitsOf(c.Limits))
		h.commit(c, "hset")
	}
	collection.Flag(c, !found)
}

func hdel(c *command.Call) {
	var h opened
	if !h.write(c, c.Args[2:], 1) {
		return
	}
	var deleted int64
	for _, field := range c.Args[2:] {
		if !h.Hidden(field) && h.Delete(field) {
			deleted++
		}
	}
	if deleted > 0 {
		h.commit(c, "hdel")
	}
	c.Out.Int(deleted)
}

func hincrby(c *command.Call) {
	var h opened
	by, ok := c.Int(c.Args[3])
	if !ok || !h.write(c, c.Args[2:3], 1) {
		return
	}
	var old int64
	if text, found := h.Get(c.Args[2]); found {
		if old, ok = resp.ParseInt(text); !ok {
			c.Out.Error("ERR hash value is not an integer")
			return
		}
	}
	sum := old + by
	if (sum < old) != (by < 0) {
		c.Out.Error("ERR increment or decrement would overflow")
		return
	}
	var buf [20]byte
	h.Update(c.Args[2], strconv.AppendInt(buf[:0], sum, 10), hash.LimitsOf(c.Limits))
	h.commit(c, "hincrby")
	c.Out.Int(sum)
}

func hincrbyfloat(c *command.Call) {
	key, field := c.Args[1], c.Args[2]
	by, ok := longdouble.Parse(c.Args[3])
	if !ok {
		c.Out.Error(command.ErrNotFloat)
		return
	}
	if by.IsInf() {
		c.Out.Error("ERR value is NaN or Infinity")
		return
	}
	var h opened
	if !h.write(c, c.Args[2:3], 1) {
		return
	}
	var old longdouble.Number
	if text, found := h.Get(field); found {
		if old, ok = longdouble.Parse(text); !ok {
			c.Out.Error("ERR hash value is not a float")
			return
		}
	}
	sum, ok := longdouble.AppendSum(nil, old, by)
	if !ok {
		c.Out.Error("ERR increment would produce NaN or Infinity")
		return
	}
	h.Update(field, sum, hash.LimitsOf(c.Limits))

	// A replica may round differently, so it gets the result.
	c.Emit("HSET").Arg(key, field, sum).End()
	h.logKeptDeadline(c, field)
	h.commit(c, "hincrbyfloat")
	c.Out.Bulk(sum)
}

func (h *opened) replyValue(c *command.Call, field []byte) {
	if value, found := h.Get(field); found {
		c.Out.Bulk(value)
	} else {
		c.Out.Null()
	}
}

func hget(c *command.Call) {
	if h := new(opened); h.read(c) {
		h.replyValue(c, c.Args[2])
	}
}

func hmget(c *command.Call) {
	if h := new(opened); h.read(c) {
		c.Out.Array(len(c.Args[2:]))
		for _, field := range c.Args[2:] {
			h.replyValue(c, field)
		}
	}
}

func hexists(c *command.Call) {
	if h := new(opened); h.read(c) {
		_, found := h.Get(c.Args[2])
		collection.Flag(c, found)
	}
}

func hstrlen(c *command.Call) {
	if h := new(opened); h.read(c) {
		value, _ := h.Get(c.Args[2])
		c.Out.Int(int64(len(value)))
	}
}

func hlen(c *command.Call) {
	if h := new(opened); h.read(c) {
		c.Out.Int(int64(h.Len()))
	}
}

func hkeys(c *command.Call) {
	if h := new(opened); h.read(c) {
		c.Out.Array(h.Len())
		for field := range h.All() {
			c.Out.Bulk(field)
		}
	}
}

func hvals(c *command.Call) {
	if h := new(opened); h.read(c) {
		c.Out.Array(h.Len())
		for _, value := range h.All() {
			c.Out.Bulk(value)
		}
	}
}

func hgetall(c *command.Call) {
	if h := new(opened); h.read(c) {
		c.Out.Map(h.Len())
		for field, value := range h.All() {
			c.Out.Bulk(field)
			c.Out.Bulk(value)
		}
	}
}

func hrandfield(c *command.Call) {
	var h opened
	if len(c.Args) == 2 {
		if h.read(c) {
			h.replyRandomField(c)
		}
		return
	}
	picks, ok := collection.ParsePicks(c, "WITHVALUES")
	if !ok || !h.read(c) {
		return
	}
	numbered := h.Numbered()
	picks.Reply(c, h.Len(), func(i int) {
		field, value := numbered(i)
		c.Out.Bulk(field)
		if picks.Pairs {
			c.Out.Bulk(value)
		}
	})
}

func (h *opened) replyRandomField(c *command.Call) {
	if h.Len() == 0 {
		c.Out.Null()
		return
	}
	field, _ := h.Numbered()(rand.IntN(h.Len()))
	c.Out.Bulk(field)
}

func hscan(c *command.Call) {
	scan, v, ok := collection.BeginScan(c, keyspace.Hash)
	if !ok {
		return
	}
	var h opened
	h.loadLive(c, c.Args[1], v, nil, 1)
	next := h.Scan(scan.Cursor, scan.Count, func(field, value []byte) {
		if scan.Matches(field) {
			scan.Write(c, field)
			if !scan.NoValues {
				scan.Write(c, value)
			}
		}
	})
	scan.End(c, next)
}
