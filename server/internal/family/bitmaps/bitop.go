package bitmaps

import (
	"encoding/binary"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

type operator uint8

const (
	unknownOperator operator = iota
	and
	or
	xor
	not
)

func parseOperator(arg []byte) operator {
	for i, name := range [...]string{"AND", "OR", "XOR", "NOT"} {
		if command.Is(arg, name) {
			return and + operator(i)
		}
	}
	return unknownOperator
}

func (op operator) apply(a, b uint64) uint64 {
	switch op {
	case and:
		return a & b
	case or:
		return a | b
	case xor:
		return a ^ b
	}
	return ^b
}

// fold combines source into result. The shorter of the two counts as padded with zeros.
func (op operator) fold(result, source []byte) []byte {
	result = append(result, make([]byte, max(len(source)-len(result), 0))...)
	i, order := 0, binary.LittleEndian
	for ; i+8 <= len(source); i += 8 {
		order.PutUint64(result[i:], op.apply(order.Uint64(result[i:]), order.Uint64(source[i:])))
	}
	for ; i < len(source); i++ {
		result[i] = byte(op.apply(uint64(result[i]), uint64(source[i])))
	}
	if op == and {
		clear(result[i:])
	}
	return result
}

func bitop(c *command.Call) {
	op, destination, sources := parseOperator(c.Args[1]), c.Args[2], c.Args[3:]
	if op == unknownOperator {
		c.Out.Error(command.ErrSyntax)
		return
	}
	if op == not && len(sources) > 1 {
		c.Out.Error("ERR BITOP NOT must be called with a single source key.")
		return
	}
	c.Scratch = c.Scratch[:0]
	for i, key := range sources {
		v, ok := c.Read(key, keyspace.String)
		if !ok {
			return
		}
		if i == 0 && op != not {
			c.Scratch = append(c.Scratch, v.Bytes...)
		} else {
			c.Scratch = op.fold(c.Scratch, v.Bytes)
		}
	}
	existed := c.Current(destination).Exists()
	if len(c.Scratch) > 0 {
		c.Put(destination, keyspace.Value{Type: keyspace.String, Bytes: c.Scratch})
		c.Changed(destination, command.StringEvents, "set")
	} else if existed {
		c.Delete(destination)
		c.Changed(destination, command.GenericEvents, "del")
	}
	c.Out.Int(int64(len(c.Scratch)))
}
