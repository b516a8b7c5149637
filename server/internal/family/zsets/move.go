package zsets

import (
	"bytes"
	"math"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/table"
	"picket/server/internal/value/zset"
)

// scored is a member that points into no set.
type scored struct {
	member []byte
	score  float64
}

// chooser picks the members to move, each once.
type chooser func(source, target *zset.ZSet) []scored

// move takes members from the command's first key to its second, and logs that as ZREM and ZADD.
// It reports false, with no reply, if there is nothing to move.
func move(c *command.Call, choose chooser) (replied bool) {
	sourceKey, targetKey := c.Args[1], c.Args[2]
	from, ok := c.Write(sourceKey, keyspace.ZSet)
	if !ok || !from.Exists() {
		return !ok
	}
	to, ok := c.Write(targetKey, keyspace.ZSet)
	if !ok {
		return true
	}
	var targetScratch []byte
	source, target := zset.Open(from, &c.Scratch), zset.Open(to, &targetScratch)
	moved := choose(&source, &target)
	if len(moved) == 0 {
		return false
	}
	c.Out.Array(len(moved))
	for _, m := range moved {
		c.Out.Array(2)
		c.Out.Bulk(m.member)
		c.Out.Double(m.score)
	}
	if bytes.Equal(sourceKey, targetKey) {
		return true
	}
	for _, m := range moved {
		source.Remove(m.member)
		target.Put(m.member, m.score, zset.LimitsOf(c.Limits))
	}
	commit(c, targetKey, to, &target, "zadd")
	commit(c, sourceKey, from, &source, "zrem")
	collection.EmitEach(c, "ZREM", sourceKey, len(moved), func(e *command.Effect, i int) { e.Arg(moved[i].member) })
	collection.EmitEach(c, "ZADD", targetKey, len(moved), func(e *command.Effect, i int) { e.Float(moved[i].score).Arg(moved[i].member) })
	return true
}

// parseRun reads MIN, MAX or a range of scores, and COUNT. If ok is false, it has replied.
func parseRun(c *command.Call, where, options [][]byte) (_ chooser, ok bool) {
	s, from, count := span{by: byRank, max: bound{rank: -1}}, end(command.Is(where[0], "MAX")), int64(1)
	switch {
	case len(where) == 3:
		count = math.MaxInt64
		if s, ok = byScore.parseSpan(c, where[1], where[2]); !ok {
			return nil, false
		}
	case from == lowest && !command.Is(where[0], "MIN"):
		c.Out.Error(command.ErrSyntax)
		return nil, false
	}
	if len(options) == 2 && command.Is(options[0], "COUNT") {
		if count, ok = c.IntIn(options[1], 1, math.MaxInt64, "ERR count should be greater than 0"); !ok {
			return nil, false
		}
	} else if len(options) > 0 {
		c.Out.Error(command.ErrSyntax)
		return nil, false
	}
	return func(source, _ *zset.ZSet) (run []scored) {
		first, last := s.ranks(source, lowest)
		for member, score := range source.Range(first, last, from == highest) {
			if run = append(run, scored{bytes.Clone(member), score}); int64(len(run)) == count {
				break
			}
		}
		return run
	}, true
}

func zmove(c *command.Call) {
	options := 4
	if len(c.Args) >= 6 && command.Is(c.Args[3], "BYSCORE") {
		options = 6
	}
	if choose, ok := parseRun(c, c.Args[3:options], c.Args[options:]); ok && !move(c, choose) {
		c.Out.NullArray()
	}
}

func bzmove(c *command.Call) {
	choose, ok := parseRun(c, c.Args[3:4], c.Args[5:])
	if !ok {
		return
	}
	if millis, ok := c.TimeoutSeconds(c.Args[4]); ok && !move(c, choose) {
		wait(c, c.Args[1:2], millis)
	}
}

func zmovemember(c *command.Call) {
	args := c.Args[3:]
	onlyNew, onlyExisting := command.Is(args[0], "NX"), command.Is(args[0], "XX")
	if onlyNew || onlyExisting {
		args = args[1:]
	}
	if !command.Is(args[0], "MEMBERS") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	count := int64(len(args[2:]))
	if _, ok := c.IntIn(args[1], max(count, 1), count, "ERR The `num-members` parameter must match the number of arguments"); !ok {
		return
	}
	named := func(source, target *zset.ZSet) (chosen []scored) {
		var seen table.Table
		for _, member := range args[2:] {
			score, found := source.Score(member)
			_, taken := target.Score(member)
			if _, first := seen.Insert(member, nil); first && found && (taken && !onlyNew || !taken && !onlyExisting) {
				chosen = append(chosen, scored{member, score})
			}
		}
		return chosen
	}
	if !move(c, named) {
		c.Out.NullArray()
	}
}
