package zsets

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/zset"
)

type addOptions struct {
	onlyNew, onlyExisting bool // NX, XX
	onlyHigher, onlyLower bool // GT, LT
	countUpdates          bool // CH
	increment             bool // INCR
}

// parse returns the arguments after the options.
func (o *addOptions) parse(args [][]byte) [][]byte {
	for ; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case command.Is(word, "NX"):
			o.onlyNew = true
		case command.Is(word, "XX"):
			o.onlyExisting = true
		case command.Is(word, "GT"):
			o.onlyHigher = true
		case command.Is(word, "LT"):
			o.onlyLower = true
		case command.Is(word, "CH"):
			o.countUpdates = true
		case command.Is(word, "INCR"):
			o.increment = true
		default:
			return args
		}
	}
	return nil
}

// problem returns the error for options and pairs that do not go together, if any.
func (o *addOptions) problem(pairs [][]byte) string {
	switch {
	case len(pairs) == 0 || len(pairs)%2 != 0:
		return command.ErrSyntax
	case o.onlyNew && o.onlyExisting:
		return "ERR XX and NX options at the same time are not compatible"
	case o.onlyNew && (o.onlyHigher || o.onlyLower) || o.onlyHigher && o.onlyLower:
		return "ERR GT, LT, and/or NX options at the same time are not compatible"
	case o.increment && len(pairs) > 2:
		return "ERR INCR option supports a single increment-element pair"
	}
	return ""
}

// decide returns the score that a member is to have, and whether the options allow that.
// The score is NaN if an increment adds opposite infinities.
func (o *addOptions) decide(z *zset.ZSet, member []byte, score float64) (_ float64, allowed bool) {
	if *o == (addOptions{countUpdates: o.countUpdates}) {
		return score, true // and spare the plain ZADD a look-up
	}
	old, found := z.Score(member)
	if !found {
		return score, !o.onlyExisting
	}
	if o.increment {
		score += old
	}
	refused := o.onlyNew || o.onlyHigher && score <= old || o.onlyLower && score >= old
	return score, !refused
}

func zadd(c *command.Call)    { add(c, c.Args[2:], addOptions{}) }
func zincrby(c *command.Call) { add(c, c.Args[2:], addOptions{increment: true}) }

// Add runs "ZADD key args..." on the command's key, for GEOADD.
func Add(c *command.Call, args [][]byte) { add(c, args, addOptions{}) }

func add(c *command.Call, args [][]byte, options addOptions) {
	pairs := options.parse(args)
	if problem := options.problem(pairs); problem != "" {
		c.Out.Error(problem)
		return
	}
	const usualPairs = 16
	scores := make([]float64, 0, usualPairs)
	for i := 0; i < len(pairs); i += 2 {
		score, ok := c.Float(pairs[i])
		if !ok {
			return
		}
		scores = append(scores, score)
	}
	v, ok := c.Write(c.Args[1], keyspace.ZSet)
	if !ok {
		return
	}
	z, limits := zset.Open(v, &c.Scratch), zset.LimitsOf(c.Limits)
	if options.increment {
		increment(c, v, &z, pairs[1], scores[0], options)
		return
	}

	z.Expect(len(scores), limits)
	var added, updated int64
	for i, score := range scores {
		member := pairs[2*i+1]
		if i%zset.WarmBatch == 0 {
			z.Warm(pairs[2*i+1:], 2)
		}
		if _, allowed := options.decide(&z, member, score); !allowed {
			continue
		}
		if old, existed := z.Put(member, score, limits); !existed {
			added++
		} else if old != score {
			updated++
		}
	}
	if added+updated > 0 {
		commit(c, c.Args[1], v, &z, "zadd")
	}
	if options.countUpdates {
		added += updated
	}
	c.Out.Int(added)
}

func increment(c *command.Call, v keyspace.Value, z *zset.ZSet, member []byte, by float64, options addOptions) {
	switch score, allowed := options.decide(z, member, by); {
	case !allowed:
		c.Out.Null()
	case math.IsNaN(score):
		c.Out.Error("ERR resulting score is not a number (NaN)")
	default:
		if old, existed := z.Put(member, score, zset.LimitsOf(c.Limits)); !existed || old != score {
			commit(c, c.Args[1], v, z, "zincr")
		}
		c.Out.Double(score)
	}
}
