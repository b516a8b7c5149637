package keys

import (
	"bytes"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const errSameObject = "ERR source and destination objects are the same"

func del(c *command.Call) {
	var deleted int64
	for _, key := range c.Args[1:] {
		if c.Peek(key).Exists() {
			c.Delete(key)
			c.Changed(key, command.GenericEvents, "del")
			deleted++
		}
	}
	c.Out.Int(deleted)
}

func countKeys(lookUp func(*command.Call, []byte) keyspace.Value) func(*command.Call) {
	return func(c *command.Call) {
		var found int64
		for _, key := range c.Args[1:] {
			if lookUp(c, key).Exists() {
				found++
			}
		}
		c.Out.Int(found)
	}
}

// touch counts a use even under CLIENT NO-TOUCH.
func touch(c *command.Call, key []byte) keyspace.Value {
	c.Current(key)
	return c.Inspect(key)
}

func typeOf(c *command.Call) { c.Out.Simple(c.Inspect(c.Args[1]).Type.String()) }

// place is a key in a database.
type place struct {
	db  int
	key []byte
}

// in runs do with p's database as the current one.
func (p place) in(c *command.Call, do func()) {
	current := c.DB
	c.DB = p.db
	do()
	c.DB = current
}

func (p place) taken(c *command.Call) (exists bool) {
	p.in(c, func() { exists = c.Current(p.key).Exists() })
	return exists
}

// create stores v as a new key, which inherits nothing from one that it replaces.
func (p place) create(c *command.Call, v keyspace.Value) {
	p.in(c, func() {
		c.Delete(p.key)
		c.Put(p.key, v)
	})
}

func (p place) changed(c *command.Call, event string) {
	p.in(c, func() { c.Changed(p.key, command.GenericEvents, event) })
}

// relocate moves an existing key's value, and its record of use, to another place.
func relocate(c *command.Call, key []byte, to place, fromEvent, toEvent string) {
	to.create(c, c.Table().Handle(key))
	c.Keyspace.DB(to.db).SetClock(to.key, c.Table().Clock(key))
	c.Delete(key)
	c.Changed(key, command.GenericEvents, fromEvent)
	to.changed(c, toEvent)
}

func renameKey(c *command.Call, replace bool) (renamed, ok bool) {
	key, to := c.Args[1], place{c.DB, c.Args[2]}
	if !c.Current(key).Exists() {
		c.Out.Error(command.ErrNoSuchKey)
		return false, false
	}
	if bytes.Equal(key, to.key) || to.taken(c) && !replace {
		return false, true
	}
	relocate(c, key, to, "rename_from", "rename_to")
	return true, true
}

func rename(c *command.Call) {
	if _, ok := renameKey(c, true); ok {
		c.Out.OK()
	}
}

func renamenx(c *command.Call) {
	switch renamed, ok := renameKey(c, false); {
	case renamed:
		c.Out.Int(1)
	case ok:
		c.Out.Int(0)
	}
}

func move(c *command.Call) {
	if c.ClusterRefuses("ERR MOVE is not allowed in cluster mode") {
		return
	}
	replace := len(c.Args) > 3
	if len(c.Args) > 4 || replace && !command.Is(c.Args[3], "REPLACE") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	db, ok := c.DBIndex(c.Args[2])
	if !ok {
		return
	}
	if db == c.DB {
		c.Out.Error(errSameObject)
		return
	}
	key := c.Args[1]
	to := place{db, key}
	if !c.Current(key).Exists() || to.taken(c) && !replace {
		c.Out.Int(0)
		return
	}
	if replace { // older servers lack the option
		to.in(c, func() { c.Emit("DEL").Arg(key).End() })
		c.Emit("MOVE").Arg(c.Args[1:3]...).End()
	}
	relocate(c, key, to, "move_from", "move_to")
	c.Out.Int(1)
}

func parseCopy(c *command.Call) (to place, replace, ok bool) {
	to = place{c.DB, c.Args[2]}
	for i := 3; i < len(c.Args); i++ {
		switch {
		case command.Is(c.Args[i], "REPLACE"):
			replace = true
		case command.Is(c.Args[i], "DB") && i+1 < len(c.Args):
			i++
			if to.db, ok = c.DBIndex(c.Args[i]); !ok {
				return to, false, false
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return to, false, false
		}
	}
	return to, replace, true
}

func copyKey(c *command.Call) {
	to, replace, ok := parseCopy(c)
	if !ok || to.db != 0 && c.ClusterRefuses("ERR Copying to another database is not allowed in cluster mode") {
		return
	}
	if to.db == c.DB && bytes.Equal(c.Args[1], to.key) {
		c.Out.Error(errSameObject)
		return
	}
	if !c.Lookup(c.Args[1]).Exists() || to.taken(c) && !replace {
		c.Out.Int(0)
		return
	}
	v := c.Table().Handle(c.Args[1])
	if v.Object != nil {
		v.Object = v.Object.Clone()
	}
	to.create(c, v)
	to.changed(c, "copy_to")
	c.Out.Int(1)
}
