// Package keys holds the commands that work on keys of any type.
package keys

import "picket/server/internal/command"

// Commands describes the family.
func Commands() []*command.Spec {
	const (
		read  = command.ReadOnly
		write = command.Write
		fast  = command.Fast
	)
	var (
		reads       = command.FirstKey(command.Reads)
		writes      = command.FirstKey(command.Writes)
		writesAll   = []command.KeySpec{command.KeysFrom(1, -1, 1, command.Writes)}
		inspectsAll = []command.KeySpec{command.KeysFrom(1, -1, 1, command.Inspects)}
		renames     = []command.KeySpec{command.Key(1, command.Reads|command.Writes), command.Key(2, command.Writes)}
	)
	return command.InGroup("generic", []*command.Spec{
		{Name: "del", Arity: -2, Flags: write, Keys: writesAll, Run: del,
			Summary: "Deletes keys."},
		{Name: "unlink", Arity: -2, Flags: write | fast, Keys: writesAll, Run: del,
			Summary: "Deletes keys. It is the same as DEL, which also frees large values in the background."},
		{Name: "exists", Arity: -2, Flags: read | fast, Keys: inspectsAll, Run: countKeys((*command.Call).Inspect),
			Summary: "Counts the given keys that exist."},
		{Name: "touch", Arity: -2, Flags: read | fast, Keys: inspectsAll, Run: countKeys(touch),
			Summary: "Marks keys as just used, and counts those that exist."},
		{Name: "type", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.Inspects), Run: typeOf,
			Summary: "Returns the type of a key's value."},
		{Name: "rename", Arity: 3, Flags: write, Keys: renames, Run: rename,
			Summary: "Renames a key, replacing any key of the new name."},
		{Name: "renamenx", Arity: 3, Flags: write | fast, Keys: renames, Run: renamenx,
			Summary: "Renames a key if the new name is free."},
		{Name: "move", Arity: -3, Flags: write | fast, Keys: command.FirstKey(command.Reads | command.Writes), Run: move,
			Summary: "Moves a key to another database.", Differences: "Takes REPLACE, from Valkey 9.2."},
		{Name: "copy", Arity: -3, Flags: write | command.DenyOOM, Run: copyKey,
			Keys:    []command.KeySpec{command.Key(1, command.Reads), command.Key(2, command.Writes)},
			Summary: "Copies a key, optionally to another database."},

		{Name: "expire", Arity: -3, Flags: write | fast, Keys: writes, Run: expire(command.EX),
			Summary: "Makes a key expire in a number of seconds."},
		{Name: "pexpire", Arity: -3, Flags: write | fast, Keys: writes, Run: expire(command.PX),
			Summary: "Makes a key expire in a number of milliseconds."},
		{Name: "expireat", Arity: -3, Flags: write | fast, Keys: writes, Run: expire(command.EXAT),
			Summary: "Makes a key expire at a Unix time in seconds."},
		{Name: "pexpireat", Arity: -3, Flags: write | fast, Keys: writes, Run: expire(command.PXAT),
			Summary: "Makes a key expire at a Unix time in milliseconds."},
		{Name: "persist", Arity: 2, Flags: write | fast, Keys: writes, Run: persist,
			Summary: "Removes a key's deadline."},
		{Name: "ttl", Arity: 2, Flags: read | fast, Keys: reads, Run: ttl(command.EX),
			Summary: "Returns the seconds until a key expires."},
		{Name: "pttl", Arity: 2, Flags: read | fast, Keys: reads, Run: ttl(command.PX),
			Summary: "Returns the milliseconds until a key expires."},
		{Name: "expiretime", Arity: 2, Flags: read | fast, Keys: reads, Run: ttl(command.EXAT),
			Summary: "Returns a key's deadline as a Unix time in seconds."},
		{Name: "pexpiretime", Arity: 2, Flags: read | fast, Keys: reads, Run: ttl(command.PXAT),
			Summary: "Returns a key's deadline as a Unix time in milliseconds."},

		{Name: "dbsize", Arity: 1, Flags: read | fast, Group: "server", Categories: "keyspace", Run: dbsize,
			Summary: "Counts the keys of the current database."},
		{Name: "keys", Arity: 2, Flags: read, Categories: "dangerous", Run: keys,
			Summary: "Returns all keys that match a pattern."},
		{Name: "scan", Arity: -2, Flags: read, Run: scan,
			Summary:     "Walks the keys of the current database, a few at a time.",
			Differences: "The guarantees are Redis's, but a cursor of one server means nothing to the other."},
		{Name: "randomkey", Arity: 1, Flags: read, Run: randomkey,
			Summary: "Returns a key at random."},

		{Name: "dump", Arity: 2, Flags: read, Keys: reads, Run: dump,
			Summary:     "Serializes a key's value, for RESTORE.",
			Differences: "Writes RDB version 10, which Redis 7.0 also restores, unless hash fields have deadlines or a stream has producers. The bytes may differ from Redis's."},
		{Name: "restore", Arity: -4, Flags: write | command.DenyOOM, Categories: "dangerous", Keys: writes, Run: restore,
			Summary:     "Creates a key from the result of DUMP.",
			Differences: "Also takes payloads of Redis 7.4, Redis 8 and Valkey 9, and always checks them in full. A TTL that overflows is an error."},
		{Name: "restore-asking", Arity: -4, Flags: write | command.DenyOOM, Group: "server", Categories: "keyspace dangerous", Keys: writes, Run: restore,
			Summary: "RESTORE, as a cluster node's MIGRATE sends it."},
		objectCommand(),
	}...)
}
