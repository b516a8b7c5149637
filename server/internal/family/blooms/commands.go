// Package blooms is the commands on Bloom filters.
package blooms

import "picket/server/internal/command"

// Commands returns the family's commands.
func Commands() []*command.Spec {
	const (
		read  = command.ReadOnly
		grow  = command.Write | command.DenyOOM
		fast  = command.Fast
		fixed = "A filter that it creates has capacity 100, error rate 0.01 and expansion 2, which no setting changes."
	)
	reads, updates := command.FirstKey(command.Reads), command.FirstKey(command.Reads|command.Writes)
	return command.InGroup("bf", []*command.Spec{
		{Name: "bf.reserve", Arity: -4, Flags: grow | fast, Keys: updates, Run: reserve,
			Summary:     "Creates an empty Bloom filter for an error rate and a capacity.",
			Differences: "A filter is refused, and stops growing, at 2 GB or where it would not fit into maxmemory."},
		{Name: "bf.add", Arity: 3, Flags: grow, Keys: updates, Run: add, Summary: "Adds an item, and tells whether it is new.", Differences: fixed},
		{Name: "bf.madd", Arity: -3, Flags: grow, Keys: updates, Run: madd, Summary: "Adds several items.", Differences: fixed},
		{Name: "bf.insert", Arity: -4, Flags: grow, Keys: updates, Run: insert, Summary: "Adds items, to a filter that it creates with the given settings if need be."},
		{Name: "bf.exists", Arity: 3, Flags: read, Keys: reads, Run: exists, Summary: "Tells whether an item may have been added."},
		{Name: "bf.mexists", Arity: -3, Flags: read, Keys: reads, Run: mexists, Summary: "Tells that for several items."},
		{Name: "bf.card", Arity: 2, Flags: read | fast, Keys: reads, Run: card, Summary: "Counts the items that were added and found new."},
		{Name: "bf.info", Arity: -2, Flags: read | fast, Keys: reads, Run: info, Summary: "Describes a filter."},
		{Name: "bf.scandump", Arity: 3, Flags: read, Keys: reads, Run: scanDump, Summary: "Returns a filter a chunk at a time.",
			Differences: "It is a read, so replicas serve it. A chunk has at most 1 MB."},
		{Name: "bf.loadchunk", Arity: 4, Flags: grow, Keys: updates, Run: loadChunk, Summary: "Restores a chunk from BF.SCANDUMP."},
	}...)
}
