package hashes

import (
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/hash"
)

// expiryBatch bounds how many fields one step removes, beyond those that a
// command names. The rest stay hidden, so a mass expiry causes no long pause.
const expiryBatch = 128

// opened is the hash under a key, with its expired fields gone or hidden.
type opened struct {
	hash.Hash
	key   []byte
	found keyspace.Value
}

func (h *opened) load(c *command.Call, key []byte, v keyspace.Value) {
	h.Hash, h.key, h.found = hash.Open(v, &c.Scratch), key, v
	if c.Expiry != command.KeepExpired {
		h.HideExpired(c.Now)
	}
}

func (h *opened) edit() collection.Edit {
	return collection.Edit{Key: h.key, Old: h.found, New: h.Value(), Len: h.Stored()}
}

func (h *opened) commit(c *command.Call, event string) { h.edit().Commit(c, command.HashEvents, event) }

// due reports whether v has fields that this call should delete.
func due(c *command.Call, v keyspace.Value) bool {
	timed, ok := v.Object.(keyspace.Expiring)
	return ok && c.Expiry == command.DeleteExpired && c.Expired(timed.NextDeadline())
}

// read opens the command's key, which may be missing. If it returns false, it has replied.
func (h *opened) read(c *command.Call) bool {
	v, ok := c.Read(c.Args[1], keyspace.Hash)
	h.loadLive(c, c.Args[1], v, nil, 1)
	return ok
}

// write is read for a command that may change every step-th of the named fields.
// None of those is left hidden on a primary, because a replica, to which they
// would look alive, could not repeat the command.
func (h *opened) write(c *command.Call, named [][]byte, step int) bool {
	v, ok := c.Write(c.Args[1], keyspace.Hash)
	h.loadLive(c, c.Args[1], v, named, step)
	return ok
}

func (h *opened) loadLive(c *command.Call, key []byte, v keyspace.Value, named [][]byte, step int) {
	if due(c, v) {
		expire(c, key, named, step)
		v = c.Modify(key)
	}
	h.load(c, key, v)
}

// expire deletes a batch of expired fields, and the named ones that have expired.
// It is logged apart from the running command, which may well be a read.
// Some field always stays: a look-up deletes a hash whose fields have all expired.
func expire(c *command.Call, key []byte, named [][]byte, step int) {
	var h opened
	h.load(c, key, c.Modify(key))
	effect := c.EmitAlso("HDEL").Arg(key)
	for _, field := range h.SomeHidden(expiryBatch) {
		h.Delete(field)
		effect.Arg(field)
	}
	for i := 0; i < len(named); i += step {
		if h.Hidden(named[i]) {
			h.Delete(named[i])
			effect.Arg(named[i])
		}
	}
	effect.End()
	h.edit().Store(c)
	c.Host.Touched(c.DB, key)
	c.Notify(key, command.HashEvents, "hexpired")
}

// ExpireFields is one bounded step of active expiry on a key.
func ExpireFields(c *command.Call, key []byte) {
	if due(c, c.Peek(key)) {
		clock := c.Table().Clock(key)
		expire(c, key, nil, 1)
		c.Table().SetClock(key, clock) // expiry is no use of the key, as far as eviction is concerned
	}
}

// Field returns a field of the hash under key, for SORT. Any other type has no fields.
func Field(c *command.Call, key, field []byte) (value []byte, found bool) {
	v := c.Lookup(key)
	if v.Type != keyspace.Hash {
		return nil, false
	}
	var h opened
	h.loadLive(c, key, v, [][]byte{field}, 1)
	return h.Get(field)
}
