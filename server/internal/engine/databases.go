package engine

import (
	"math"
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

func (e *Engine) databaseCommands() []*command.Spec {
	const background = "Memory is always freed in the background."
	return command.InGroup("server",
		&command.Spec{Name: "flushdb", Arity: -1, Flags: command.Write | command.Flushes, Categories: "keyspace dangerous", Run: e.flushDB,
			Summary: "Deletes every key of the database.", Differences: background},
		&command.Spec{Name: "flushall", Arity: -1, Flags: command.Write | command.Flushes, Categories: "keyspace dangerous", Run: e.flushAll,
			Summary: "Deletes every key.", Differences: background},
		&command.Spec{Name: "swapdb", Arity: 3, Flags: command.Write | command.Fast, Categories: "keyspace dangerous", Run: e.swapDB,
			Summary: "Exchanges two databases."},
	)
}

func flushOptionsValid(c *command.Call) bool {
	if len(c.Args) > 2 || len(c.Args) == 2 && !command.Is(c.Args[1], "SYNC") && !command.Is(c.Args[1], "ASYNC") {
		c.Out.Error(command.ErrSyntax)
		return false
	}
	return true
}

func (e *Engine) flushDB(c *command.Call) {
	if flushOptionsValid(c) {
		c.Changes += 1 + c.Table().Len()
		e.replaceDatabases(func() { e.keys.Flush(c.DB) }, c.DB)
		c.Out.OK()
	}
}

func (e *Engine) flushAll(c *command.Call) {
	if flushOptionsValid(c) {
		c.Changes += 1 + e.keys.Len()
		e.replaceDatabases(e.keys.FlushAll)
		e.noteFlushedAll()
		c.Out.OK()
	}
}

func (e *Engine) swapDB(c *command.Call) {
	if c.ClusterRefuses("ERR SWAPDB is not allowed in cluster mode") {
		return
	}
	a, ok := c.IntIn(c.Args[1], math.MinInt32, math.MaxInt32, "ERR invalid first DB index")
	if !ok {
		return
	}
	b, ok := c.IntIn(c.Args[2], math.MinInt32, math.MaxInt32, "ERR invalid second DB index")
	if !ok {
		return
	}
	if min(a, b) < 0 || max(a, b) >= int64(e.keys.Databases()) {
		c.Out.Error(command.ErrDBRange)
		return
	}
	if a != b {
		e.replaceDatabases(func() { e.keys.Swap(int(a), int(b)) }, int(a), int(b))
	}
	c.Changes++
	c.Out.OK()
}

// replaceKeyspace switches to data that was loaded beside the old, and frees that.
func (e *Engine) replaceKeyspace(keys *keyspace.Keyspace) {
	e.replaceDatabases(func() {
		e.keys.FlushAll()
		keys.Usage = e.usage()
		keys.Settle()
		e.keys = keys
	})
	for _, c := range e.calls[:e.depth] {
		c.Keyspace = keys
	}
}

// replaceDatabases runs a change to whole databases (all of them, if none is named), and tells watching, blocked and caching clients.
func (e *Engine) replaceDatabases(change func(), dbs ...int) {
	affected := func(db int) bool { return len(dbs) == 0 || slices.Contains(dbs, db) }
	e.watches.TouchedAll(e.keys, affected)
	change()
	e.watches.TouchedAll(e.keys, affected)
	e.blocked.keys.TouchedAll(affected)
	e.tracking.TouchedAll()
	e.cluster.Flushed()
}
