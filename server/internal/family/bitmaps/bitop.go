package bitmaps

import (
	"encoding/binary"
	"strings"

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
	onlyFirst
	onlyOthers
	firstAndOthers
	exactlyOne
)

func parseOperator(arg []byte) operator {
	for i, name := range [...]string{"AND", "OR", "XOR", "NOT", "DIFF", "DIFF1", "ANDOR", "ONE"} {
		if command.Is(arg, name) {
			return and + operator(i)
		}
	}
	return unknownOperator
}

func (op operator) apply(a, b uint64) uint64 {
	switch op {
	case and, firstAndOthers:
		return a & b
	case onlyFirst:
		return b &^ a
	case onlyOthers:
		return a &^ b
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
	if op == and || op == firstAndOthers || op == onlyFirst {
		clear(result[i:])
	}
	return result
}

// combine builds the result in the empty buffer that it is given.
func (op operator) combine(result []byte, sources [][]byte) []byte {
	switch op {
	case not:
		return not.fold(result, sources[0])
	case onlyFirst, onlyOthers, firstAndOthers:
		return op.fold(or.combine(result, sources[1:]), sources[0])
	case exactlyOne:
		var repeated, both []byte
		for _, source := range sources {
			both = and.fold(append(both[:0], result...), source)
			repeated, result = or.fold(repeated, both), or.fold(result, source)
		}
		return xor.fold(result, repeated)
	}
	result = append(result, sources[0]...)
	for _, source := range sources[1:] {
		result = op.fold(result, source)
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
	if op > not && op != exactlyOne && len(sources) < 2 {
		c.Out.Error("ERR BITOP " + strings.ToUpper(string(c.Args[1])) + " must be called with at least two source keys.")
		return
	}
	values := make([][]byte, len(sources))
	for i, key := range sources {
		v, ok := c.Read(key, keyspace.String)
		if !ok {
			return
		}
		values[i] = v.Bytes
	}
	c.Scratch = op.combine(c.Scratch[:0], values)
	existed := c.Current(destination).Exists()
	if len(c.Scratch) > 0 {
		c.Put(destination, keyspace.Value{Type: keyspace.String, Bytes: c.Scratch})
		c.Changed(destination, command.StringEvents, "set")
		if op > not { // older servers lack the operator
			c.Emit("SET").Arg(destination, c.Scratch).End()
		}
	} else if existed {
		c.DeleteAndLog(destination)
	}
	c.Out.Int(int64(len(c.Scratch)))
}
