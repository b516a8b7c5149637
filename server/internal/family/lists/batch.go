package lists

import (
	"bytes"
	"math"
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/value/list"
)

// batch is the arguments of LMOVEM and BLMOVEM.
type batch struct {
	transfer
	count int64
	// exactly moves nothing unless there are count elements; inOrder keeps their order.
	exactly, inOrder bool
}

func parseBatch(c *command.Call, options [][]byte) (b batch, ok bool) {
	if b.transfer, ok = parseTransfer(c); !ok || len(options) == 0 {
		b.count = 1
		return b, ok
	}
	if len(options) == 3 {
		b.exactly, b.inOrder = command.Is(options[0], "EXACTLY"), command.Is(options[2], "BULK")
		if (b.exactly || command.Is(options[0], "COUNT")) && (b.inOrder || command.Is(options[2], "OBO")) {
			b.count, ok = c.IntIn(options[1], 1, math.MaxInt64, "ERR count should be greater than 0")
			return b, ok
		}
	}
	c.Out.Error(command.ErrSyntax)
	return b, false
}

// try reports false, with no reply, if the source has too few elements. The move is logged as a pop and a push.
func (b batch) try(c *command.Call) (replied bool) {
	source, ok := openToWrite(c, c.Args[1])
	if !ok {
		return true
	}
	defer source.Release()
	if source.Len() == 0 || b.exactly && int64(source.Len()) < b.count {
		return false
	}
	target, same := source, bytes.Equal(source.key, c.Args[2])
	if !same {
		if target, ok = openToWrite(c, c.Args[2]); !ok {
			return true
		}
		defer target.Release()
	}

	moved := b.take(source)
	c.Emit(sideOf(b.from).popCommand).Arg(source.key).Int(int64(len(moved))).End()
	collection.EmitEach(c, sideOf(b.to).pushCommand, target.key, len(moved), func(e *command.Effect, i int) { e.Arg(moved[i]) })
	if same && source.Len() == 0 && source.deadline != 0 { // the logged pop deletes the key
		c.Emit("PEXPIREAT").Arg(source.key).Int(source.deadline).End()
	}
	for _, element := range moved {
		target.Push(b.to, element)
	}
	if target.commit(c, sideOf(b.to).pushEvent); same {
		c.Notify(source.key, command.ListEvents, sideOf(b.from).popEvent)
	} else {
		source.commit(c, sideOf(b.from).popEvent)
	}

	if b.to == list.Head {
		slices.Reverse(moved)
	}
	c.Out.Array(len(moved))
	for _, element := range moved {
		c.Out.Bulk(element)
	}
	return true
}

// take removes the elements and returns them in the order in which to push them.
func (b batch) take(source handle) [][]byte {
	moved, walk := make([][]byte, min(b.count, int64(source.Len()))), source.WalkFrom(b.from)
	for i := range moved {
		moved[i] = bytes.Clone(walk.Next())
	}
	if source.Drop(b.from, len(moved)); b.inOrder && b.from == b.to {
		slices.Reverse(moved)
	}
	return moved
}

func lmovem(c *command.Call) {
	if b, ok := parseBatch(c, c.Args[5:]); ok && !b.try(c) {
		c.Out.NullArray()
	}
}

func blmovem(c *command.Call) {
	b, ok := parseBatch(c, c.Args[6:])
	if !ok {
		return
	}
	if millis, ok := c.TimeoutSeconds(c.Args[5]); ok && !b.try(c) && !block(c, c.Args[1:2], millis) {
		c.Out.NullArray()
	}
}
