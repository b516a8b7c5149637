// Package hashes is the commands on hashes, with per-field expiry.
package hashes

import (
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
)

const (
	fastRead  = command.ReadOnly | command.Fast
	fastWrite = command.Write | command.Fast
	fastGrow  = fastWrite | command.DenyOOM

	fromRedis74 = "From Redis 7.4."
	fromRedis8  = "From Redis 8.0."
	setsExpiry  = fromRedis74 + wayBack
	wayBack     = " Once a field has a deadline, a Redis replica, or a Redis that loads the files, must be 7.4 or later."
)

// Commands returns the family's commands.
func Commands() []*command.Spec {
	inspects, reads := command.FirstKey(command.Inspects), command.FirstKey(command.Reads)
	writes, updates := command.FirstKey(command.Writes), command.FirstKey(command.Reads|command.Writes)
	return command.InGroup("hash", []*command.Spec{
		{Name: "hset", Arity: -4, Flags: fastGrow, Keys: writes, Run: hset, Summary: "Sets fields of a hash."},
		{Name: "hmset", Arity: -4, Flags: fastGrow, Keys: writes, Run: hmset, Summary: "Sets fields of a hash, and replies OK."},
		{Name: "hsetnx", Arity: 4, Flags: fastGrow, Keys: writes, Run: hsetnx, Summary: "Sets a field unless it exists."},
		{Name: "hdel", Arity: -3, Flags: fastWrite, Keys: writes, Run: hdel, Summary: "Deletes fields, and the hash with its last one."},
		{Name: "hincrby", Arity: 4, Flags: fastGrow, Keys: updates, Run: hincrby, Summary: "Adds an integer to a field."},
		{Name: "hincrbyfloat", Arity: 4, Flags: fastGrow, Keys: updates, Run: hincrbyfloat, Summary: "Adds a decimal number to a field."},

		{Name: "hget", Arity: 3, Flags: fastRead, Keys: reads, Run: hget, Summary: "Returns a field's value."},
		{Name: "hmget", Arity: -3, Flags: fastRead, Keys: reads, Run: hmget, Summary: "Returns the values of several fields."},
		{Name: "hexists", Arity: 3, Flags: fastRead, Keys: inspects, Run: hexists, Summary: "Tells whether a field exists."},
		{Name: "hstrlen", Arity: 3, Flags: fastRead, Keys: inspects, Run: hstrlen, Summary: "Returns the length of a field's value."},
		{
			Name: "hlen", Arity: 2, Flags: fastRead, Keys: inspects, Run: hlen, Summary: "Counts a hash's fields.",
			Differences: "Never counts a field that has expired; Redis 7.4 does until it has removed the field.",
		},
		{Name: "hkeys", Arity: 2, Flags: command.ReadOnly, Keys: reads, Run: hkeys, Summary: "Returns all fields."},
		{Name: "hvals", Arity: 2, Flags: command.ReadOnly, Keys: reads, Run: hvals, Summary: "Returns all values."},
		{Name: "hgetall", Arity: 2, Flags: command.ReadOnly, Keys: reads, Run: hgetall, Summary: "Returns all fields with their values."},
		{
			Name: "hrandfield", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: hrandfield, Summary: "Returns random fields.",
			Differences: collection.RandomDifferences,
		},
		{
			Name: "hscan", Arity: -3, Flags: command.ReadOnly, Keys: reads, Run: hscan, Summary: "Walks a hash, a few fields at a time.",
			Differences: "Takes NOVALUES, from Redis 7.4.",
		},

		{
			Name: "hexpire", Arity: -6, Flags: fastGrow, Keys: writes, Run: secondsLeft.set,
			Summary: "Makes fields expire in some seconds.", Differences: setsExpiry,
		},
		{
			Name: "hpexpire", Arity: -6, Flags: fastGrow, Keys: writes, Run: millisLeft.set,
			Summary: "Makes fields expire in some milliseconds.", Differences: setsExpiry,
		},
		{
			Name: "hexpireat", Arity: -6, Flags: fastGrow, Keys: writes, Run: unixSeconds.set,
			Summary: "Makes fields expire at a Unix time in seconds.", Differences: setsExpiry,
		},
		{
			Name: "hpexpireat", Arity: -6, Flags: fastGrow, Keys: writes, Run: unixMillis.set,
			Summary: "Makes fields expire at a Unix time in milliseconds.", Differences: setsExpiry,
		},
		{
			Name: "hsetex", Arity: -6, Flags: fastGrow, Keys: writes, Run: hsetex,
			Summary: "Sets fields, optionally on a condition and with a deadline.", Differences: "From Redis 8.0, with Valkey's NX and XX." + wayBack,
		},
		{
			Name: "hgetex", Arity: -5, Flags: fastWrite, Keys: updates, Run: hgetex,
			Summary: "Returns the values of fields, and sets or removes their deadlines.", Differences: fromRedis8 + wayBack,
		},
		{
			Name: "hgetdel", Arity: -5, Flags: fastWrite, Keys: updates, Run: hgetdel,
			Summary: "Returns the values of fields, and deletes them.", Differences: fromRedis8,
		},
		{
			Name: "hpersist", Arity: -5, Flags: fastWrite, Keys: writes, Run: hpersist,
			Summary: "Removes the deadlines of fields.", Differences: fromRedis74,
		},
		{
			Name: "httl", Arity: -5, Flags: fastRead, Keys: reads, Run: secondsLeft.get,
			Summary: "Returns the seconds that fields have left.", Differences: fromRedis74,
		},
		{
			Name: "hpttl", Arity: -5, Flags: fastRead, Keys: reads, Run: millisLeft.get,
			Summary: "Returns the milliseconds that fields have left.", Differences: fromRedis74,
		},
		{
			Name: "hexpiretime", Arity: -5, Flags: fastRead, Keys: reads, Run: unixSeconds.get,
			Summary: "Returns the deadlines of fields, in Unix seconds.", Differences: fromRedis74,
		},
		{
			Name: "hpexpiretime", Arity: -5, Flags: fastRead, Keys: reads, Run: unixMillis.get,
			Summary: "Returns the deadlines of fields, in Unix milliseconds.", Differences: fromRedis74,
		},
	}...)
}
