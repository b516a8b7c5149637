package command

import (
	"picket/internal/bulk"
	"picket/internal/journal"
	"picket/internal/resp"
	"picket/server/internal/keyspace"
)

// MaxKeptBuffer is the largest reusable buffer that is kept once its command is done.
const MaxKeptBuffer = 1 << 20

// Limits are the settings that handlers read.
type Limits struct {
	// MaxString is proto-max-bulk-len, and at most keyspace.MaxBytes.
	MaxString int

	HashMaxEntries, HashMaxValue int
	SetMaxIntsetEntries          int
	SetMaxEntries, SetMaxValue   int
	ZSetMaxEntries, ZSetMaxValue int
	// ListMaxSize is list-max-listpack-size: a count, or from -1 to -5 for 4 to 64 KB.
	ListMaxSize                              int
	StreamNodeMaxBytes, StreamNodeMaxEntries int
	HLLSparseMaxBytes                        int
	// Compress is rdbcompression, for DUMP.
	Compress bool
	// MaxMemory is maxmemory, or 0 for none. Evicts is false under the policy noeviction.
	MaxMemory int
	Evicts    bool
	// Cluster means that keys are divided by slot, in database 0 only.
	Cluster bool
}

// ExpiryMode is what a call does with a key, or a hash field, that is past its deadline.
type ExpiryMode uint8

const (
	// DeleteExpired is for a serving primary, which alone decides expiry.
	DeleteExpired ExpiryMode = iota
	// HideExpired treats it as missing and leaves it, on a replica or while writes are paused.
	HideExpired
	// KeepExpired treats it as live, while applying a primary's stream or an AOF. A deadline in the past is then stored like any other.
	KeepExpired
)

// Wait is what a blocked command waits for.
type Wait struct {
	Keys [][]byte
	// Type is what a key must hold for the command to be run again.
	Type keyspace.Type
	// OnLoss also runs it again when a key is deleted or gets another type.
	OnLoss bool
	// Millis is the timeout; 0 is for ever. The reply to a timeout is a null array.
	Millis int64
	// RecheckMillis, unless 0, also runs it again after that long, for a command that time alone can satisfy.
	RecheckMillis int64
}

// Host is the server, as handlers need it.
type Host interface {
	// Log returns the buffer to append one effect on database db to.
	Log(db int) *resp.Writer
	// Touched tells watchers, caching clients and blocked clients that a key changed.
	Touched(db int, key []byte)
	// Signal has the clients that are blocked on a key try again.
	Signal(db int, key []byte)
	// Notify publishes a keyspace event, if its class is enabled.
	Notify(db int, class Events, event string, key []byte)
	// Expire deletes a key that is past its deadline, and logs and announces that.
	Expire(db int, key []byte)
	// Block suspends the client, or returns false where it may not block.
	Block(Wait) bool
}

// Stats count look-ups by reading commands.
type Stats struct{ Hits, Misses int64 }

// Call is one command being run, under the server's lock.
type Call struct {
	// Name is the command's, like "get" or "xinfo|stream".
	Name string
	// Args start with the name. Their bytes must be neither changed nor kept.
	Args [][]byte
	Out  *resp.Writer
	// Now is the Unix time in milliseconds. It stands still through a transaction or script.
	Now int64
	// DB is the database that keys, events and effects refer to. A handler may change it for a while, as MOVE must.
	DB     int
	Expiry ExpiryMode
	// NoTouch keeps reads from counting as uses for eviction.
	NoTouch bool
	// MarksCursors is true for a proxy's client.
	MarksCursors bool
	// InScript is true under a Lua script.
	InScript bool
	// MayReadAllKeys asks the caller's ACL, for a command that makes up key names as it runs. If nil, it may.
	MayReadAllKeys func() bool
	// Scratch is a buffer for the handler's own use, such as building a packed value. Store it back if it grows.
	Scratch []byte

	Limits   *Limits
	Keyspace *keyspace.Keyspace
	Stats    *Stats
	Host     Host
	// Trace, if set, is told of the keys that the call uses. Reach keys through the Call, and not through Keyspace.
	Trace *journal.Trace

	// Changes counts what the command changed. If it is not 0 and Emitted is false, Args are logged.
	Changes int
	Emitted bool

	effect Effect
}

