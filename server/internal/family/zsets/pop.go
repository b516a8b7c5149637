package zsets

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/zset"
)

// popShape is how a pop's reply is laid out.
type popShape uint8

const (
	flat        popShape = iota // member score
	counted                     // a list of pairs
	keyed                       // key member score
	keyedNested                 // key [[member score]...], in RESP2 too
)

func (from end) popCommand() (name, event string) {
	if from == highest {
		return "ZPOPMAX", "zpopmax"
	}
	return "ZPOPMIN", "zpopmin"
}

// take pops and replies up to wanted members of v, and returns how many.
func (from end) take(c *command.Call, key []byte, v keyspace.Value, wanted int64, shape popShape) int {
	z := zset.Open(v, &c.Scratch)
	count := int(min(wanted, int64(z.Len())))
	switch shape {
	case flat:
		c.Out.Array(2 * count)
	case counted:
		collection.OpenList(c, count, true)
	case keyed:
		c.Out.Array(3)
		c.Out.Bulk(key)
	case keyedNested:
		c.Out.Array(2)
		c.Out.Bulk(key)
		c.Out.Array(count)
	}
	if count == 0 {
		return 0
	}
	first := 0
	if from == highest {
		first = z.Len() - count
	}
	for member, score := range z.Range(first, first+count, from == highest) {
		if shape == keyedNested || shape == counted && c.Out.RESP3 {
			c.Out.Array(2)
		}
		c.Out.Bulk(member)
		c.Out.Double(score)
	}
	z.RemoveRange(first, first+count)
	_, event := from.popCommand()
	commit(c, key, v, &z, event)
	return count
}

// pop is ZPOPMIN and ZPOPMAX.
func (from end) pop(c *command.Call) {
	if len(c.Args) > 3 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	count, shape := int64(1), flat
	if len(c.Args) == 3 {
		var ok bool
		if count, ok = c.IntIn(c.Args[2], 0, math.MaxInt64, command.ErrNotPositive); !ok {
			return
		}
		shape = counted
	}
	if v, ok := c.Write(c.Args[1], keyspace.ZSet); ok {
		from.take(c, c.Args[1], v, count, shape)
	}
}

// takeFirst pops from the first of keys that exists, and reports whether it replied.
func (from end) takeFirst(c *command.Call, keys [][]byte, wanted int64, shape popShape) (replied bool) {
	for _, key := range keys {
		v, ok := c.Write(key, keyspace.ZSet)
		if !ok {
			return true
		}
		if !v.Exists() {
			continue
		}
		count := from.take(c, key, v, wanted, shape)
		name, _ := from.popCommand()
		effect := c.Emit(name).Arg(key)
		if shape == keyedNested {
			effect.Int(int64(count))
		}
		effect.End()
		return true
	}
	return false
}

func wait(c *command.Call, keys [][]byte, millis int64) {
	if !c.Block(command.Wait{Keys: keys, Type: keyspace.ZSet, Millis: millis}) {
		c.Out.NullArray()
	}
}

// blockingPop is BZPOPMIN and BZPOPMAX.
func (from end) blockingPop(c *command.Call) {
	last := len(c.Args) - 1
	millis, ok := c.TimeoutSeconds(c.Args[last])
	if keys := c.Args[1:last]; ok && !from.takeFirst(c, keys, 1, keyed) {
		wait(c, keys, millis)
	}
}

func zmpop(c *command.Call) {
	p, ok := c.ParseMultiPop(c.Args[1:], "MIN", "MAX")
	if ok && !end(p.Second).takeFirst(c, p.Keys, p.Count, keyedNested) {
		c.Out.NullArray()
	}
}

func bzmpop(c *command.Call) {
	p, ok := c.ParseMultiPop(c.Args[2:], "MIN", "MAX")
	if !ok {
		return
	}
	millis, ok := c.TimeoutSeconds(c.Args[1])
	if ok && !end(p.Second).takeFirst(c, p.Keys, p.Count, keyedNested) {
		wait(c, p.Keys, millis)
	}
}
