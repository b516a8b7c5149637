// Package bitmaps has the commands that treat a string as bits. Bit 0 is the highest bit of the first byte.
package bitmaps

import (
	"encoding/binary"
	"math/bits"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const errOffset = "ERR bit offset is not an integer or out of range"

// Commands returns the family.
func Commands() []*command.Spec {
	reads, updates := command.FirstKey(command.Reads), command.FirstKey(command.Reads|command.Writes)
	return command.InGroup("bitmap",
		&command.Spec{Name: "getbit", Arity: 3, Flags: command.ReadOnly | command.Fast, Keys: reads, Run: getbit,
			Summary: "Returns one bit of a string."},
		&command.Spec{Name: "setbit", Arity: 4, Flags: command.Write | command.DenyOOM, Keys: updates, Run: setbit,
			Summary: "Sets or clears one bit of a string, and returns what it was."},
		&command.Spec{Name: "bitcount", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: bitcount,
			Summary: "Counts the set bits in a string or a range of it."},
		&command.Spec{Name: "bitpos", Arity: -3, Flags: command.ReadOnly, Keys: reads, Run: bitpos,
			Summary: "Finds the first set or clear bit in a string or a range of it."},
		&command.Spec{Name: "bitop", Arity: -4, Flags: command.Write | command.DenyOOM, Run: bitop,
			Keys:    []command.KeySpec{command.Key(2, command.Writes), command.KeysFrom(3, -1, 1, command.Reads)},
			Summary: "Stores the AND, OR, XOR or NOT of strings.", Differences: "Takes DIFF, DIFF1, ANDOR and ONE, from Redis 8.2."},
		&command.Spec{Name: "bitfield", Arity: -2, Flags: command.Write | command.DenyOOM, Keys: updates, FindKeys: bitfieldKey, Run: bitfield,
			Summary:     "Reads, sets and increments integers of any width within a string.",
			Differences: "A call that lengthens the string is replicated and announced even if all its writes overflow and fail."},
		&command.Spec{Name: "bitfield_ro", Arity: -2, Flags: command.ReadOnly | command.Fast, Keys: reads, Run: bitfieldReadOnly,
			Summary: "Reads integers of any width from a string."},
	)
}

// parseOffset reads a bit's offset, which counts in units of the given number of bits.
func parseOffset(c *command.Call, arg []byte, unit int64) (offset int64, ok bool) {
	n, ok := resp.ParseInt(arg)
	if !ok || n < 0 || n > (int64(c.Limits.MaxString)*8-1)/unit {
		c.Out.Error(errOffset)
		return 0, false
	}
	return n * unit, true
}

func bitAt(data []byte, offset int64) int64 {
	if offset/8 >= int64(len(data)) {
		return 0
	}
	return int64(data[offset/8] >> (7 - offset%8) & 1)
}

// reach returns a key's string for writing, created or lengthened to hold lastBit.
func reach(c *command.Call, key []byte, lastBit int64) (data []byte, grown, ok bool) {
	v, ok := c.Write(key, keyspace.String)
	if !ok {
		return nil, false, false
	}
	size := int(lastBit/8) + 1
	if size <= len(v.Bytes) {
		return v.Bytes, false, true
	}
	if !v.Exists() {
		c.Put(key, keyspace.Value{Type: keyspace.String})
	}
	return c.Resize(key, size), true, true
}

func getbit(c *command.Call) {
	offset, ok := parseOffset(c, c.Args[2], 1)
	if !ok {
		return
	}
	if v, ok := c.Read(c.Args[1], keyspace.String); ok {
		c.Out.Int(bitAt(v.Bytes, offset))
	}
}

func setbit(c *command.Call) {
	offset, ok := parseOffset(c, c.Args[2], 1)
	if !ok {
		return
	}
	bit, ok := c.IntIn(c.Args[3], 0, 1, "ERR bit is not an integer or out of range")
	if !ok {
		return
	}
	data, grown, ok := reach(c, c.Args[1], offset)
	if !ok {
		return
	}
	old := bitAt(data, offset)
	data[offset/8] ^= byte(old^bit) << (7 - offset%8)
	if grown || old != bit {
		c.Changed(c.Args[1], command.StringEvents, "setbit")
	}
	c.Out.Int(old)
}

// span is a range as a client gives it: inclusive, and counted from the end where negative.
type span struct {
	start, end int64
	// unit is 8 for BYTE and 1 for BIT.
	unit int64
}

// parseSpan reads [start [end [BYTE|BIT]]].
func parseSpan(c *command.Call, args [][]byte) (s span, ok bool) {
	s = span{end: -1, unit: 8}
	if len(args) > 0 {
		if s.start, ok = c.Int(args[0]); !ok {
			return s, false
		}
	}
	if len(args) > 1 {
		if s.end, ok = c.Int(args[1]); !ok {
			return s, false
		}
	}
	if len(args) > 2 && command.Is(args[2], "BIT") {
		s.unit = 1
	}
	return s, true
}

func badUnit(args [][]byte) bool {
	return len(args) == 3 && !command.Is(args[2], "BIT") && !command.Is(args[2], "BYTE")
}

// within returns the span's bits in data, as [from, to). It is empty if from >= to.
func (s span) within(data []byte) (from, to int64) {
	units := int64(len(data)) * 8 / s.unit
	resolve := func(index int64) int64 {
		if index < 0 {
			return max(index+units, 0)
		}
		return min(index, units)
	}
	return resolve(s.start) * s.unit, min(resolve(s.end)+1, units) * s.unit
}

func bitcount(c *command.Call) {
	v, ok := c.Read(c.Args[1], keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Int(0)
		return
	}
	args := c.Args[2:]
	if len(args) == 1 || len(args) > 3 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	s, ok := parseSpan(c, args)
	switch {
	case !ok:
	case s.start < 0 && s.start > s.end:
		c.Out.Int(0)
	case badUnit(args):
		c.Out.Error(command.ErrSyntax)
	default:
		from, to := s.within(v.Bytes)
		c.Out.Int(countBits(v.Bytes, from, to))
	}
}

func countBits(data []byte, from, to int64) (count int64) {
	for ; from < to && from%8 != 0; from++ {
		count += bitAt(data, from)
	}
	for ; from+64 <= to; from += 64 {
		count += int64(bits.OnesCount64(binary.LittleEndian.Uint64(data[from/8:])))
	}
	for ; from < to; from++ {
		count += bitAt(data, from)
	}
	return count
}

func bitpos(c *command.Call) {
	bit, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	if bit != 0 && bit != 1 {
		c.Out.Error("ERR The bit argument must be 1 or 0.")
		return
	}
	v, ok := c.Read(c.Args[1], keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Int(-bit)
		return
	}
	args := c.Args[3:]
	if len(args) > 3 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	if badUnit(args) {
		if _, ok := c.Int(args[0]); ok {
			c.Out.Error(command.ErrSyntax)
		}
		return
	}
	s, ok := parseSpan(c, args)
	if !ok {
		return
	}
	from, to := s.within(v.Bytes)
	at := findBit(v.Bytes, bit, from, to)
	// Without an end, the string counts as followed by zeros.
	if from >= to || at == to && (bit == 1 || len(args) > 1) {
		at = -1
	}
	c.Out.Int(at)
}

// findBit returns to if there is no such bit.
func findBit(data []byte, bit, from, to int64) int64 {
	other := uint64(bit - 1)
	for from < to && bitAt(data, from) != bit {
		from++
		for from%8 == 0 && from+64 <= to && binary.LittleEndian.Uint64(data[from/8:]) == other {
			from += 64
		}
	}
	return from
}
