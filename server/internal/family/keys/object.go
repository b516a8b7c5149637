package keys

import (
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
)

const policySwitchNote = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectCommand() *command.Spec {
	key := []command.KeySpec{command.Key(2, command.Inspects)}
	return &command.Spec{Name: "object", Arity: -2, Summary: "Looks at how a key is stored.", Subcommands: []*command.Spec{
		{Name: "encoding", Arity: 3, Flags: command.ReadOnly, Keys: key, Run: inspect(objectEncoding),
			Summary: "Names the form that a value is stored in.",
			Differences: "A string is int, embstr or raw by its contents alone, also after APPEND or SETRANGE. " +
				"Packed forms differ a little in size from listpacks, so a list near its size limit may convert a few elements sooner or later."},
		{Name: "refcount", Arity: 3, Flags: command.ReadOnly, Keys: key, Run: inspect(objectRefcount),
			Summary:     "Returns the number of references to a value.",
			Differences: "Always 1: small integers are not shared."},
		{Name: "idletime", Arity: 3, Flags: command.ReadOnly, Keys: key, Run: inspect(objectIdleTime),
			Summary: "Returns the seconds since a key was last used."},
		{Name: "freq", Arity: 3, Flags: command.ReadOnly, Keys: key, Run: inspect(objectFreq),
			Summary: "Returns a key's logarithmic count of uses, under an LFU policy."},
		{Name: "help", Arity: 2, Flags: command.Loading | command.Stale, Run: objectHelp,
			Summary: "Lists the subcommands."},
	}}
}

func inspect(describe func(*command.Call, keyspace.Value)) func(*command.Call) {
	return func(c *command.Call) {
		if v := c.Inspect(c.Args[2]); v.Exists() {
			describe(c, v)
		} else {
			c.Out.Null()
		}
	}
}

func objectEncoding(c *command.Call, v keyspace.Value) { c.Out.BulkString(codec.Encoding(v)) }

func objectRefcount(c *command.Call, _ keyspace.Value) { c.Out.Int(1) }

func objectIdleTime(c *command.Call, _ keyspace.Value) {
	if usage := &c.Keyspace.Usage; usage.LFU {
		c.Out.Error("ERR An LFU maxmemory policy is selected, idle time not tracked. " + policySwitchNote)
	} else {
		c.Out.Int(usage.Idle(c.Table().Clock(c.Args[2])))
	}
}

func objectFreq(c *command.Call, _ keyspace.Value) {
	if usage := &c.Keyspace.Usage; usage.LFU {
		c.Out.Int(int64(usage.Frequency(c.Table().Clock(c.Args[2]))))
	} else {
		c.Out.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked. " + policySwitchNote)
	}
}

func objectHelp(c *command.Call) {
	c.Out.Help(
		"OBJECT <subcommand> [<arg> ...]. Subcommands are:",
		"ENCODING <key>",
		"    Name the form that the value is stored in.",
		"FREQ <key>",
		"    Show the key's logarithmic count of uses. Needs an LFU maxmemory-policy.",
		"IDLETIME <key>",
		"    Show the seconds since the key was last used.",
		"REFCOUNT <key>",
		"    Show the number of references to the value.",
		"HELP",
		"    Show this text.",
	)
}
