package lists

import (
	"bytes"
	"math"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/list"
)

func push(end list.End, create bool) func(*command.Call) {
	return func(c *command.Call) {
		h, ok := openToWrite(c, c.Args[1])
		if !ok {
			return
		}
		defer h.Release()
		if create || h.Len() > 0 {
			for _, elem := range c.Args[2:] {
				h.Push(end, elem)
			}
			h.commit(c, sideOf(end).pushEvent)
		}
		c.Out.Int(int64(h.Len()))
	}
}

func (h handle) popOne(c *command.Call, end list.End) {
	c.Out.Bulk(h.Peek(end))
	h.Drop(end, 1)
	h.commit(c, sideOf(end).popEvent)
}

// popMany replies with an array of up to count elements, and returns how many.
func (h handle) popMany(c *command.Call, end list.End, count int64) int {
	n := int(min(count, int64(h.Len())))
	replyElements(c, h.WalkFrom(end), n)
	if n > 0 {
		h.Drop(end, n)
		h.commit(c, sideOf(end).popEvent)
	}
	return n
}

func pop(end list.End) func(*command.Call) {
	return func(c *command.Call) {
		if len(c.Args) > 3 {
			c.WrongArity()
			return
		}
		var ok bool
		count, counted := int64(0), len(c.Args) == 3
		if counted {
			if count, ok = c.IntIn(c.Args[2], 0, math.MaxInt64, command.ErrNotPositive); !ok {
				return
			}
		}
		h, ok := openToWrite(c, c.Args[1])
		if !ok {
			return
		}
		defer h.Release()
		switch {
		case h.Len() == 0 && counted:
			c.Out.NullArray()
		case h.Len() == 0:
			c.Out.Null()
		case counted:
			h.popMany(c, end, count)
		default:
			h.popOne(c, end)
		}
	}
}

// popFirst finds the first of keys that has a list, and replies with that key and what take writes.
// It reports false, with no reply, if none of the keys exists.
func popFirst(c *command.Call, keys [][]byte, take func(handle)) (replied bool) {
	for _, key := range keys {
		h, ok := openToWrite(c, key)
		if !ok {
			return true
		}
		found := h.Len() > 0
		if found {
			c.Out.Array(2)
			c.Out.Bulk(key)
			take(h)
		}
		h.Release()
		if found {
			return true
		}
	}
	return false
}

func block(c *command.Call, keys [][]byte, millis int64) bool {
	return c.Block(command.Wait{Keys: keys, Type: keyspace.List, Millis: millis})
}

func blockingPop(end list.End) func(*command.Call) {
	return func(c *command.Call) {
		last := len(c.Args) - 1
		millis, ok := c.TimeoutSeconds(c.Args[last])
		if !ok {
			return
		}
		keys := c.Args[1:last]
		replied := popFirst(c, keys, func(h handle) {
			h.popOne(c, end)
			c.Emit(sideOf(end).popCommand).Arg(h.key).End()
		})
		if !replied && !block(c, keys, millis) {
			c.Out.NullArray()
		}
	}
}

func tryMultiPop(c *command.Call, p command.MultiPop) (replied bool) {
	end := list.Head
	if p.Second {
		end = list.Tail
	}
	return popFirst(c, p.Keys, func(h handle) {
		n := h.popMany(c, end, p.Count)
		c.Emit(sideOf(end).popCommand).Arg(h.key).Int(int64(n)).End()
	})
}

func lmpop(c *command.Call) {
	if p, ok := c.ParseMultiPop(c.Args[1:], left.word, right.word); ok && !tryMultiPop(c, p) {
		c.Out.NullArray()
	}
}

func blmpop(c *command.Call) {
	p, ok := c.ParseMultiPop(c.Args[2:], left.word, right.word)
	if !ok {
		return
	}
	if millis, ok := c.TimeoutSeconds(c.Args[1]); ok && !tryMultiPop(c, p) && !block(c, p.Keys, millis) {
		c.Out.NullArray()
	}
}

// transfer moves an element from the command's first key to its second.
type transfer struct{ from, to list.End }

var tailToHead = transfer{list.Tail, list.Head}

func parseTransfer(c *command.Call) (t transfer, ok bool) {
	if t.from, ok = parseEnd(c, c.Args[3]); ok {
		t.to, ok = parseEnd(c, c.Args[4])
	}
	return t, ok
}

// try reports false, with no reply, if the source does not exist.
func (t transfer) try(c *command.Call) (replied bool) {
	source, ok := openToWrite(c, c.Args[1])
	if !ok {
		return true
	}
	defer source.Release()
	if source.Len() == 0 {
		return false
	}
	if bytes.Equal(source.key, c.Args[2]) {
		t.rotate(c, source)
		return true
	}
	target, ok := openToWrite(c, c.Args[2])
	if !ok {
		return true
	}
	defer target.Release()
	target.Push(t.to, source.Peek(t.from))
	target.commit(c, sideOf(t.to).pushEvent)
	source.popOne(c, t.from)
	return true
}

func (t transfer) rotate(c *command.Call, h handle) {
	c.Scratch = append(c.Scratch[:0], h.Peek(t.from)...)
	c.Out.Bulk(c.Scratch)
	h.Drop(t.from, 1)
	h.Push(t.to, c.Scratch)
	h.commit(c, sideOf(t.to).pushEvent)
	c.Notify(h.key, command.ListEvents, sideOf(t.from).popEvent)
}

func (t transfer) wait(c *command.Call) {
	millis, ok := c.TimeoutSeconds(c.Args[len(c.Args)-1])
	if ok && !t.try(c) && !block(c, c.Args[1:2], millis) {
		c.Out.Null()
	}
	if c.Changes > 0 {
		c.Emit("LMOVE").Arg(c.Args[1:3]...).Word(sideOf(t.from).word).Word(sideOf(t.to).word).End()
	}
}

func lmove(c *command.Call) {
	if t, ok := parseTransfer(c); ok && !t.try(c) {
		c.Out.Null()
	}
}

func rpoplpush(c *command.Call) {
	if !tailToHead.try(c) {
		c.Out.Null()
	}
}

func blmove(c *command.Call) {
	if t, ok := parseTransfer(c); ok {
		t.wait(c)
	}
}

func brpoplpush(c *command.Call) { tailToHead.wait(c) }