// Table returns the current database, for scans and clocks. What it yields may be past its deadline: see Gone and Peek.
// The reply then depends on every key.
func (c *Call) Table() *keyspace.Table {
	if c.Trace != nil {
		c.Trace.SeesAll()
	}
	return c.Keyspace.DB(c.DB)
}

// tableToChange returns the current database, for a change to one key.
func (c *Call) tableToChange(key []byte) *keyspace.Table {
	if c.Trace != nil {
		c.Trace.Changes(c.DB, key)
	}
	return c.Keyspace.DB(c.DB)
}

// Expired reports whether this call takes the deadline to have passed.
func (c *Call) Expired(deadline int64) bool {
	return deadline != 0 && deadline < c.Now && c.Expiry != KeepExpired
}

// Gone reports whether this call takes a key to have expired, by its own deadline or by those of all its elements.
func (c *Call) Gone(v *keyspace.Value) bool {
	return c.Expired(v.Deadline) || v.Object != nil && c.Expired(v.Emptied())
}

// Replaying reports whether the command comes from a primary's stream or an AOF, and so has succeeded before.
func (c *Call) Replaying() bool { return c.Expiry == KeepExpired }

// HasRoom reports whether a value of held bytes may grow by more at one stroke. One that
// is larger than maxmemory would have every other key evicted, and then itself.
func (c *Call) HasRoom(held, more int) bool {
	if !c.Limits.Evicts {
		held = c.Keyspace.Memory()
	}
	return c.Limits.MaxMemory == 0 || c.Replaying() || held+more <= c.Limits.MaxMemory
}

// find fills the zero v, after applying expiry.
func (c *Call) find(key []byte, purpose keyspace.Purpose, v *keyspace.Value) {
	switch {
	case c.Trace == nil:
	case purpose == keyspace.ToModify:
		c.Trace.Changes(c.DB, key)
	default:
		c.Trace.Sees(c.DB, key)
	}
	c.Keyspace.DB(c.DB).Find(key, purpose, v)
	if c.Expired(v.Deadline) || v.Object != nil && c.Gone(v) { // Gone is too large to be inlined
		c.bury(key, v)
	}
}

func (c *Call) bury(key []byte, v *keyspace.Value) {
	switch {
	case c.Expiry != DeleteExpired:
	case c.Expired(v.Deadline):
		c.Host.Expire(c.DB, key)
	default:
		c.Delete(key)
		log := c.Host.Log(c.DB) // not an Effect: the handler may be building one
		log.Array(2)
		log.BulkString("DEL")
		log.Bulk(key)
		c.Host.Touched(c.DB, key)
		c.Notify(key, HashEvents, "hexpired")
		c.Notify(key, GenericEvents, "del")
	}
	*v = keyspace.Value{}
}

// findCounted is find that counts a hit or a miss.
func (c *Call) findCounted(key []byte, purpose keyspace.Purpose, v *keyspace.Value) {
	if c.NoTouch {
		purpose = keyspace.ToPeek
	}
	if c.find(key, purpose, v); v.Type != keyspace.None {
		c.Stats.Hits++
	} else {
		c.Stats.Misses++
		c.Notify(key, KeyMissEvents, "keymiss")
	}
}

func (c *Call) checkType(v *keyspace.Value, want keyspace.Type) bool {
	if v.Type != want && v.Type != keyspace.None {
		c.Out.Error(ErrWrongType)
		*v = keyspace.Value{}
		return false
	}
	return true
}

