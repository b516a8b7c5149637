// Package streams holds the commands on streams and their consumer groups.
package streams

import "picket/server/internal/command"

const approximateTrim = "Takes KEEPREF, DELREF and ACKED, from Redis 8.2. Trimming with ~ removes whole nodes, as in Redis, but a node of stream-node-max-bytes holds somewhat more entries."

// Commands describes the family.
func Commands() []*command.Spec {
	const (
		read  = command.ReadOnly
		write = command.Write
		grow  = command.Write | command.DenyOOM
		fast  = command.Fast
		help  = command.Loading | command.Stale
	)
	var (
		reads        = command.FirstKey(command.Reads)
		writes       = command.FirstKey(command.Writes)
		readsSecond  = []command.KeySpec{command.Key(2, command.Reads)}
		writesSecond = []command.KeySpec{command.Key(2, command.Writes)}
	)
	return command.InGroup("stream", []*command.Spec{
		{Name: "xadd", Arity: -5, Flags: grow | fast, Keys: writes, Run: xadd,
			Summary: "Appends an entry to a stream, optionally trimming it.", Differences: approximateTrim +
				" Takes IDMP and IDMPAUTO, from Redis 8.6, which a Redis replica then needs. IDMPAUTO derives other IDs than Redis does."},
		{Name: "xcfgset", Arity: -2, Flags: write | fast, Keys: writes, Run: xcfgset,
			Summary:     "Sets how long, and how many, idempotent IDs a stream remembers, and forgets those that it has.",
			Differences: "From Redis 8.6. The defaults, 100 seconds and 100 IDs a producer, are not settings."},
		{Name: "xidmprecord", Arity: 5, Flags: grow | fast, Keys: writes, Run: xidmprecord,
			Summary: "Ties an idempotent ID to an entry. It is meant for the log.", Differences: "From Redis 8.6."},
		{Name: "xdelex", Arity: -5, Flags: write | fast, Keys: writes, Run: xdelex,
			Summary: "Removes entries, with a say in what happens to groups' references to them.", Differences: "From Redis 8.2."},
		{Name: "xackdel", Arity: -6, Flags: write | fast, Keys: writes, Run: xackdel,
			Summary: "Acknowledges entries and removes them.", Differences: "From Redis 8.2."},
		{Name: "xnack", Arity: -7, Flags: write | fast, Keys: writes, Run: xnack,
			Summary: "Releases pending entries, for any consumer to claim at once.",
			Differences: "From Redis 8.8. They are claimed in order of ID, not of release. An entry that was deleted leaves the pending list. " +
				"Other servers see them as held by the consumer `__released__`."},
		{Name: "xtrim", Arity: -4, Flags: write, Keys: writes, Run: xtrim,
			Summary: "Removes a stream's oldest entries.", Differences: approximateTrim},
		{Name: "xdel", Arity: -3, Flags: write | fast, Keys: writes, Run: xdel,
			Summary: "Removes entries by ID."},
		{Name: "xsetid", Arity: -3, Flags: grow | fast, Keys: writes, Run: xsetid,
			Summary: "Sets a stream's last ID and counters."},
		{Name: "xlen", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.Inspects), Run: xlen,
			Summary: "Counts a stream's entries."},
		{Name: "xrange", Arity: -4, Flags: read, Keys: reads, Run: xrange,
			Summary: "Returns the entries between two IDs."},
		{Name: "xrevrange", Arity: -4, Flags: read, Keys: reads, Run: xrevrange,
			Summary: "Returns the entries between two IDs, newest first."},
		{Name: "xread", Arity: -4, Flags: read | command.Blocking, Run: xread,
			Keys: []command.KeySpec{command.StreamKeys(1, command.Reads)}, FindKeys: readKeys,
			Summary:     "Returns entries after given IDs in several streams, optionally waiting for some.",
			Differences: "Takes the ID +, from Redis 7.4, and MAXCOUNT and MAXSIZE, from Redis 8.10."},
		{Name: "xreadgroup", Arity: -7, Flags: write | command.Blocking, Run: xreadgroup,
			Keys: []command.KeySpec{command.StreamKeys(4, command.Reads)}, FindKeys: readKeys,
			Summary: "Delivers new or pending entries to a consumer of a group, optionally waiting for some.",
			Differences: "The group's entries-read, and the delivery counts of entries read again, reach replicas and the AOF too. " +
				"Takes MAXCOUNT and MAXSIZE, from Redis 8.10, and CLAIM, from Redis 8.4, which reads the whole pending list when some entry is idle for long enough."},
		{Name: "xack", Arity: -4, Flags: write | fast, Keys: writes, Run: xack,
			Summary: "Removes entries from a group's pending list."},
		{Name: "xpending", Arity: -3, Flags: read, Keys: reads, Run: xpending,
			Summary: "Summarizes or lists a group's pending entries."},
		{Name: "xclaim", Arity: -6, Flags: write | fast, Keys: writes, Run: xclaim,
			Summary: "Gives pending entries to another consumer."},
		{Name: "xautoclaim", Arity: -6, Flags: write | fast, Keys: writes, Run: xautoclaim,
			Summary: "Scans for entries that have been pending too long and gives them to a consumer."},

		{Name: "xgroup", Arity: -2, Summary: "Manages consumer groups.", Subcommands: []*command.Spec{
			{Name: "create", Arity: -5, Flags: grow, Keys: writesSecond, Run: createGroup,
				Summary: "Creates a consumer group."},
			{Name: "setid", Arity: -5, Flags: write, Keys: writesSecond, Run: setGroupID,
				Summary: "Sets the last ID delivered to a group."},
			{Name: "destroy", Arity: 4, Flags: write, Keys: writesSecond, Run: destroyGroup,
				Summary: "Removes a group, with its consumers and pending entries."},
			{Name: "createconsumer", Arity: 5, Flags: grow, Keys: writesSecond, Run: createConsumer,
				Summary: "Adds a consumer to a group."},
			{Name: "delconsumer", Arity: 5, Flags: write, Keys: writesSecond, Run: deleteConsumer,
				Summary: "Removes a consumer, with its pending entries."},
			{Name: "help", Arity: 2, Flags: help, Run: groupHelp, Summary: "Lists the subcommands."},
		}},
		{Name: "xinfo", Arity: -2, Summary: "Describes streams, groups and consumers.", Subcommands: []*command.Spec{
			{Name: "stream", Arity: -3, Flags: read, Keys: readsSecond, Run: streamInfo,
				Summary:     "Describes a stream.",
				Differences: "There is no radix tree: radix-tree-keys is the number of nodes of entries, and radix-tree-nodes is one more."},
			{Name: "groups", Arity: 3, Flags: read, Keys: readsSecond, Run: groupsInfo,
				Summary: "Describes a stream's groups."},
			{Name: "consumers", Arity: 4, Flags: read, Keys: readsSecond, Run: consumersInfo,
				Summary:     "Describes a group's consumers.",
				Differences: "RDB version 10 has no place for a consumer's active time, so after a load inactive equals idle."},
			{Name: "help", Arity: 2, Flags: help, Run: infoHelp, Summary: "Lists the subcommands."},
		}},
	}...)
}
