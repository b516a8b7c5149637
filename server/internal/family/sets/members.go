package sets

import (
	"math"
	"math/rand/v2"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/set"
)

// read opens a set, which may be missing. If ok is false, it has replied.
func read(c *command.Call, key []byte) (_ set.Set, ok bool) {
	v, ok := c.Read(key, keyspace.Set)
	return set.Open(v, nil), ok
}

func commit(c *command.Call, key []byte, old keyspace.Value, s *set.Set, event string) {
	collection.Edit{Key: key, Old: old, New: s.Value(), Len: s.Len()}.Commit(c, command.SetEvents, event)
}

func sadd(c *command.Call) {
	if v, ok := c.Write(c.Args[1], keyspace.Set); ok {
		c.Out.Int(add(c, c.Args[1], v, c.Args[2:]))
	}
}

func add(c *command.Call, key []byte, v keyspace.Value, members [][]byte) (added int64) {
	s, limits := set.Open(v, &c.Scratch), set.LimitsOf(c.Limits)
	s.Expect(len(members), limits)
	for _, member := range members {
		if s.Add(member, limits) {
			added++
		}
	}
	if added > 0 {
		commit(c, key, v, &s, "sadd")
	}
	return added
}

func srem(c *command.Call) {
	if v, ok := c.Write(c.Args[1], keyspace.Set); ok {
		c.Out.Int(remove(c, c.Args[1], v, c.Args[2:]))
	}
}

func remove(c *command.Call, key []byte, v keyspace.Value, members [][]byte) (removed int64) {
	s := set.Open(v, &c.Scratch)
	for _, member := range members {
		if s.Remove(member) {
			removed++
		}
	}
	if removed > 0 {
		commit(c, key, v, &s, "srem")
	}
	return removed
}

func smove(c *command.Call) {
	from, to, member := c.Args[1], c.Args[2], c.Args[3:]
	source, target := c.Modify(from), c.Modify(to)
	switch {
	case !source.Exists():
		c.Out.Int(0)
	case source.Type != keyspace.Set || target.Exists() && target.Type != keyspace.Set:
		c.Out.Error(command.ErrWrongType)
	case string(from) == string(to):
		s := set.Open(source, nil)
		collection.Flag(c, s.Has(member[0]))
	case remove(c, from, source, member) == 0:
		c.Out.Int(0)
	default:
		add(c, to, target, member)
		c.Out.Int(1)
	}
}

func spop(c *command.Call) {
	key, counted := c.Args[1], len(c.Args) > 2
	if len(c.Args) > 3 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	wanted := int64(1)
	if counted {
		var ok bool
		if wanted, ok = c.IntIn(c.Args[2], 0, math.MaxInt64, command.ErrNotPositive); !ok {
			return
		}
	}
	v, ok := c.Write(key, keyspace.Set)
	if !ok {
		return
	}
	s := set.Open(v, &c.Scratch)
	count := int(min(wanted, int64(s.Len())))
	switch {
	case counted && count == s.Len():
		replyMembers(c, &s)
		if s = set.Open(keyspace.Value{}, nil); count > 0 {
			c.Emit("DEL").Arg(key).End()
		}
	case counted:
		c.Out.Set(count)
		popRandom(c, &s, count)
	case count == 0:
		c.Out.Null()
	default:
		popRandom(c, &s, 1)
	}
	if count > 0 {
		commit(c, key, v, &s, "spop")
	}
}

func popRandom(c *command.Call, s *set.Set, count int) {
	collection.EmitEach(c, "SREM", c.Args[1], count, func(effect *command.Effect, _ int) {
		var buf [64]byte
		member := s.At(rand.IntN(s.Len()), buf[:0])
		s.Remove(member)
		effect.Arg(member)
		c.Out.Bulk(member)
	})
}

func scard(c *command.Call) {
	if s, ok := read(c, c.Args[1]); ok {
		c.Out.Int(int64(s.Len()))
	}
}

func sismember(c *command.Call) {
	if s, ok := read(c, c.Args[1]); ok {
		collection.Flag(c, s.Has(c.Args[2]))
	}
}

func smismember(c *command.Call) {
	if s, ok := read(c, c.Args[1]); ok {
		c.Out.Array(len(c.Args[2:]))
		for _, member := range c.Args[2:] {
			collection.Flag(c, s.Has(member))
		}
	}
}

func smembers(c *command.Call) {
	if s, ok := read(c, c.Args[1]); ok {
		replyMembers(c, &s)
	}
}

func replyMembers(c *command.Call, s *set.Set) {
	c.Out.Set(s.Len())
	for member := range s.All() {
		c.Out.Bulk(member)
	}
}

func srandmember(c *command.Call) {
	if len(c.Args) == 2 {
		oneRandomMember(c)
		return
	}
	picks, ok := collection.ParsePicks(c, "")
	if !ok {
		return
	}
	if s, ok := read(c, c.Args[1]); ok {
		numbered := s.Numbered()
		picks.Reply(c, s.Len(), func(i int) { c.Out.Bulk(numbered(i)) })
	}
}

func oneRandomMember(c *command.Call) {
	switch s, ok := read(c, c.Args[1]); {
	case !ok:
	case s.Len() == 0:
		c.Out.Null()
	default:
		c.Scratch = s.At(rand.IntN(s.Len()), c.Scratch[:0])
		c.Out.Bulk(c.Scratch)
	}
}

func sscan(c *command.Call) {
	scan, v, ok := collection.BeginScan(c, keyspace.Set)
	if !ok {
		return
	}
	s := set.Open(v, nil)
	next := s.Scan(scan.Cursor, scan.Count, func(member []byte) {
		if scan.Matches(member) {
			scan.Write(c, member)
		}
	})
	scan.End(c, next)
}
