package strs

import (
	"math"
	"strconv"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/longdouble"
)

const errNotFinite = "ERR increment would produce NaN or Infinity"

func incr(c *command.Call) { add(c, 1) }
func decr(c *command.Call) { add(c, -1) }

func incrby(c *command.Call) {
	if delta, ok := c.Int(c.Args[2]); ok {
		add(c, delta)
	}
}

func decrby(c *command.Call) {
	delta, ok := c.Int(c.Args[2])
	switch {
	case !ok:
	case delta == math.MinInt64:
		c.Out.Error("ERR decrement would overflow")
	default:
		add(c, -delta)
	}
}

func add(c *command.Call, delta int64) {
	key := c.Args[1]
	v, ok := c.Write(key, keyspace.String)
	var old int64
	if v.Exists() {
		old, ok = c.Int(v.Bytes)
	}
	if !ok {
		return
	}
	sum := old + delta
	if (sum < old) != (delta < 0) {
		c.Out.Error("ERR increment or decrement would overflow")
		return
	}
	c.Scratch = strconv.AppendInt(c.Scratch[:0], sum, 10)
	if len(c.Scratch) == len(v.Bytes) {
		copy(v.Bytes, c.Scratch)
		c.Changed(key, command.StringEvents, "incrby")
	} else {
		store(c, key, c.Scratch, v.Deadline, "incrby")
	}
	c.Out.Int(sum)
}

func incrbyfloat(c *command.Call) {
	key := c.Args[1]
	v, ok := c.Write(key, keyspace.String)
	if !ok {
		return
	}
	var old longdouble.Number
	if v.Exists() {
		old, ok = longdouble.Parse(v.Bytes)
	}
	delta, deltaOK := longdouble.Parse(c.Args[2])
	if !ok || !deltaOK {
		c.Out.Error(command.ErrNotFloat)
		return
	}
	if c.Scratch, ok = longdouble.AppendSum(c.Scratch[:0], old, delta); !ok {
		c.Out.Error(errNotFinite)
		return
	}
	// A replica on another processor might round the sum differently.
	storeAndLog(c, key, c.Scratch, v.Deadline, true, "incrbyfloat")
	c.Out.Bulk(c.Scratch)
}
