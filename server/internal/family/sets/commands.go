// Package sets is the commands on sets.
package sets

import (
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
)

const (
	fastRead  = command.ReadOnly | command.Fast
	fastWrite = command.Write | command.Fast
	grow      = command.Write | command.DenyOOM
)

// Commands returns the family's commands.
func Commands() []*command.Spec {
	inspects, reads, writes := command.FirstKey(command.Inspects), command.FirstKey(command.Reads), command.FirstKey(command.Writes)
	readsAll := []command.KeySpec{command.KeysFrom(1, -1, 1, command.Reads)}
	stores := []command.KeySpec{command.Key(1, command.Writes), command.KeysFrom(2, -1, 1, command.Reads)}
	counted := []command.KeySpec{command.CountedKeys(1, command.Reads)}
	return command.InGroup("set", []*command.Spec{
		{Name: "sadd", Arity: -3, Flags: grow | command.Fast, Keys: writes, Run: sadd, Summary: "Adds members to a set."},
		{Name: "srem", Arity: -3, Flags: fastWrite, Keys: writes, Run: srem, Summary: "Removes members, and the set with its last one."},
		{
			Name: "smove", Arity: 4, Flags: fastWrite, Run: smove, Summary: "Moves a member from one set to another.",
			Keys: []command.KeySpec{command.Key(1, command.Reads|command.Writes), command.Key(2, command.Writes)},
		},
		{
			Name: "spop", Arity: -2, Flags: fastWrite, Keys: command.FirstKey(command.Reads | command.Writes), Run: spop,
			Summary: "Removes and returns random members.",
		},

		{Name: "scard", Arity: 2, Flags: fastRead, Keys: inspects, Run: scard, Summary: "Counts a set's members."},
		{Name: "sismember", Arity: 3, Flags: fastRead, Keys: inspects, Run: sismember, Summary: "Tells whether a set has a member."},
		{Name: "smismember", Arity: -3, Flags: fastRead, Keys: reads, Run: smismember, Summary: "Tells which of several members a set has."},
		{Name: "smembers", Arity: 2, Flags: command.ReadOnly, Keys: reads, Run: smembers, Summary: "Returns all members."},
		{
			Name: "srandmember", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: srandmember, Summary: "Returns random members.",
			Differences: collection.RandomDifferences,
		},
		{Name: "sscan", Arity: -3, Flags: command.ReadOnly, Keys: reads, Run: sscan, Summary: "Walks a set, a few members at a time."},

		{Name: "sinter", Arity: -2, Flags: command.ReadOnly, Keys: readsAll, Run: sinter, Summary: "Returns the members that all the sets have."},
		{Name: "sunion", Arity: -2, Flags: command.ReadOnly, Keys: readsAll, Run: replying(union), Summary: "Returns the members that any of the sets has."},
		{Name: "sdiff", Arity: -2, Flags: command.ReadOnly, Keys: readsAll, Run: replying(difference), Summary: "Returns the members that only the first set has."},
		{Name: "sinterstore", Arity: -3, Flags: grow, Keys: stores, Run: storing(intersection), Summary: "Stores the members that all the sets have."},
		{Name: "sunionstore", Arity: -3, Flags: grow, Keys: stores, Run: storing(union), Summary: "Stores the members that any of the sets has."},
		{Name: "sdiffstore", Arity: -3, Flags: grow, Keys: stores, Run: storing(difference), Summary: "Stores the members that only the first set has."},
		{
			Name: "sintercard", Arity: -3, Flags: command.ReadOnly, Keys: counted, Run: operation(intersection).count,
			Summary: "Counts the members that all the sets have.",
		},
		{
			Name: "sdiffcard", Arity: -3, Flags: command.ReadOnly, Keys: counted, Run: operation(difference).count,
			Summary: "Counts the members that only the first set has.", Differences: "From Redis 8.10.",
		},
		{
			Name: "sunioncard", Arity: -3, Flags: command.ReadOnly, Keys: counted, Run: operation(distinct).count,
			Summary: "Counts the members that any of the sets has.", Differences: "From Redis 8.10. The count is exact even with APPROX.",
		},
	}...)
}
