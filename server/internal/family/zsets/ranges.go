package zsets

import (
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/zset"
)

// noLimit is the count of a query without LIMIT. Any negative count means all.
const noLimit = -1

// query is a ZRANGE, or one of the older commands that fix its measure and direction.
type query struct {
	by   measure
	from end
	// open allows BYSCORE, BYLEX and REV.
	open  bool
	store bool

	withScores    bool
	offset, count int64
}

func (q *query) parseOptions(c *command.Call, args [][]byte) (ok bool) {
	q.count = noLimit
	for ; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case !q.store && command.Is(word, "WITHSCORES"):
			q.withScores = true
		case len(args) > 2 && command.Is(word, "LIMIT"):
			if q.offset, ok = c.Int(args[1]); !ok {
				return false
			}
			if q.count, ok = c.Int(args[2]); !ok {
				return false
			}
			args = args[2:]
		case q.open && q.from == lowest && command.Is(word, "REV"):
			q.from = highest
		case q.open && q.by == byRank && command.Is(word, "BYSCORE"):
			q.by = byScore
		case q.open && q.by == byRank && command.Is(word, "BYLEX"):
			q.by = byName
		default:
			c.Out.Error(command.ErrSyntax)
			return false
		}
	}
	switch {
	case q.by == byRank && q.count != noLimit:
		c.Out.Error("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.by == byName && q.withScores:
		c.Out.Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")
	default:
		return true
	}
	return false
}

// run reads "key start stop option..." and finds the ranks [from, to). If ok is false, it has replied.
func (q *query) run(c *command.Call, args [][]byte) (z zset.ZSet, from, to int, ok bool) {
	if !q.parseOptions(c, args[3:]) {
		return z, 0, 0, false
	}
	minArg, maxArg := args[1], args[2]
	if q.from == highest && q.by != byRank {
		minArg, maxArg = maxArg, minArg
	}
	s, ok := q.by.parseSpan(c, minArg, maxArg)
	if !ok {
		return z, 0, 0, false
	}
	if z, ok = Read(c, args[0]); !ok {
		return z, 0, 0, false
	}
	if from, to = s.ranks(&z, q.from); q.by != byRank {
		from, to = q.limit(from, to)
	}
	return z, from, to, true
}

func (q *query) limit(from, to int) (int, int) {
	count := int64(to-from) - q.offset
	if q.offset < 0 || count <= 0 {
		return 0, 0
	}
	if q.count >= 0 {
		count = min(count, q.count)
	}
	if q.from == highest {
		to -= int(q.offset)
		return to - int(count), to
	}
	from += int(q.offset)
	return from, from + int(count)
}

func (q query) reply(c *command.Call) {
	z, from, to, ok := q.run(c, c.Args[1:])
	if !ok {
		return
	}
	collection.OpenList(c, to-from, q.withScores)
	for member, score := range z.Range(from, to, q.from == highest) {
		replyMember(c, member, score, q.withScores)
	}
}

func zrangestore(c *command.Call) {
	q := query{open: true, store: true}
	z, from, to, ok := q.run(c, c.Args[2:])
	if !ok {
		return
	}
	result, limits := zset.Open(keyspace.Value{}, &c.Scratch), zset.LimitsOf(c.Limits)
	result.Expect(to-from, limits)
	for member, score := range z.Range(from, to, false) {
		result.Put(member, score, limits)
	}
	undefined := q.by == byName && mixedScores(&z) // asked now, since the result may replace z
	collection.Replace(c, c.Args[1], result.Value(), result.Len(), command.ZSetEvents, c.Name)
	if undefined && c.Changes > 0 {
		EmitStored(c, c.Args[1], &result)
	}
}

// mixedScores reports whether a range by name has no defined result, so that a
// replica, which may hold the set in another form, must be sent ours.
func mixedScores(z *zset.ZSet) bool {
	for _, first := range z.All() {
		return z.CountBelow(first, true) < z.Len()
	}
	return false
}

// EmitStored logs that key now holds z, for a command whose result a replica might not reproduce.
func EmitStored(c *command.Call, key []byte, z *zset.ZSet) {
	c.Emit("DEL").Arg(key).End()
	numbered := z.Numbered()
	collection.EmitEach(c, "ZADD", key, z.Len(), func(effect *command.Effect, i int) {
		member, score := numbered(i)
		effect.Float(score).Arg(member)
	})
}

// count is ZCOUNT and ZLEXCOUNT.
func (by measure) count(c *command.Call) {
	s, ok := by.parseSpan(c, c.Args[2], c.Args[3])
	if !ok {
		return
	}
	if z, ok := Read(c, c.Args[1]); ok {
		from, to := s.ranks(&z, lowest)
		c.Out.Int(int64(to - from))
	}
}

// remove is the ZREMRANGEBY commands.
func (by measure) remove(c *command.Call) {
	key := c.Args[1]
	s, ok := by.parseSpan(c, c.Args[2], c.Args[3])
	if !ok {
		return
	}
	v, ok := c.Write(key, keyspace.ZSet)
	if !ok {
		return
	}
	z := zset.Open(v, &c.Scratch)
	from, to := s.ranks(&z, lowest)
	if from < to {
		if by == byName && mixedScores(&z) {
			c.Emit("ZREMRANGEBYRANK").Arg(key).Int(int64(from)).Int(int64(to - 1)).End()
		}
		z.RemoveRange(from, to)
		commit(c, key, v, &z, c.Name)
	}
	c.Out.Int(int64(to - from))
}
