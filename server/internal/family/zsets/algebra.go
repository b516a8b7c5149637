package zsets

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/table"
	"picket/server/internal/value/zset"
)

type operation uint8

const (
	union operation = iota
	intersection
	difference
)

// option is a set of the options that a command takes.
type option uint8

const (
	takesWeights option = 1 << iota // and AGGREGATE
	takesWithScores
	takesLimit
)

// combination is the parsed arguments of ZUNION, ZINTER, ZDIFF and their variants.
type combination struct {
	operands   []*operand
	aggregate  func(total, score float64) float64
	withScores bool
	limit      int64
}

func zeroIfNaN(f float64) float64 {
	if math.IsNaN(f) {
		return 0
	}
	return f
}

func sum(total, score float64) float64 { return zeroIfNaN(total + score) }

// least and greatest pass over a NaN, which the built-in min and max would keep.
func least(total, score float64) float64 {
	if score < total {
		return score
	}
	return total
}

func greatest(total, score float64) float64 { return -least(-total, -score) }

// parseCombination reads "numkeys key... option...". If ok is false, it has replied.
func parseCombination(c *command.Call, args [][]byte, allowed option) (_ *combination, ok bool) {
	keyCount, ok := c.Int(args[0])
	switch {
	case !ok:
		return nil, false
	case keyCount < 1:
		c.Out.Error("ERR at least 1 input key is needed for '" + c.Name + "' command")
		return nil, false
	case keyCount >= int64(len(args)):
		c.Out.Error(command.ErrSyntax)
		return nil, false
	}
	comb := &combination{aggregate: sum}
	for _, key := range args[1 : 1+keyCount] {
		v := c.Lookup(key)
		if v.Exists() && v.Type != keyspace.ZSet && v.Type != keyspace.Set {
			c.Out.Error(command.ErrWrongType)
			return nil, false
		}
		comb.operands = append(comb.operands, newOperand(v))
	}
	for options := args[1+keyCount:]; len(options) > 0 && ok; {
		options, ok = comb.parseOption(c, options[0], options[1:], allowed)
	}
	return comb, ok
}

func (comb *combination) parseOption(c *command.Call, word []byte, args [][]byte, allowed option) (rest [][]byte, ok bool) {
	switch {
	case allowed&takesWeights != 0 && len(args) >= len(comb.operands) && command.Is(word, "WEIGHTS"):
		for i, o := range comb.operands {
			if o.weight, ok = resp.ParseFloat(args[i]); !ok {
				c.Out.Error("ERR weight value is not a float")
				return nil, false
			}
		}
		return args[len(comb.operands):], true
	case allowed&takesWeights != 0 && len(args) > 0 && command.Is(word, "AGGREGATE"):
		for _, o := range comb.operands {
			o.counted = command.Is(args[0], "COUNT")
		}
		if comb.aggregate = aggregateNamed(args[0]); comb.aggregate != nil {
			return args[1:], true
		}
	case allowed&takesWithScores != 0 && command.Is(word, "WITHSCORES"):
		comb.withScores = true
		return args, true
	case allowed&takesLimit != 0 && len(args) > 0 && command.Is(word, "LIMIT"):
		comb.limit, ok = c.IntIn(args[0], 0, math.MaxInt64, "ERR LIMIT can't be negative")
		return args[1:], ok
	}
	c.Out.Error(command.ErrSyntax)
	return nil, false
}

func aggregateNamed(name []byte) func(total, score float64) float64 {
	switch {
	case command.Is(name, "SUM"), command.Is(name, "COUNT"):
		return sum
	case command.Is(name, "MIN"):
		return least
	case command.Is(name, "MAX"):
		return greatest
	}
	return nil
}

// smallestFirst bounds an intersection's work. It is also the order in which Redis
// adds scores, which decides their last digit.
func (comb *combination) smallestFirst() {
	slices.SortStableFunc(comb.operands, func(a, b *operand) int { return cmp.Compare(a.Len(), b.Len()) })
}

// inAll returns the combined score of a member of the first operand, if all the others have it.
func (comb *combination) inAll(member []byte, first float64) (total float64, found bool) {
	total = zeroIfNaN(comb.operands[0].weighted(first))
	for _, o := range comb.operands[1:] {
		score, found := o.score(member)
		if !found {
			return 0, false
		}
		total = comb.aggregate(total, o.weighted(score))
	}
	return total, true
}

// outcome collects a result in any order.
type outcome struct {
	members table.Table
	items   []outcomeItem // by member number, until they are sorted
}

type outcomeItem struct {
	score float64
	id    int
}

func (r *outcome) add(member []byte, score float64, aggregate func(total, score float64) float64) {
	if id, added := r.members.Insert(member, nil); added {
		r.items = append(r.items, outcomeItem{score, id})
	} else {
		r.items[id].score = aggregate(r.items[id].score, score)
	}
}

func (r *outcome) sort() {
	slices.SortFunc(r.items, func(a, b outcomeItem) int {
		if a.score != b.score {
			return cmp.Compare(a.score, b.score)
		}
		return bytes.Compare(r.members.Key(a.id), r.members.Key(b.id))
	})
}

func (op operation) compute(comb *combination) *outcome {
	result := new(outcome)
	switch op {
	case union:
		comb.smallestFirst()
		for _, o := range comb.operands {
			for member, score := range o.scored() {
				result.add(member, zeroIfNaN(o.weighted(score)), comb.aggregate)
			}
		}
	case intersection:
		comb.smallestFirst()
		for member, score := range comb.operands[0].scored() {
			if total, found := comb.inAll(member, score); found {
				result.add(member, total, comb.aggregate)
			}
		}
	case difference:
		excluded := collection.Excluded(comb.operands[1:], comb.operands[0].Len())
		for member, score := range comb.operands[0].scored() {
			if !excluded(member) {
				result.add(member, score, comb.aggregate)
			}
		}
	}
	result.sort()
	return result
}

func (op operation) options() option {
	if op == difference {
		return 0
	}
	return takesWeights
}

func (op operation) reply(c *command.Call) {
	comb, ok := parseCombination(c, c.Args[1:], op.options()|takesWithScores)
	if !ok {
		return
	}
	result := op.compute(comb)
	collection.OpenList(c, len(result.items), comb.withScores)
	for _, item := range result.items {
		replyMember(c, result.members.Key(item.id), item.score, comb.withScores)
	}
}

func (op operation) store(c *command.Call) {
	comb, ok := parseCombination(c, c.Args[2:], op.options())
	if !ok {
		return
	}
	result := op.compute(comb)
	z, limits := zset.Open(keyspace.Value{}, &c.Scratch), zset.LimitsOf(c.Limits)
	z.Expect(len(result.items), limits)
	for _, item := range result.items {
		z.Put(result.members.Key(item.id), item.score, limits)
	}
	collection.Replace(c, c.Args[1], z.Value(), z.Len(), command.ZSetEvents, c.Name)
	if comb.operands[0].counted && c.Changes > 0 { // older servers lack the option
		EmitStored(c, c.Args[1], &z)
	}
}

func zintercard(c *command.Call) {
	comb, ok := parseCombination(c, c.Args[1:], takesLimit)
	if !ok {
		return
	}
	comb.smallestFirst()
	var count int64
	for member, score := range comb.operands[0].scored() {
		if _, found := comb.inAll(member, score); !found {
			continue
		}
		if count++; count == comb.limit {
			break
		}
	}
	c.Out.Int(count)
}
