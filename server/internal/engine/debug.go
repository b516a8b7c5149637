package engine

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
)

type debugSubcommand struct {
	// least and most count the arguments after the subcommand.
	least, most int
	usage       string
	run         func(*command.Call)
}

func (e *Engine) debugCommand() []*command.Spec {
	return []*command.Spec{{
		Name: "debug", Arity: -2, Group: "server", Run: e.debug,
		Flags:   command.Admin | command.NoScript | command.Loading | command.Stale | command.Protected,
		Summary: "Serves tests and drills.", Differences: "Only the subcommands that DEBUG HELP lists.",
		CallFlags: func(flags command.Flags, args [][]byte) command.Flags {
			if command.Is(args[1], "SLEEP") {
				return flags | command.NoData
			}
			return flags
		},
	}}
}

func (e *Engine) debugSubcommands() map[string]debugSubcommand {
	return map[string]debugSubcommand{
		"SLEEP":             {1, 1, "<seconds>: stops the whole server for that long.", debugSleep},
		"SET-ACTIVE-EXPIRE": {1, 1, "<0|1>: switches the background search for expired keys.", e.debugActiveExpiry},
		"CHANGE-REPL-ID":    {0, 0, "starts a new history, so that replicas need a full sync.", e.debugChangeHistory},
		"OBJECT":            {1, 1, "<key>: describes how a key is stored.", debugObject},
		"RELOAD":            {0, 1, "[NOSAVE]: saves a snapshot, and loads it in place of the data.", e.debugReload},
		"LOADAOF":           {0, 0, "loads the append-only log in place of the data.", e.debugLoadAOF},
		"POPULATE":          {1, 3, "<count> [<prefix> [<size>]]: makes string keys, which are not replicated.", debugPopulate},
	}
}

func (e *Engine) debug(c *command.Call) {
	table := e.debugSubcommands()
	if command.Is(c.Args[1], "HELP") {
		lines := []string{"DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
		for _, name := range slices.Sorted(maps.Keys(table)) {
			lines = append(lines, name+" "+table[name].usage)
		}
		c.Out.Help(lines...)
		return
	}
	sub, known := table[upper(c.Args[1])]
	switch n := len(c.Args) - 2; {
	case !known || n < sub.least || n > sub.most:
		c.SubcommandSyntax()
	case e.loading:
		c.Out.Error(errLoading)
	default:
		sub.run(c)
	}
}

func debugSleep(c *command.Call) {
	if seconds, ok := c.Float(c.Args[2]); ok {
		time.Sleep(command.Millis(int64(min(seconds*1000, math.MaxInt32))))
		c.Out.OK()
	}
}

func (e *Engine) debugActiveExpiry(c *command.Call) {
	e.reclaimer.SweepDisabled = string(c.Args[2]) == "0"
	c.Out.OK()
}

func (e *Engine) debugChangeHistory(c *command.Call) {
	if e.repl.Guard.Guarded() {
		c.Out.Error("ERR The history of a node in a protected group is changed only by an election")
		return
	}
	e.repl.ChangeHistory()
	c.Out.OK()
}

func debugObject(c *command.Call) {
	key := c.Args[2]
	v := c.Peek(key)
	if !v.Exists() {
		c.Out.Error(command.ErrNoSuchKey)
		return
	}
	payload, err := codec.Dump(v, c.Limits.Compress)
	if err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	const framing = 11 // a payload's type, version and checksum
	clock := c.Table().Clock(key)
	c.Out.Simple(fmt.Sprintf("Value at:0x0 refcount:1 encoding:%s serializedlength:%d lru:%d lru_seconds_idle:%d",
		codec.Encoding(v), len(payload)-framing, clock, c.Keyspace.Usage.Idle(clock)))
}

func debugPopulate(c *command.Call) {
	count, ok := c.IntIn(c.Args[2], 0, math.MaxInt32, command.ErrNotPositive)
	prefix, size := []byte("key"), int64(0)
	if len(c.Args) > 3 {
		prefix = c.Args[3]
	}
	if ok && len(c.Args) > 4 {
		size, ok = c.IntIn(c.Args[4], 0, int64(c.Limits.MaxString), command.ErrNotPositive)
	}
	if !ok {
		return
	}
	var key, value []byte
	for i := range count {
		key = strconv.AppendInt(append(append(key[:0], prefix...), ':'), i, 10)
		value = strconv.AppendInt(append(value[:0], "value:"...), i, 10)
		if size > 0 {
			value = append(value, make([]byte, max(int(size)-len(value), 0))...)[:size]
		}
		if !c.Peek(key).Exists() {
			c.Put(key, keyspace.Value{Type: keyspace.String, Bytes: value})
			c.Host.Touched(c.DB, key)
		}
	}
	c.Out.OK()
}
