package strs

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// replyString writes v, or null if it is not a string.
func replyString(c *command.Call, v keyspace.Value) {
	if v.Type == keyspace.String {
		c.Out.Bulk(v.Bytes)
	} else {
		c.Out.Null()
	}
}

// getString answers as GET does.
func getString(c *command.Call) (v keyspace.Value, ok bool) {
	if v, ok = c.Read(c.Args[1], keyspace.String); ok {
		replyString(c, v)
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
		replyString(c, c.Lookup(key))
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

var timeOptions = [...]struct {
	word string
	form command.TimeForm
}{{"EX", command.EX}, {"PX", command.PX}, {"EXAT", command.EXAT}, {"PXAT", command.PXAT}}

// take reads the option at the start of args and returns the number of arguments used, or 0 if it does not fit.
func (e *expiry) take(args [][]byte, untimedWord string) int {
	if command.Is(args[0], untimedWord) && !e.timed {
		e.untimed = true
		return 1
	}
	for _, option := range &timeOptions {
		if command.Is(args[0], option.word) && len(args) > 1 && !e.untimed && (!e.timed || e.form == option.form) {
			e.timed, e.form, e.amount = true, option.form, args[1]
			return 2
		}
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
	c.Out.Bulk(v.Bytes)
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
				return false
			}
		}
		args = args[used:]
	}
	return true
}

// setKeys asks for read permission only if SET is to return the old value.
func setKeys(args [][]byte, found []command.KeyRef) []command.KeyRef {
	access := command.Writes
	if slices.ContainsFunc(args[3:], func(arg []byte) bool { return command.Is(arg, "GET") }) {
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
	if !ok {
		return
	}
	key, value := c.Args[1], c.Args[2]
	var old keyspace.Value
	switch {
	case o.get:
		if old, ok = getString(c); !ok {
			return
		}
	case o.ifMissing || o.ifPresent || o.untimed:
		old = c.Current(key)
	default:
		prepareOverwrite(c, key)
	}
	if o.ifMissing && old.Exists() || o.ifPresent && !old.Exists() {
		if !o.get {
			c.Out.Null()
		}
		return
	}
	switch {
	case o.timed:
		storeUntil(c, key, value, deadline)
	case o.untimed:
		store(c, key, value, old.Deadline, "set")
	default:
		store(c, key, value, 0, "set")
	}
	if !o.get {
		c.Out.OK()
	}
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

func storePairs(c *command.Call) {
	for i := 1; i < len(c.Args); i += 2 {
		prepareOverwrite(c, c.Args[i])
		store(c, c.Args[i], c.Args[i+1], 0, "set")
	}
}

func mset(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.WrongArity()
		return
	}
	storePairs(c)
	c.Out.OK()
}

func msetnx(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.WrongArity()
		return
	}
	for i := 1; i < len(c.Args); i += 2 {
		if c.Current(c.Args[i]).Exists() {
			c.Out.Int(0)
			return
		}
	}
	storePairs(c)
	c.Out.Int(1)
}
