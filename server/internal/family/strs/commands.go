// Package strs holds the commands on strings.
package strs

import "picket/server/internal/command"

// Commands describes the family.
func Commands() []*command.Spec {
	const (
		read  = command.ReadOnly
		write = command.Write | command.DenyOOM
		fast  = command.Fast
	)
	var (
		inspects = command.FirstKey(command.Inspects)
		reads    = command.FirstKey(command.Reads)
		writes   = command.FirstKey(command.Writes)
		updates  = command.FirstKey(command.Reads | command.Writes)
		pairs    = []command.KeySpec{command.KeysFrom(1, -1, 2, command.Writes)}
	)
	return command.InGroup("string", []*command.Spec{
		{Name: "get", Arity: 2, Flags: read | fast, Keys: reads, Run: get,
			Summary: "Returns a key's string."},
		{Name: "mget", Arity: -2, Flags: read | fast, Keys: []command.KeySpec{command.KeysFrom(1, -1, 1, command.Reads)}, Run: mget,
			Summary: "Returns the strings of several keys."},
		{Name: "getdel", Arity: 2, Flags: command.Write | fast, Keys: updates, Run: getdel,
			Summary: "Returns a key's string and deletes the key."},
		{Name: "getex", Arity: -2, Flags: command.Write | fast, Keys: updates, Run: getex,
			Summary: "Returns a key's string, and sets or removes its deadline."},
		{Name: "getset", Arity: 3, Flags: write | fast, Keys: updates, Run: getset,
			Summary: "Stores a string and returns the one before it."},
		{Name: "set", Arity: -3, Flags: write, Keys: updates, FindKeys: setKeys, Run: set,
			Summary: "Stores a string, optionally on a condition and with a deadline.", Differences: "Takes IFEQ, IFNE, IFDEQ and IFDNE, from Redis 8.4."},
		{Name: "delex", Arity: -2, Flags: command.Write | fast, Keys: updates, Run: delex,
			Summary: "Deletes a key, optionally on a condition on its string.", Differences: "From Redis 8.4."},
		{Name: "delifeq", Arity: 3, Flags: command.Write | fast, Keys: updates, Run: delifeq,
			Summary: "Deletes a key if it holds a given string.", Differences: "From Valkey 9.0."},
		{Name: "digest", Arity: 2, Flags: read | fast, Keys: reads, Run: digest,
			Summary: "Returns a string's XXH3 hash, for IFDEQ and IFDNE.", Differences: "From Redis 8.4."},
		{Name: "msetex", Arity: -4, Flags: write, Keys: []command.KeySpec{command.CountedPairs(1, command.Writes)}, Run: msetex,
			Summary: "Stores several strings, optionally on a condition and with a deadline.", Differences: "From Redis 8.4."},
		{Name: "increx", Arity: -2, Flags: write | fast, Keys: updates, Run: increx,
			Summary: "Adds to a number within bounds, and sets its deadline.", Differences: "From Redis 8.8."},
		{Name: "setnx", Arity: 3, Flags: write | fast, Keys: writes, Run: setnx,
			Summary: "Stores a string if the key does not exist."},
		{Name: "setex", Arity: 4, Flags: write, Keys: writes, Run: setWithTTL(command.EX),
			Summary: "Stores a string for a number of seconds."},
		{Name: "psetex", Arity: 4, Flags: write, Keys: writes, Run: setWithTTL(command.PX),
			Summary: "Stores a string for a number of milliseconds."},
		{Name: "mset", Arity: -3, Flags: write, Keys: pairs, Run: mset,
			Summary: "Stores several strings at once."},
		{Name: "msetnx", Arity: -3, Flags: write, Keys: pairs, Run: msetnx,
			Summary: "Stores several strings if none of the keys exists."},
		{Name: "strlen", Arity: 2, Flags: read | fast, Keys: inspects, Run: strlen,
			Summary: "Returns a string's length in bytes."},
		{Name: "append", Arity: 3, Flags: write | fast, Keys: writes, Run: appendTo,
			Summary: "Adds bytes to the end of a string."},
		{Name: "getrange", Arity: 4, Flags: read, Keys: reads, Run: getrange,
			Summary: "Returns a part of a string."},
		{Name: "substr", Arity: 4, Flags: read, Keys: reads, Run: getrange,
			Summary: "The old name of GETRANGE."},
		{Name: "setrange", Arity: 4, Flags: write, Keys: writes, Run: setrange,
			Summary: "Overwrites a part of a string, padding it with zeros if needed."},
		{Name: "incr", Arity: 2, Flags: write | fast, Keys: updates, Run: incr,
			Summary: "Adds one to an integer."},
		{Name: "decr", Arity: 2, Flags: write | fast, Keys: updates, Run: decr,
			Summary: "Subtracts one from an integer."},
		{Name: "incrby", Arity: 3, Flags: write | fast, Keys: updates, Run: incrby,
			Summary: "Adds to an integer."},
		{Name: "decrby", Arity: 3, Flags: write | fast, Keys: updates, Run: decrby,
			Summary: "Subtracts from an integer."},
		{Name: "incrbyfloat", Arity: 3, Flags: write | fast, Keys: updates, Run: incrbyfloat,
			Summary:     "Adds to a decimal number.",
			Differences: "Rounds as Redis does on x86-64 (a 64-bit mantissa) on every processor."},
		{Name: "lcs", Arity: -3, Flags: read, Keys: []command.KeySpec{command.KeysFrom(1, 2, 1, command.Reads)}, Run: lcs,
			Summary: "Finds the longest common subsequence of two strings."},
	}...)
}
