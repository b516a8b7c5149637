package zsets

import (
	"math/rand/v2"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/zset"
)

// end is the end of a set that a command starts from.
type end bool

const (
	lowest  end = false
	highest end = true
)

// Read opens a sorted set, which may be missing. If ok is false, it has replied.
func Read(c *command.Call, key []byte) (_ zset.ZSet, ok bool) {
	v, ok := c.Read(key, keyspace.ZSet)
	return zset.Open(v, nil), ok
}

func commit(c *command.Call, key []byte, old keyspace.Value, z *zset.ZSet, event string) {
	collection.Edit{Key: key, Old: old, New: z.Value(), Len: z.Len()}.Commit(c, command.ZSetEvents, event)
}

// replyMember writes one item of a collection.OpenList.
func replyMember(c *command.Call, member []byte, score float64, withScores bool) {
	collection.OpenItem(c, withScores)
	c.Out.Bulk(member)
	if withScores {
		c.Out.Double(score)
	}
}

func zrem(c *command.Call) {
	v, ok := c.Write(c.Args[1], keyspace.ZSet)
	if !ok {
		return
	}
	z := zset.Open(v, &c.Scratch)
	var removed int64
	for _, member := range c.Args[2:] {
		if z.Remove(member) {
			removed++
		}
	}
	if removed > 0 {
		commit(c, c.Args[1], v, &z, "zrem")
	}
	c.Out.Int(removed)
}

func zcard(c *command.Call) {
	if z, ok := Read(c, c.Args[1]); ok {
		c.Out.Int(int64(z.Len()))
	}
}

func replyScore(c *command.Call, z *zset.ZSet, member []byte) {
	if score, found := z.Score(member); found {
		c.Out.Double(score)
	} else {
		c.Out.Null()
	}
}

func zscore(c *command.Call) {
	if z, ok := Read(c, c.Args[1]); ok {
		replyScore(c, &z, c.Args[2])
	}
}

func zmscore(c *command.Call) {
	if z, ok := Read(c, c.Args[1]); ok {
		c.Out.Array(len(c.Args[2:]))
		for _, member := range c.Args[2:] {
			replyScore(c, &z, member)
		}
	}
}

// rank is ZRANK and ZREVRANK.
func (from end) rank(c *command.Call) {
	withScore := len(c.Args) == 4
	if len(c.Args) > 4 {
		c.WrongArity()
		return
	}
	if withScore && !command.Is(c.Args[3], "WITHSCORE") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	z, ok := Read(c, c.Args[1])
	if !ok {
		return
	}
	rank, score, found := z.Rank(c.Args[2])
	if from == highest {
		rank = z.Len() - 1 - rank
	}
	switch {
	case found && withScore:
		c.Out.Array(2)
		c.Out.Int(int64(rank))
		c.Out.Double(score)
	case found:
		c.Out.Int(int64(rank))
	case withScore:
		c.Out.NullArray()
	default:
		c.Out.Null()
	}
}

func zrandmember(c *command.Call) {
	if len(c.Args) == 2 {
		oneRandomMember(c)
		return
	}
	picks, ok := collection.ParsePicks(c, "WITHSCORES")
	if !ok {
		return
	}
	z, ok := Read(c, c.Args[1])
	if !ok {
		return
	}
	numbered := z.Numbered()
	picks.Reply(c, z.Len(), func(i int) {
		member, score := numbered(i)
		c.Out.Bulk(member)
		if picks.Pairs {
			c.Out.Double(score)
		}
	})
}

func oneRandomMember(c *command.Call) {
	switch z, ok := Read(c, c.Args[1]); {
	case !ok:
	case z.Len() == 0:
		c.Out.Null()
	default:
		member, _ := z.Numbered()(rand.IntN(z.Len()))
		c.Out.Bulk(member)
	}
}

func zscan(c *command.Call) {
	scan, v, ok := collection.BeginScan(c, keyspace.ZSet)
	if !ok {
		return
	}
	z := zset.Open(v, nil)
	next := z.Scan(scan.Cursor, scan.Count, func(member []byte, score float64) {
		if scan.Matches(member) {
			var buf [32]byte
			if scan.Write(c, member); !scan.NoValues {
				scan.Write(c, resp.AppendFloat(buf[:0], score))
			}
		}
	})
	scan.End(c, next)
}
