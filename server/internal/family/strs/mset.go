package strs

import (
	"math"

	"picket/server/internal/command"
)

func storePairs(c *command.Call, pairs [][]byte) {
	for i := 0; i < len(pairs); i += 2 {
		prepareOverwrite(c, pairs[i])
		store(c, pairs[i], pairs[i+1], 0, "set")
	}
}

func mset(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.WrongArity()
		return
	}
	storePairs(c, c.Args[1:])
	c.Out.OK()
}

func msetnx(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.WrongArity()
		return
	}
	for i := 1; i < len(c.Args); i += 2 {
		if c.Current(c.Args[i]).Exists() {
			c.Out.Int(0)
			return
		}
	}
	storePairs(c, c.Args[1:])
	c.Out.Int(1)
}

func msetex(c *command.Call) {
	count, ok := c.IntIn(c.Args[1], 1, math.MaxInt32, "ERR invalid numkeys value")
	if !ok {
		return
	}
	if 2*count > int64(len(c.Args[2:])) {
		c.Out.Error("ERR wrong number of key-value pairs")
		return
	}
	var o setOptions
	pairs := c.Args[2 : 2+2*count]
	if !o.parse(c.Args[2+2*count:]) || o.get || o.compares {
		c.Out.Error(command.ErrSyntax)
		return
	}
	deadline, ok := o.deadline(c)
	if !ok {
		return
	}
	for i := 0; i < len(pairs); i += 2 {
		if old := c.Peek(pairs[i]); !o.allows(&old) {
			c.Out.Int(0)
			return
		}
	}
	c.Out.Int(1)
	if !o.timed && !o.untimed {
		storePairs(c, pairs)
		c.Emit("MSET").Arg(pairs...).End()
		return
	}
	for i := 0; i < len(pairs); i += 2 {
		if old := c.Current(pairs[i]); o.timed {
			storeUntil(c, pairs[i], pairs[i+1], deadline)
		} else {
			storeAndLog(c, pairs[i], pairs[i+1], old.Deadline, true, "set")
		}
	}
}
