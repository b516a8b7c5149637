package strs

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// replyString writes a key's value, or null if it is not a string.
func replyString(c *command.Call, key []byte, v keyspace.Value) {
	if v.Type == keyspace.String {
		c.ReplyBytes(key, v.Bytes)
	} else {
		c.Out.Null()
	}
}

// getString answers as GET does.
func getString(c *command.Call) (v keyspace.Value, ok bool) {
	if v, ok = c.Read(c.Args[1], keyspace.String); ok {
		replyString(c, c.Args[1], v)
	}
	return v, ok
}

// prepareOverwrite does the look-up that precedes a write, unless it can neither expire the key nor count a use for LFU.
func prepareOverwrite(c *command.Call, key []byte) {
	if c.Table().Volatile() > 0 || c.Keyspace.Usage.LFU {
		c.Current(key)
	}
}

func store(c *command.Call, key, value []byte, deadline int64, event string) {
	c.Put(key, keyspace.Value{Type: keyspace.String, Bytes: value, Deadline: deadline})
	c.Changed(key, command.StringEvents, event)
}

func storeUntil(c *command.Call, key, value []byte, deadline int64) {
	store(c, key, value, deadline, "set")
	c.Notify(key, command.GenericEvents, "expire")
	c.Emit("SET").Arg(key, value).Word("PXAT").Int(deadline).End()
}

func get(c *command.Call) { getString(c) }

func mget(c *command.Call) {
	c.Out.Array(len(c.Args) - 1)
	for _, key := range c.Args[1:] {
		replyString(c, key, c.Lookup(key))
	}
}

func getdel(c *command.Call) {
	if v, _ := getString(c); v.Exists() {
		c.DeleteAndLog(c.Args[1])
	}
}

func getset(c *command.Call) {
	if _, ok := getString(c); ok {
		store(c, c.Args[1], c.Args[2], 0, "set")
		c.Emit("SET").Arg(c.Args[1:]...).End()
	}
}

// expiry is the one option of SET or GETEX that concerns the deadline. Only the same option may be repeated.
type expiry struct {
	timed   bool
	form    command.TimeForm
	amount  []byte
	untimed bool // KEEPTTL or PERSIST
}

// take reads the option at the start of args and returns the number of arguments used, or 0 if it does not fit.
func (e *expiry) take(args [][]byte, untimedWord string) int {
	if command.Is(args[0], untimedWord) && !e.timed {
		e.untimed = true
		return 1
	}
	if form, named := command.TimeFormNamed(args[0]); named && len(args) > 1 && !e.untimed && (!e.timed || e.form == form) {
		e.timed, e.form, e.amount = true, form, args[1]
		return 2
	}
	return 0
}

// deadline is 0 if no time was given.
func (e *expiry) deadline(c *command.Call) (int64, bool) {
	if !e.timed {
		return 0, true
	}
	n, ok := c.Int(e.amount)
	if !ok {
		return 0, false
	}
	if n <= 0 {
		c.InvalidExpireTime()
		return 0, false
	}
	return c.Deadline(n, e.form)
}

func getex(c *command.Call) {
	var e expiry
	for args := c.Args[2:]; len(args) > 0; {
		used := e.take(args, "PERSIST")
		if used == 0 {
			c.Out.Error(command.ErrSyntax)
			return
		}
		args = args[used:]
	}
	key := c.Args[1]
	v, ok := c.Read(key, keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Null()
		return
	}
	deadline, ok := e.deadline(c)
	if !ok {
		return
	}
	c.ReplyBytes(key, v.Bytes)
	switch {
	case e.timed:
		c.ExpireAt(key, deadline)
	case e.untimed && v.Deadline != 0:
		c.SetDeadline(key, 0)
		c.Changed(key, command.GenericEvents, "persist")
		c.Emit("PERSIST").Arg(key).End()
	}
}

type setOptions struct {
	expiry
	comparison
	ifMissing, ifPresent, get bool
}

func (o *setOptions) parse(args [][]byte) bool {
	for len(args) > 0 {
		used := 1
		switch {
		case command.Is(args[0], "NX") && !o.ifPresent:
			o.ifMissing = true
		case command.Is(args[0], "XX") && !o.ifMissing:
			o.ifPresent = true
		case command.Is(args[0], "GET"):
			o.get = true
		default:
			if used = o.take(args, "KEEPTTL"); used == 0 {
				used = o.takeComparison(args)
			}
		}
		if used == 0 {
			return false
		}
		args = args[used:]
	}
	return !o.compares || !o.ifMissing && !o.ifPresent
}

func (o *setOptions) allows(old *keyspace.Value) bool {
	switch {
	case !old.Exists():
		return !o.ifPresent && (!o.compares || o.negated)
	case o.compares:
		return o.holds(old.Bytes)
	}
	return !o.ifMissing
}

// setKeys asks for read permission only if SET is to return the old value, or to tell something about it.
func setKeys(args [][]byte, found []command.KeyRef) []command.KeyRef {
	access := command.Writes
	var o setOptions
	if o.parse(args[3:]); o.compares || slices.ContainsFunc(args[3:], func(arg []byte) bool { return command.Is(arg, "GET") }) {
		access |= command.Reads
	}
	return append(found, command.KeyRef{Index: 1, Access: access})
}

func set(c *command.Call) {
	var o setOptions
	if !o.parse(c.Args[3:]) {
		c.Out.Error(command.ErrSyntax)
		return
	}
	deadline, ok := o.deadline(c)
	if !ok || o.byDigest && !o.parseDigest(c) {
		return
	}
	key, value := c.Args[1], c.Args[2]
	var old keyspace.Value
	switch {
	case o.get:
		old, ok = getString(c)
	case o.compares:
		old, ok = c.Read(key, keyspace.String)
	case o.ifMissing || o.ifPresent || o.untimed:
		old = c.Current(key)
	default:
		prepareOverwrite(c, key)
	}
	switch {
	case !ok:
		return
	case !o.allows(&old):
		if !o.get {
			c.Out.Null()
		}
		return
	case o.timed:
		storeUntil(c, key, value, deadline)
	case o.compares:
		storeAndLog(c, key, value, old.Deadline, o.untimed, "set")
	case o.untimed:
		store(c, key, value, old.Deadline, "set")
	default:
		store(c, key, value, 0, "set")
	}
	if !o.get {
		c.Out.OK()
	}
}

// storeAndLog logs a plain SET, for a command that older servers lack. The key keeps its deadline, or loses it.
func storeAndLog(c *command.Call, key, value []byte, deadline int64, keep bool, event string) {
	effect := c.Emit("SET").Arg(key, value)
	if keep {
		effect.Word("KEEPTTL")
	} else {
		deadline = 0
	}
	effect.End()
	store(c, key, value, deadline, event)
}

func setnx(c *command.Call) {
	if c.Current(c.Args[1]).Exists() {
		c.Out.Int(0)
		return
	}
	store(c, c.Args[1], c.Args[2], 0, "set")
	c.Out.Int(1)
}

func setWithTTL(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		e := expiry{timed: true, form: form, amount: c.Args[2]}
		if deadline, ok := e.deadline(c); ok {
			prepareOverwrite(c, c.Args[1])
			storeUntil(c, c.Args[1], c.Args[3], deadline)
			c.Out.OK()
		}
	}
}
