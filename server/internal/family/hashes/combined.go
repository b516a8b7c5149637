package hashes

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/value/hash"
)

// HSETEX, HGETEX and HGETDEL are logged as the older commands that they combine.

// combined is the arguments of HSETEX or HGETEX, which may come in any order.
type combined struct {
	// fields has a value after each name, for HSETEX.
	fields   [][]byte
	deadline int64
	// untimed is KEEPTTL or PERSIST.
	untimed bool
	// Whether the key, and whether all of the fields, must be there or must not.
	key, each requirement
}

type requirement uint8

const (
	either requirement = iota
	absent
	present
)

func (r requirement) allows(found bool) bool { return r == either || found == (r == present) }

// parse replies with an error if it returns false. step is the number of arguments for each field.
func (o *combined) parse(c *command.Call, step int, untimedWord string) bool {
	for args := c.Args[2:]; len(args) > 0; {
		used := 0
		if command.Is(args[0], "FIELDS") && len(args) > 1 && o.fields == nil {
			used = o.takeFields(c, args, step)
		} else if step == 2 && o.takeRequirement(args[0]) {
			used = 1
		} else {
			used = o.takeExpiry(c, args, untimedWord)
		}
		if used == 0 {
			return false
		}
		args = args[used:]
	}
	if o.fields == nil {
		c.Out.Error(errNoFields)
	}
	return o.fields != nil
}

// takeFields returns the number of arguments used, or 0 after replying with an error. So does takeExpiry.
func (o *combined) takeFields(c *command.Call, args [][]byte, step int) int {
	count, ok := c.IntIn(args[1], 1, math.MaxInt32, "ERR invalid number of fields")
	if !ok {
		return 0
	}
	used := 2 + step*int(count)
	if used > len(args) {
		c.Out.Error(errFieldCount)
		return 0
	}
	o.fields = args[2:used]
	return used
}

func (o *combined) takeExpiry(c *command.Call, args [][]byte, untimedWord string) int {
	form, timed := command.TimeFormNamed(args[0])
	switch {
	case !command.Is(args[0], untimedWord) && (!timed || len(args) < 2):
		c.Out.Error(command.ErrSyntax)
		return 0
	case o.untimed || o.deadline != hash.NoDeadline:
		c.Out.Error("ERR Only one of EX, PX, EXAT, PXAT or " + untimedWord + " arguments can be specified")
		return 0
	case !timed:
		o.untimed = true
		return 1
	}
	scale, ok := timescale{unitMillis: 1000, relative: !form.Absolute}, false
	if form.Millis {
		scale.unitMillis = 1
	}
	if o.deadline, ok = scale.parse(c, args[1]); !ok {
		return 0
	}
	return 2
}

func (o *combined) takeRequirement(word []byte) bool {
	switch {
	case o.key == either && command.Is(word, "NX"):
		o.key = absent
	case o.key == either && command.Is(word, "XX"):
		o.key = present
	case o.each == either && command.Is(word, "FNX"):
		o.each = absent
	case o.each == either && command.Is(word, "FXX"):
		o.each = present
	default:
		return false
	}
	return true
}

func hsetex(c *command.Call) {
	var o combined
	var h opened
	if !o.parse(c, 2, "KEEPTTL") || !h.write(c, o.fields, 2) {
		return
	}
	allowed, names := o.key.allows(h.found.Exists()), make([][]byte, len(o.fields)/2)
	for i := range names {
		names[i] = o.fields[2*i]
		if o.each != either {
			_, found := h.Get(names[i])
			allowed = allowed && o.each.allows(found)
		}
	}
	collection.Flag(c, allowed)
	switch {
	case !allowed:
	case o.deadline != hash.NoDeadline && isPast(c, o.deadline):
		h.commitDeleted(c, h.deleteAll(names))
	default:
		o.set(c, &h, names)
	}
}

func (h *opened) deleteAll(fields [][]byte) (deleted [][]byte) {
	for _, field := range fields {
		if h.Delete(field) {
			deleted = append(deleted, field)
		}
	}
	return deleted
}

func (o *combined) set(c *command.Call, h *opened, names [][]byte) {
	c.Emit("HSET").Arg(h.key).Arg(o.fields...).End()
	limits := hash.LimitsOf(c.Limits)
	h.Expect(len(names), limits)
	for i, name := range names {
		if o.untimed {
			h.Update(name, o.fields[2*i+1], limits)
			h.logKeptDeadline(c, name)
			continue
		}
		if h.Set(name, o.fields[2*i+1], limits); o.deadline != hash.NoDeadline {
			h.SetDeadline(name, o.deadline)
		}
	}
	if h.commit(c, "hset"); o.deadline != hash.NoDeadline {
		emitDeadline(c, o.deadline, names)
		c.Notify(h.key, command.HashEvents, "hexpire")
	}
}

// logKeptDeadline follows a logged HSET, which drops the field's deadline.
func (h *opened) logKeptDeadline(c *command.Call, field []byte) {
	if deadline, _ := h.Deadline(field); deadline != hash.NoDeadline {
		emitDeadline(c, deadline, [][]byte{field})
	}
}

func hgetex(c *command.Call) {
	var o combined
	var h opened
	if !o.parse(c, 1, "PERSIST") || !h.write(c, o.fields, 1) {
		return
	}
	var affected [][]byte
	c.Out.Array(len(o.fields))
	for _, field := range o.fields {
		h.replyValue(c, field)
		switch old, found := h.Deadline(field); {
		case !found, o.deadline == hash.NoDeadline && (!o.untimed || old == hash.NoDeadline):
			continue
		case !o.untimed && isPast(c, o.deadline):
			h.Delete(field)
		default:
			h.SetDeadline(field, o.deadline)
		}
		affected = append(affected, field)
	}
	if !o.untimed {
		h.commitDeadline(c, o.deadline, affected)
	} else if len(affected) > 0 {
		c.Emit("HPERSIST").Arg(h.key).Word("FIELDS").Int(int64(len(affected))).Arg(affected...).End()
		h.commit(c, "hpersist")
	}
}

func hgetdel(c *command.Call) {
	var h opened
	fields, ok := parseFields(c, c.Args[2:], errGetCount)
	if !ok || !h.write(c, fields, 1) {
		return
	}
	var deleted [][]byte
	c.Out.Array(len(fields))
	for _, field := range fields {
		if h.replyValue(c, field); h.Delete(field) {
			deleted = append(deleted, field)
		}
	}
	h.commitDeleted(c, deleted)
}
