// Package lists holds the commands on lists.
package lists

import (
	"picket/server/internal/command"
	"picket/server/internal/value/list"
)

// Commands describes the family.
func Commands() []*command.Spec {
	const (
		read     = command.ReadOnly
		write    = command.Write
		grow     = command.Write | command.DenyOOM
		fast     = command.Fast
		blocking = command.Blocking
		take     = command.Reads | command.Writes
	)
	var (
		reads    = command.FirstKey(command.Reads)
		writes   = command.FirstKey(command.Writes)
		takes    = command.FirstKey(take)
		takesAny = []command.KeySpec{command.KeysFrom(1, -2, 1, take)}
		moves    = []command.KeySpec{command.Key(1, take), command.Key(2, command.Writes)}
	)
	return command.InGroup("list", []*command.Spec{
		{Name: "lpush", Arity: -3, Flags: grow | fast, Keys: writes, Run: push(list.Head, true),
			Summary: "Adds elements at the head of a list."},
		{Name: "rpush", Arity: -3, Flags: grow | fast, Keys: writes, Run: push(list.Tail, true),
			Summary: "Adds elements at the tail of a list."},
		{Name: "lpushx", Arity: -3, Flags: grow | fast, Keys: writes, Run: push(list.Head, false),
			Summary: "Adds elements at the head of a list that exists."},
		{Name: "rpushx", Arity: -3, Flags: grow | fast, Keys: writes, Run: push(list.Tail, false),
			Summary: "Adds elements at the tail of a list that exists."},
		{Name: "lpop", Arity: -2, Flags: write | fast, Keys: takes, Run: pop(list.Head),
			Summary: "Removes and returns the first elements of a list."},
		{Name: "rpop", Arity: -2, Flags: write | fast, Keys: takes, Run: pop(list.Tail),
			Summary: "Removes and returns the last elements of a list."},
		{Name: "lmpop", Arity: -4, Flags: write, Keys: []command.KeySpec{command.CountedKeys(1, take)}, Run: lmpop,
			Summary: "Pops elements from the first of several lists that has any."},
		{Name: "lmove", Arity: 5, Flags: grow, Keys: moves, Run: lmove,
			Summary: "Moves an element from an end of one list to an end of another."},
		{Name: "lmovem", Arity: -5, Flags: grow, Keys: moves, Run: lmovem,
			Summary: "Moves several elements from an end of one list to an end of another.", Differences: "From Redis 8.10."},
		{Name: "blmovem", Arity: -6, Flags: grow | blocking, Keys: moves, Run: blmovem,
			Summary: "LMOVEM that waits for the elements.", Differences: "From Redis 8.10."},
		{Name: "rpoplpush", Arity: 3, Flags: grow, Keys: moves, Run: rpoplpush,
			Summary: "Moves the last element of one list to the head of another."},

		{Name: "blpop", Arity: -3, Flags: write | blocking, Keys: takesAny, Run: blockingPop(list.Head),
			Summary: "Pops the first element of any of several lists, waiting for one."},
		{Name: "brpop", Arity: -3, Flags: write | blocking, Keys: takesAny, Run: blockingPop(list.Tail),
			Summary: "Pops the last element of any of several lists, waiting for one."},
		{Name: "blmpop", Arity: -5, Flags: write | blocking, Keys: []command.KeySpec{command.CountedKeys(2, take)}, Run: blmpop,
			Summary: "LMPOP that waits for an element."},
		{Name: "blmove", Arity: 6, Flags: grow | blocking, Keys: moves, Run: blmove,
			Summary: "LMOVE that waits for an element."},
		{Name: "brpoplpush", Arity: 4, Flags: grow | blocking, Keys: moves, Run: brpoplpush,
			Summary: "RPOPLPUSH that waits for an element."},

		{Name: "llen", Arity: 2, Flags: read | fast, Keys: command.FirstKey(command.Inspects), Run: llen,
			Summary: "Returns the length of a list."},
		{Name: "lindex", Arity: 3, Flags: read, Keys: reads, Run: lindex,
			Summary: "Returns the element at an index."},
		{Name: "lrange", Arity: 4, Flags: read, Keys: reads, Run: lrange,
			Summary: "Returns the elements between two indexes."},
		{Name: "lpos", Arity: -3, Flags: read, Keys: reads, Run: lpos,
			Summary: "Finds the indexes of an element."},
		{Name: "lset", Arity: 4, Flags: grow, Keys: writes, Run: lset,
			Summary: "Replaces the element at an index."},
		{Name: "linsert", Arity: 5, Flags: grow, Keys: writes, Run: linsert,
			Summary: "Inserts an element before or after another."},
		{Name: "lrem", Arity: 4, Flags: write, Keys: writes, Run: lrem,
			Summary: "Removes elements that equal a given one."},
		{Name: "ltrim", Arity: 4, Flags: write, Keys: writes, Run: ltrim,
			Summary: "Keeps only the elements between two indexes."},
	}...)
}
