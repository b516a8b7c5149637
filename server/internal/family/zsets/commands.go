// Package zsets is the commands on sorted sets.
package zsets

import (
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
)

const (
	slowRead  = command.ReadOnly
	fastRead  = command.ReadOnly | command.Fast
	fastWrite = command.Write | command.Fast
	grow      = command.Write | command.DenyOOM
	takes     = command.Reads | command.Writes

	counts = "Takes AGGREGATE COUNT, from Redis 8.8."
)

// Commands returns the family's commands.
func Commands() []*command.Spec {
	reads, writes, updates := command.FirstKey(command.Reads), command.FirstKey(command.Writes), command.FirstKey(takes)
	waits := []command.KeySpec{command.KeysFrom(1, -2, 1, takes)}
	readsCounted := []command.KeySpec{command.CountedKeys(1, command.Reads)}
	storesCounted := []command.KeySpec{command.Key(1, command.Writes), command.CountedKeys(2, command.Reads)}
	moves := []command.KeySpec{command.Key(1, takes), command.Key(2, command.Writes)}
	return command.InGroup("sorted-set", []*command.Spec{
		{Name: "zadd", Arity: -4, Flags: grow | command.Fast, Keys: writes, Run: zadd, Summary: "Adds members to a sorted set, or changes their scores."},
		{Name: "zincrby", Arity: 4, Flags: grow | command.Fast, Keys: updates, Run: zincrby, Summary: "Adds to a member's score."},
		{Name: "zrem", Arity: -3, Flags: fastWrite, Keys: writes, Run: zrem, Summary: "Removes members, and the set with its last one."},

		{Name: "zcard", Arity: 2, Flags: fastRead, Keys: command.FirstKey(command.Inspects), Run: zcard, Summary: "Counts a sorted set's members."},
		{Name: "zscore", Arity: 3, Flags: fastRead, Keys: reads, Run: zscore, Summary: "Returns a member's score."},
		{Name: "zmscore", Arity: -3, Flags: fastRead, Keys: reads, Run: zmscore, Summary: "Returns the scores of several members."},
		{Name: "zrank", Arity: -3, Flags: fastRead, Keys: reads, Run: lowest.rank, Summary: "Returns a member's place, counted from the lowest score."},
		{Name: "zrevrank", Arity: -3, Flags: fastRead, Keys: reads, Run: highest.rank, Summary: "Returns a member's place, counted from the highest score."},
		{
			Name: "zrandmember", Arity: -2, Flags: slowRead, Keys: reads, Run: zrandmember, Summary: "Returns random members.",
			Differences: collection.RandomDifferences,
		},
		{Name: "zscan", Arity: -3, Flags: slowRead, Keys: reads, Run: zscan, Summary: "Walks a sorted set, a few members at a time.", Differences: "Takes NOSCORES, from Valkey 8.0."},

		{Name: "zrange", Arity: -4, Flags: slowRead, Keys: reads, Run: query{open: true}.reply, Summary: "Returns a range of members by rank, score or name."},
		{Name: "zrevrange", Arity: -4, Flags: slowRead, Keys: reads, Run: query{from: highest}.reply, Summary: "Returns a range by rank, highest first."},
		{Name: "zrangebyscore", Arity: -4, Flags: slowRead, Keys: reads, Run: query{by: byScore}.reply, Summary: "Returns a range by score."},
		{
			Name: "zrevrangebyscore", Arity: -4, Flags: slowRead, Keys: reads, Run: query{by: byScore, from: highest}.reply,
			Summary: "Returns a range by score, highest first.",
		},
		{Name: "zrangebylex", Arity: -4, Flags: slowRead, Keys: reads, Run: query{by: byName}.reply, Summary: "Returns a range by name."},
		{
			Name: "zrevrangebylex", Arity: -4, Flags: slowRead, Keys: reads, Run: query{by: byName, from: highest}.reply,
			Summary: "Returns a range by name, last first.",
		},
		{
			Name: "zrangestore", Arity: -5, Flags: grow, Run: zrangestore, Summary: "Stores a range of members by rank, score or name.",
			Keys: []command.KeySpec{command.Key(1, command.Writes), command.Key(2, command.Reads)},
		},
		{Name: "zcount", Arity: 4, Flags: fastRead, Keys: reads, Run: byScore.count, Summary: "Counts a range by score."},
		{Name: "zlexcount", Arity: 4, Flags: fastRead, Keys: reads, Run: byName.count, Summary: "Counts a range by name."},
		{Name: "zremrangebyrank", Arity: 4, Flags: command.Write, Keys: writes, Run: byRank.remove, Summary: "Removes a range by rank."},
		{Name: "zremrangebyscore", Arity: 4, Flags: command.Write, Keys: writes, Run: byScore.remove, Summary: "Removes a range by score."},
		{Name: "zremrangebylex", Arity: 4, Flags: command.Write, Keys: writes, Run: byName.remove, Summary: "Removes a range by name."},

		{Name: "zpopmin", Arity: -2, Flags: fastWrite, Keys: updates, Run: lowest.pop, Summary: "Removes and returns the lowest members."},
		{Name: "zpopmax", Arity: -2, Flags: fastWrite, Keys: updates, Run: highest.pop, Summary: "Removes and returns the highest members."},
		{
			Name: "bzpopmin", Arity: -3, Flags: fastWrite | command.Blocking, Keys: waits, Run: lowest.blockingPop,
			Summary: "Pops the lowest member of the first set that has one, or waits for one.",
		},
		{
			Name: "bzpopmax", Arity: -3, Flags: fastWrite | command.Blocking, Keys: waits, Run: highest.blockingPop,
			Summary: "Pops the highest member of the first set that has one, or waits for one.",
		},
		{
			Name: "zmpop", Arity: -4, Flags: command.Write, Keys: []command.KeySpec{command.CountedKeys(1, takes)}, Run: zmpop,
			Summary: "Pops members of the first set that has any.",
		},
		{
			Name: "bzmpop", Arity: -5, Flags: command.Write | command.Blocking, Keys: []command.KeySpec{command.CountedKeys(2, takes)}, Run: bzmpop,
			Summary: "Pops members of the first set that has any, or waits for some.",
		},

		{Name: "zunion", Arity: -3, Flags: slowRead, Keys: readsCounted, Run: union.reply, Summary: "Returns the members that any of the sets has.",
			Differences: counts},
		{Name: "zinter", Arity: -3, Flags: slowRead, Keys: readsCounted, Run: intersection.reply, Summary: "Returns the members that all the sets have.",
			Differences: counts},
		{Name: "zdiff", Arity: -3, Flags: slowRead, Keys: readsCounted, Run: difference.reply, Summary: "Returns the members that only the first set has."},
		{Name: "zunionstore", Arity: -4, Flags: grow, Keys: storesCounted, Run: union.store, Summary: "Stores the members that any of the sets has.",
			Differences: counts},
		{Name: "zinterstore", Arity: -4, Flags: grow, Keys: storesCounted, Run: intersection.store, Summary: "Stores the members that all the sets have.",
			Differences: counts},
		{Name: "zdiffstore", Arity: -4, Flags: grow, Keys: storesCounted, Run: difference.store, Summary: "Stores the members that only the first set has."},
		{
			Name: "zmove", Arity: -4, Flags: grow, Keys: moves, Run: zmove,
			Summary: "Moves the lowest or highest members, or a range of scores, to another set.", Differences: "From Redis 8.12.",
		},
		{
			Name: "bzmove", Arity: -5, Flags: grow | command.Blocking, Keys: moves, Run: bzmove,
			Summary: "ZMOVE that waits for a member.", Differences: "From Redis 8.12.",
		},
		{
			Name: "zmovemember", Arity: -6, Flags: grow, Keys: moves, Run: zmovemember,
			Summary: "Moves the named members to another set.", Differences: "From Redis 8.12.",
		},
		{Name: "zintercard", Arity: -3, Flags: slowRead, Keys: readsCounted, Run: zintercard, Summary: "Counts the members that all the sets have."},
	}...)
}