// Peek returns a key's value, of any type, and counts neither a use nor a hit. key must not point into a record.
func (c *Call) Peek(key []byte) (v keyspace.Value) {
	c.find(key, keyspace.ToPeek, &v)
	return v
}

// Inspect is Peek that counts a hit or a miss, for TYPE, TTL, EXISTS and OBJECT.
func (c *Call) Inspect(key []byte) (v keyspace.Value) {
	c.findCounted(key, keyspace.ToPeek, &v)
	return v
}

// Current is Peek that counts a use, for a command that is about to replace or delete the key. The value must not be changed.
func (c *Call) Current(key []byte) (v keyspace.Value) {
	c.find(key, keyspace.ToRead, &v)
	return v
}

// Lookup returns a key's value, of any type, for reading.
func (c *Call) Lookup(key []byte) (v keyspace.Value) {
	c.findCounted(key, keyspace.ToRead, &v)
	return v
}

// Read is Lookup for one type. If the key has another, it replies WRONGTYPE and ok is false.
// A missing key is ok, and its value does not exist.
func (c *Call) Read(key []byte, want keyspace.Type) (v keyspace.Value, ok bool) {
	c.findCounted(key, keyspace.ToRead, &v)
	ok = c.checkType(&v, want)
	return v, ok
}

// Modify returns a key's value, of any type, to change: its Object directly,
// its Bytes in place or by Resize or Put.
func (c *Call) Modify(key []byte) (v keyspace.Value) {
	c.find(key, keyspace.ToModify, &v)
	return v
}

// Write is Modify for one type, with Read's results.
func (c *Call) Write(key []byte, want keyspace.Type) (v keyspace.Value, ok bool) {
	c.find(key, keyspace.ToModify, &v)
	ok = c.checkType(&v, want)
	return v, ok
}

// ReplyBytes writes a key's Bytes, or a part of them, as a string. Large ones are sent from where they lie.
func (c *Call) ReplyBytes(key, bytes []byte) {
	if len(bytes) > bulk.Large {
		c.Out.BulkFrom(bytes, c.Keyspace.DB(c.DB).Buffer(key))
	} else {
		c.Out.Bulk(bytes)
	}
}

// Put stores a value, with the Deadline that it carries, in place of whatever the key held.
// Look the key up first, so that an expired one is deleted in the journal too. Bytes are copied.
func (c *Call) Put(key []byte, v keyspace.Value) {
	if c.tableToChange(key).Put(key, v) {
		c.Notify(key, NewKeyEvents, "new")
	}
}

// Resize makes an existing key's Bytes n long, padded with zeros, and returns them for writing. Growth is amortized.
func (c *Call) Resize(key []byte, n int) []byte { return c.tableToChange(key).Resize(key, n) }

// SetDeadline sets an existing key's deadline, or removes it with 0. Its Bytes may move.
func (c *Call) SetDeadline(key []byte, deadline int64) {
	c.tableToChange(key).SetDeadline(key, deadline)
}

// Delete removes a key, expired or not, and reports whether there was one.
func (c *Call) Delete(key []byte) bool { return c.tableToChange(key).Delete(key) }

// Changed reports a change to a key: the command is logged, WATCH and client
// caches are invalidated, blocked clients try again, and the event, unless empty, is published.
func (c *Call) Changed(key []byte, class Events, event string) {
	c.Changes++
	c.Host.Touched(c.DB, key)
	if event != "" {
		c.Notify(key, class, event)
	}
}

// Notify only publishes a keyspace event.
func (c *Call) Notify(key []byte, class Events, event string) { c.Host.Notify(c.DB, class, event, key) }

// Block suspends the client until a key is ready, and then runs the handler again
// with a copy of c.Args. To change those, as XREAD does with "$", assign a new slice first.
// Clients are served first come, first served; one that blocks again keeps its place and its timeout.
// If Block returns true the handler writes no reply. It returns false in a transaction or script.
func (c *Call) Block(w Wait) bool { return c.Host.Block(w) }
