package bitmaps

import (
	"bytes"
	"math"
	"slices"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// field is an integer within a string, highest bit first.
type field struct {
	offset, width int64
	signed        bool
}

func (f field) read(data []byte) int64 {
	var n int64
	for i := range f.width {
		n = n<<1 | bitAt(data, f.offset+i)
	}
	return f.wrap(n)
}

func (f field) write(data []byte, n int64) {
	for at := f.offset + f.width - 1; at >= f.offset; at, n = at-1, n>>1 {
		data[at/8] ^= byte(bitAt(data, at)^n&1) << (7 - at%8)
	}
}

// wrap keeps the low bits of n that fit.
func (f field) wrap(n int64) int64 {
	spare := 64 - f.width
	if f.signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

func (f field) bounds() (lowest, highest int64) {
	if f.signed {
		return math.MinInt64 >> (64 - f.width), math.MaxInt64 >> (64 - f.width)
	}
	return 0, math.MaxInt64 >> (63 - f.width)
}

type (
	verb     uint8
	overflow uint8
)

const (
	get verb = iota
	set
	increment
)

const (
	wrap overflow = iota
	saturate
	fail
)

// operation is one subcommand of BITFIELD.
type operation struct {
	field
	verb     verb
	overflow overflow
	operand  int64
}

// result is what the field becomes. ok is false if that overflows and must fail.
func (op operation) result(old int64) (n int64, ok bool) {
	if op.verb == set {
		old = 0
	}
	lowest, highest := op.bounds()
	sum := old + op.operand
	wrapped := (sum < old) != (op.operand < 0)
	switch {
	case !wrapped && lowest <= sum && sum <= highest:
		return sum, true
	case op.overflow == wrap:
		return op.wrap(sum), true
	// As in Redis, SET takes a negative number for a huge one in an unsigned field,
	// and in a signed one if its distance from the highest value overflows.
	case op.operand > 0 || op.verb == set && (!op.signed || highest-op.operand < 0):
		return highest, op.overflow == saturate
	}
	return lowest, op.overflow == saturate
}

func parseOperations(c *command.Call, ops []operation) (_ []operation, ok bool) {
	var mode overflow
	for args := c.Args[2:]; len(args) > 0; {
		op, words := operation{overflow: mode}, 4
		switch {
		case command.Is(args[0], "OVERFLOW") && len(args) >= 2:
			i := slices.IndexFunc([]string{"WRAP", "SAT", "FAIL"}, func(name string) bool { return command.Is(args[1], name) })
			if i < 0 {
				c.Out.Error("ERR Invalid OVERFLOW type specified")
				return nil, false
			}
			mode, args = overflow(i), args[2:]
			continue
		case command.Is(args[0], "GET") && len(args) >= 3:
			op.verb, words = get, 3
		case command.Is(args[0], "SET") && len(args) >= words:
			op.verb = set
		case command.Is(args[0], "INCRBY") && len(args) >= words:
			op.verb = increment
		default:
			c.Out.Error(command.ErrSyntax)
			return nil, false
		}
		if op.field, ok = parseField(c, args[1], args[2]); ok && op.verb != get {
			op.operand, ok = c.Int(args[3])
		}
		if !ok {
			return nil, false
		}
		ops, args = append(ops, op), args[words:]
	}
	return ops, true
}

func parseField(c *command.Call, kind, offset []byte) (f field, ok bool) {
	if len(kind) > 0 && (kind[0] == 'i' || kind[0] == 'u') {
		f.signed = kind[0] == 'i'
		f.width, ok = resp.ParseInt(kind[1:])
	}
	if !ok || f.width < 1 || f.width > 64 || f.width == 64 && !f.signed {
		c.Out.Error("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
		return f, false
	}
	unit := int64(1)
	if index, inFields := bytes.CutPrefix(offset, []byte("#")); inFields {
		offset, unit = index, f.width
	}
	f.offset, ok = parseOffset(c, offset, unit)
	return f, ok
}

// bitfieldKey lets a user who may only read a key run a BITFIELD that only reads.
func bitfieldKey(args [][]byte, found []command.KeyRef) []command.KeyRef {
	access := command.Reads
	if slices.ContainsFunc(args[2:], func(arg []byte) bool { return command.Is(arg, "SET") || command.Is(arg, "INCRBY") }) {
		access |= command.Writes
	}
	return append(found, command.KeyRef{Index: 1, Access: access})
}

func bitfield(c *command.Call)         { runOperations(c, true) }
func bitfieldReadOnly(c *command.Call) { runOperations(c, false) }

func runOperations(c *command.Call, mayWrite bool) {
	var few [8]operation
	ops, ok := parseOperations(c, few[:0])
	if !ok {
		return
	}
	lastWritten := int64(-1)
	for _, op := range ops {
		if op.verb != get {
			lastWritten = max(lastWritten, op.offset+op.width-1)
		}
	}
	var data []byte
	var changed bool
	switch {
	case lastWritten < 0:
		var v keyspace.Value
		v, ok = c.Read(c.Args[1], keyspace.String)
		data = v.Bytes
	case mayWrite:
		data, changed, ok = reach(c, c.Args[1], lastWritten)
	default:
		c.Out.Error("ERR BITFIELD_RO only supports the GET subcommand")
		return
	}
	if !ok {
		return
	}
	c.Out.Array(len(ops))
	for _, op := range ops {
		changed = op.run(c.Out, data) || changed
	}
	if changed {
		c.Changed(c.Args[1], command.StringEvents, "setbit")
	}
}

func (op operation) run(out *resp.Writer, data []byte) (changed bool) {
	old := op.read(data)
	if op.verb == get {
		out.Int(old)
		return false
	}
	n, ok := op.result(old)
	if !ok {
		out.Null()
		return false
	}
	op.write(data, n)
	if op.verb == set {
		out.Int(old)
	} else {
		out.Int(n)
	}
	return n != old
}
