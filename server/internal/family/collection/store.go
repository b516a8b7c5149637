// Package collection is what the commands of hashes, sets and sorted sets have
// in common: storing results, scanning, and picking at random.
package collection

import (
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// Edit is a collection after a command has worked on it.
type Edit struct {
	Key []byte
	// Old is what the command found under Key, and New is what it made of that.
	Old, New keyspace.Value
	// Len is how many elements New has.
	Len int
}

// Store keeps the edit and the key's deadline, or deletes the key if nothing is left. It tells nobody.
func (e Edit) Store(c *command.Call) {
	switch {
	case e.Len == 0:
		c.Delete(e.Key)
	case e.New.Object == nil || e.New.Object != e.Old.Object:
		e.New.Deadline = e.Old.Deadline
		c.Put(e.Key, e.New)
	}
}

// Commit stores the edit and reports it as the command's change.
func (e Edit) Commit(c *command.Call, class command.Events, event string) {
	e.Store(c)
	c.Changed(e.Key, class, event)
	if e.Len == 0 {
		c.Notify(e.Key, command.GenericEvents, "del")
	}
}

// Replace ends a *STORE command: a result of length elements takes the place of
// whatever key held, and the reply is that length. An empty result deletes the key.
func Replace(c *command.Call, key []byte, result keyspace.Value, length int, class command.Events, event string) {
	existed := c.Current(key).Exists()
	if length > 0 {
		c.Put(key, result)
		c.Changed(key, class, event)
	} else if existed {
		c.Delete(key)
		c.Changed(key, command.GenericEvents, "del")
	}
	c.Out.Int(int64(length))
}

// EffectBatch is the most elements that one effect carries, so that a large
// change does not become one command too big for a replica's input buffer.
const EffectBatch = 1024

// EmitEach logs count elements as commands "name key element...", where add appends element i.
func EmitEach(c *command.Call, name string, key []byte, count int, add func(e *command.Effect, i int)) {
	for start := 0; start < count; start += EffectBatch {
		effect := c.Emit(name).Arg(key)
		for i := start; i < min(start+EffectBatch, count); i++ {
			add(effect, i)
		}
		effect.End()
	}
}

// Flag writes a truth as the integer 1 or 0, which these commands do in RESP3 too.
func Flag(c *command.Call, truth bool) {
	if truth {
		c.Out.Int(1)
	} else {
		c.Out.Int(0)
	}
}
