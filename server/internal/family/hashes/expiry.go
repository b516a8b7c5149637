package hashes

import (
	"math"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/hash"
)

// The replies for one field.
const (
	noSuchField     = -2
	noDeadline      = -1
	conditionNotMet = 0
	changed         = 1
	deleted         = 2
)

// timescale is how a command spells a deadline.
type timescale struct {
	unitMillis int64
	relative   bool
}

var (
	secondsLeft = timescale{unitMillis: 1000, relative: true}
	millisLeft  = timescale{unitMillis: 1, relative: true}
	unixSeconds = timescale{unitMillis: 1000}
	unixMillis  = timescale{unitMillis: 1}
)

func (t timescale) origin(c *command.Call) int64 {
	if t.relative {
		return c.Now
	}
	return 0
}

func (t timescale) parse(c *command.Call, arg []byte) (deadline int64, ok bool) {
	n, ok := c.Int(arg)
	switch {
	case !ok:
	case n < 0:
		c.Out.Error("ERR invalid expire time, must be >= 0")
	case n > (hash.MaxDeadline-t.origin(c))/t.unitMillis:
		if c.Replaying() { // Valkey allows later ones
			return hash.MaxDeadline, true
		}
		c.Out.Error("ERR invalid expire time in '" + c.Name + "' command")
	default:
		// Time 0 is long past, but as a deadline it would mean none.
		return max(t.origin(c)+n*t.unitMillis, 1), true
	}
	return 0, false
}

// condition is NX, XX, GT or LT. For the last two, no deadline counts as the latest.
type condition func(old, next int64) bool

func parseCondition(args [][]byte) (_ condition, rest [][]byte) {
	switch word := args[0]; {
	case command.Is(word, "NX"):
		return func(old, _ int64) bool { return old == hash.NoDeadline }, args[1:]
	case command.Is(word, "XX"):
		return func(old, _ int64) bool { return old != hash.NoDeadline }, args[1:]
	case command.Is(word, "GT"):
		return func(old, next int64) bool { return old != hash.NoDeadline && next > old }, args[1:]
	case command.Is(word, "LT"):
		return func(old, next int64) bool { return old == hash.NoDeadline || next < old }, args[1:]
	}
	return func(_, _ int64) bool { return true }, args
}

const (
	errNoFields   = "ERR Mandatory argument FIELDS is missing or not at the right position"
	errFieldCount = "ERR The `numfields` parameter must match the number of arguments"
	errSetCount   = "ERR Parameter `numFields` should be greater than 0"
	errGetCount   = "ERR Number of fields must be a positive integer"
)

// parseFields reads "FIELDS numfields field...", of which args has at least two words.
func parseFields(c *command.Call, args [][]byte, countError string) (fields [][]byte, ok bool) {
	if !command.Is(args[0], "FIELDS") {
		c.Out.Error(errNoFields)
		return nil, false
	}
	count, ok := c.IntIn(args[1], 1, math.MaxInt64, countError)
	if ok && count != int64(len(args[2:])) {
		c.Out.Error(errFieldCount)
		return nil, false
	}
	return args[2:], ok
}

// hashOrMissing puts WRONGTYPE before any error in the arguments.
func hashOrMissing(c *command.Call) bool {
	if v := c.Peek(c.Args[1]); v.Exists() && v.Type != keyspace.Hash {
		c.Out.Error(command.ErrWrongType)
		return false
	}
	return true
}

func emitDeadline(c *command.Call, deadline int64, fields [][]byte) {
	c.Emit("HPEXPIREAT").Arg(c.Args[1]).Int(deadline).Word("FIELDS").Int(int64(len(fields))).Arg(fields...).End()
}

// set is HEXPIRE and its variants.
func (t timescale) set(c *command.Call) {
	if !hashOrMissing(c) {
		return
	}
	deadline, ok := t.parse(c, c.Args[2])
	if !ok {
		return
	}
	allows, rest := parseCondition(c.Args[3:])
	if count, _ := resp.ParseInt(rest[1]); len(rest) == len(c.Args[3:]) && count == int64(len(rest)-3) { // it may come last, too
		var left [][]byte
		if allows, left = parseCondition(rest[len(rest)-1:]); len(left) == 0 {
			rest = rest[:len(rest)-1]
		}
	}
	fields, ok := parseFields(c, rest, errSetCount)
	var h opened
	if !ok || !h.write(c, fields, 1) {
		return
	}

	past := isPast(c, deadline)
	affected := make([][]byte, 0, len(fields))
	c.Out.Array(len(fields))
	for _, field := range fields {
		switch old, found := h.Deadline(field); {
		case !found:
			c.Out.Int(noSuchField)
			continue
		case !allows(old, deadline):
			c.Out.Int(conditionNotMet)
			continue
		case past:
			h.Delete(field)
			c.Out.Int(deleted)
		default:
			h.SetDeadline(field, deadline)
			c.Out.Int(changed)
		}
		affected = append(affected, field)
	}

	h.commitDeadline(c, deadline, affected)
}

// isPast reports whether fields that are given this deadline are to be deleted instead.
func isPast(c *command.Call, deadline int64) bool { return deadline <= c.Now && !c.Replaying() }

// commitDeadline logs and stores that fields were given a deadline, or were deleted for one that is past.
func (h *opened) commitDeadline(c *command.Call, deadline int64, fields [][]byte) {
	switch {
	case len(fields) == 0:
	case isPast(c, deadline):
		h.commitDeleted(c, fields)
	default:
		emitDeadline(c, deadline, fields)
		h.commit(c, "hexpire")
	}
}

func (h *opened) commitDeleted(c *command.Call, fields [][]byte) {
	if len(fields) > 0 {
		c.Emit("HDEL").Arg(h.key).Arg(fields...).End()
		h.commit(c, "hdel")
	}
}

// get is HTTL and its variants. Part of a unit counts as a whole one.
func (t timescale) get(c *command.Call) {
	var h opened
	if !h.read(c) {
		return
	}
	fields, ok := parseFields(c, c.Args[2:], errGetCount)
	if !ok {
		return
	}
	c.Out.Array(len(fields))
	for _, field := range fields {
		switch deadline, found := h.Deadline(field); {
		case !found:
			c.Out.Int(noSuchField)
		case deadline == hash.NoDeadline:
			c.Out.Int(noDeadline)
		default:
			c.Out.Int((deadline - t.origin(c) + t.unitMillis - 1) / t.unitMillis)
		}
	}
}

func hpersist(c *command.Call) {
	if !hashOrMissing(c) {
		return
	}
	fields, ok := parseFields(c, c.Args[2:], errGetCount)
	var h opened
	if !ok || !h.write(c, fields, 1) {
		return
	}
	anyChanged := false
	c.Out.Array(len(fields))
	for _, field := range fields {
		switch deadline, found := h.Deadline(field); {
		case !found:
			c.Out.Int(noSuchField)
		case deadline == hash.NoDeadline:
			c.Out.Int(noDeadline)
		default:
			h.SetDeadline(field, hash.NoDeadline)
			c.Out.Int(changed)
			anyChanged = true
		}
	}
	if anyChanged {
		h.commit(c, "hpersist")
	}
}
