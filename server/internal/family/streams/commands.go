// Package streams holds the commands on streams and their consumer groups.
package streams

import "picket/server/internal/command"

const approximateTrim = "Trimming with ~ removes whole nodes, as in Redis, but a node of stream-node-max-bytes holds somewhat more entries."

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
			Summary: "Appends an entry to a stream, optionally trimming it.", Differences: approximateTrim},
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
			Summary: "Returns entries after given IDs in several streams, optionally waiting for some."},
		{Name: "xreadgroup", Arity: -7, Flags: write | command.Blocking, Run: xreadgroup,
			Keys: []command.KeySpec{command.StreamKeys(4, command.Reads)}, FindKeys: readKeys,
			Summary:     "Delivers new or pending entries to a consumer of a group, optionally waiting for some.",
			Differences: "The group's entries-read, and the delivery counts of entries read again, reach replicas and the AOF too."},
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
