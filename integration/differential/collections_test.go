package differential

import (
	"slices"
	"strconv"
	"strings"

	"picket/internal/resp"
)

var _ = pool("score", "0", "-0", "1", "1", "2", "3", "-1", "1.5", "-2.25", "0.1", "1e10", "8388608", "1e308", "inf", "-inf", "+inf")
var _ = pool("scorebound", "0", "1", "(1", "2", "(2", "3", "-1", "1.5", "(1.5", "1e10", "-inf", "+inf", "(inf", "(-inf", "(")
var _ = pool("namebound", "-", "+", "-", "+", "[a", "(a", "[c", "(c", "[e", "(f", "[", "(", "[1", "[z")
var _ = pool("weight", "0", "1", "2", "-1", "0.5", "0.1", "inf", "-inf")
var _ = pool("fieldstep", "1", "-1", "5", "9223372036854775807", "-9223372036854775808")
var _ = pool("fieldfloat", "1", "-1", "0.1", "2.5", "1e3", "-1e-3", "inf")
var _ = pool("setint", "0", "1", "2", "3", "-7", "300", "32768", "70000", "-2147483649", "9223372036854775807")

var _ = excuse("Redis 7.0 lacks it; the specs of the hashes package cover it",
	"hexpire", "hpexpire", "hexpireat", "hpexpireat", "hpersist", "httl", "hpttl", "hexpiretime", "hpexpiretime")

// many makes a command long enough to leave the packed form.
func many(start, item string) func(*generator) []string {
	return func(g *generator) []string {
		args := g.expand(start)
		for range g.IntN(200) {
			args = append(args, g.expand(item)...)
		}
		return args
	}
}

// scanned keeps the elements of a scan that ended in one call.
func scanned(group int) func(got, want resp.Value) bool {
	return func(got, want resp.Value) bool {
		if got.Items[0].Text != "0" || want.Items[0].Text != "0" {
			return true
		}
		return same(sortGroups(got.Items[1], group), sortGroups(want.Items[1], group))
	}
}

// partialScan is true of a scan whose result depends on the order of a table.
func partialScan(args []string) bool {
	if len(args) < 3 {
		return false
	}
	cursor, err := strconv.ParseFloat(strings.TrimSpace(args[2]), 64)
	return err == nil && cursor != 0
}

// endlessRepeats is true of a count that Redis would try to honour until its memory ran out.
func endlessRepeats(args []string) bool {
	return slices.Contains(args, "-9223372036854775807")
}

var _ = register(family{Name: "hashes", Config: []string{"hash-max-listpack-entries", "3"}, Forms: []form{
	{Syntax: "(HSET|HSET|HMSET) <key:hash> (<member> <value>)...", Weight: 4},
	{Syntax: "HSET", Generate: many("HSET <key:hash>", "<int:0:900> <int:0:9>")},
	{Syntax: "HSETNX <key:hash> <member> <value>"},
	{Syntax: "HDEL <key:hash> <member>...", Weight: 3},
	{Syntax: "HINCRBY <key:hash> <member> <fieldstep>", Weight: 2},
	{Syntax: "HINCRBYFLOAT <key:hash> <member> <fieldfloat>", Weight: 2},
	{Syntax: "(HGET|HEXISTS|HSTRLEN) <key:hash> <member>", Weight: 3},
	{Syntax: "HMGET <key:hash> <member>..."},
	{Syntax: "(HLEN|HLEN|DEL) <key:hash>", Weight: 2},
	{Syntax: "(HKEYS|HVALS) <key:hash>", Normalize: unordered},
	{Syntax: "HGETALL <key:hash>", Normalize: unorderedPairs},
	{Syntax: "HRANDFIELD <key:hash> [<index> [WITHVALUES]]", Normalize: shape, Skip: endlessRepeats, Weight: 2},
	{Syntax: "HSCAN <key:hash> 0 [MATCH <glob>] [COUNT 1000]", Same: scanned(2), Skip: partialScan},
}})

func removePopped(args []string, got resp.Value) []string {
	if got.Kind == resp.Bulk {
		return []string{"SREM", args[1], got.Text}
	}
	if len(got.Items) == 0 {
		return nil
	}
	return append([]string{"SREM", args[1]}, got.Texts()...)
}

var _ = register(family{Name: "sets", Config: []string{"set-max-intset-entries", "3"}, Forms: []form{
	{Syntax: "SADD <key:set> <member>...", Weight: 2},
	{Syntax: "SADD <key:set> <setint>...", Weight: 3},
	{Syntax: "SADD", Generate: many("SADD <key:set>", "<int:0:900>")},
	{Syntax: "SREM <key:set> (<member>|<setint>)...", Weight: 2},
	{Syntax: "SMOVE <key:set> <key:set> (<member>|<setint>)", Weight: 2},
	{Syntax: "SPOP <key:set> [<count>]", Mirror: removePopped, Weight: 2},
	{Syntax: "SPOP <key:set> (0|100000)", Normalize: unordered, Intact: true},
	{Syntax: "(SCARD|SCARD|DEL) <key:set>"},
	{Syntax: "SISMEMBER <key:set> (<member>|<setint>)"},
	{Syntax: "SMISMEMBER <key:set> (<member>|<setint>)..."},
	{Syntax: "SMEMBERS <key:set>", Normalize: unordered},
	{Syntax: "SRANDMEMBER <key:set> [<index>]", Normalize: shape, Skip: endlessRepeats},
	{Syntax: "SSCAN <key:set> 0 [MATCH <glob>] [COUNT 1000]", Same: scanned(1), Skip: partialScan},
	{Syntax: "(SINTER|SUNION|SDIFF) <key:set>...", Normalize: unordered, Weight: 3},
	{Syntax: "(SINTERSTORE|SUNIONSTORE|SDIFFSTORE) <key:set> <key:set>...", Weight: 2},
	{Syntax: "SINTERCARD <keys:set> [LIMIT <count>]"},
}})

// combining generates a ZUNION or the like, with a weight for each key.
func combining(start, end string) func(*generator) []string {
	return func(g *generator) []string {
		count := 1 + g.IntN(3)
		syntax := start + " " + strconv.Itoa(count) + strings.Repeat(" (<key:zset>|<key:zset>|<key:set>)", count)
		return g.expand(syntax + " [WEIGHTS" + strings.Repeat(" <weight>", count) + "] [AGGREGATE (SUM|MIN|MAX)] " + end)
	}
}

var _ = register(family{Name: "sorted sets", Config: []string{"zset-max-listpack-entries", "3"}, Forms: []form{
	{Syntax: "ZADD <key:zset> (<score> <member>)...", Weight: 8},
	{Syntax: "ZADD <key:zset> [NX|XX] [GT|LT] [CH] (<score> <member>)...", Weight: 3},
	{Syntax: "ZADD <key:zset> [NX|XX] [GT|LT] INCR <score> <member>", Weight: 2},
	{Syntax: "ZADD", Generate: many("ZADD <key:zset>", "<int:-2:9> <int:0:900>")},
	{Syntax: "SADD <key:set> <member>..."},
	{Syntax: "ZINCRBY <key:zset> <score> <member>"},
	{Syntax: "(ZREM|ZMSCORE) <key:zset> <member>...", Weight: 2},
	{Syntax: "ZCARD <key:zset>"},
	{Syntax: "(ZSCORE|ZRANK|ZREVRANK) <key:zset> <member>", Weight: 3},
	{Syntax: "ZRANDMEMBER <key:zset> [<index> [WITHSCORES]]", Normalize: shape, Skip: endlessRepeats},
	{Syntax: "ZSCAN <key:zset> 0 [MATCH <glob>] [COUNT 1000]", Same: scanned(2), Skip: partialScan},
	{Syntax: "ZRANGE <key:zset> <index> <index> [REV] [WITHSCORES]", Weight: 2},
	{Syntax: "ZREVRANGE <key:zset> <index> <index> [WITHSCORES]"},
	{Syntax: "ZRANGE <key:zset> <scorebound> <scorebound> BYSCORE [REV] [LIMIT <index> <index>] [WITHSCORES]", Weight: 3},
	{Syntax: "(ZRANGEBYSCORE|ZREVRANGEBYSCORE) <key:zset> <scorebound> <scorebound> [WITHSCORES] [LIMIT <index> <index>]", Weight: 3},
	{Syntax: "ZRANGESTORE <key:zset> <key:zset> (<index> <index> [REV] | <scorebound> <scorebound> BYSCORE [REV] [LIMIT <index> <index>])"},
	{Syntax: "(ZCOUNT|ZCOUNT|ZREMRANGEBYSCORE) <key:zset> <scorebound> <scorebound>", Weight: 2},
	{Syntax: "ZREMRANGEBYRANK <key:zset> <index> <index>"},
	{Syntax: "(ZPOPMIN|ZPOPMAX) <key:zset> [<count>]", Weight: 2},
	{Syntax: "(BZPOPMIN|BZPOPMAX) <key:zset>... (0|0.5)"},
	{Syntax: "(ZMPOP|BZMPOP 0.5) <keys:zset> (MIN|MAX) [COUNT <count>]", Weight: 2},
	{Syntax: "ZUNION", Generate: combining("(ZUNION|ZINTER)", "[WITHSCORES]"), Weight: 3},
	{Syntax: "ZUNIONSTORE", Generate: combining("(ZUNIONSTORE|ZINTERSTORE) <key:zset>", ""), Weight: 2},
	{Syntax: "ZDIFF <keys:zset> [WITHSCORES]"},
	{Syntax: "ZDIFFSTORE <key:zset> <keys:zset>"},
	{Syntax: "ZINTERCARD <keys:zset> [LIMIT <count>]"},
}})

// mixedScores is true of a command on a key whose scores differ, where a range by name has no defined result.
func mixedScores(args []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "zset") })
}

var _ = register(family{Name: "sorted sets by name", Isolated: true, Config: []string{"zset-max-listpack-entries", "3"}, Forms: []form{
	{Syntax: "ZADD <key:names> (0 <member>)...", Intact: true, Weight: 4},
	{Syntax: "ZADD", Generate: many("ZADD <key:names> 0 a", "0 <int:0:900>"), Intact: true},
	{Syntax: "ZRANGE <key:names> <namebound> <namebound> BYLEX [REV] [LIMIT <index> <index>]", Skip: mixedScores, Weight: 2},
	{Syntax: "(ZRANGEBYLEX|ZREVRANGEBYLEX) <key:names> <namebound> <namebound> [LIMIT <index> <index>]", Skip: mixedScores, Weight: 2},
	{Syntax: "ZRANGESTORE <key:names> <key:names> <namebound> <namebound> BYLEX [REV] [LIMIT <index> <index>]", Skip: mixedScores},
	{Syntax: "(ZLEXCOUNT|ZREMRANGEBYLEX) <key:names> <namebound> <namebound>", Skip: mixedScores, Weight: 2},
}})

var _ = pool("sortable", "1", "2", "3", "10", "-1", "2.5", "1e1")
var _ = pool("sortpattern", "#", "w*", "w*", "h*->f", "h*->", "none", "string*", "hash*->a", "list*")

// orderOfASet is true of a SORT whose result may follow the order in which a set keeps its members.
func orderOfASet(args []string) bool {
	has := func(word string) bool {
		return slices.ContainsFunc(args, func(arg string) bool { return strings.EqualFold(arg, word) })
	}
	if len(args) < 2 || !has("BY") {
		return false
	}
	patterned := slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, "*") })
	by := args[min(slices.IndexFunc(args, func(arg string) bool { return strings.EqualFold(arg, "BY") })+1, len(args)-1)]
	unordered := strings.HasPrefix(strings.TrimPrefix(args[1], homeTag), "set") && !has("STORE") && !strings.Contains(by, "*")
	// Ties between equal texts stay in the source's order, unless LIMIT makes Redis sort otherwise.
	ties := has("ALPHA") && patterned && (has("LIMIT") || !strings.HasPrefix(strings.TrimPrefix(args[1], homeTag), "list"))
	return unordered || ties
}

const sortOptions = "(<key:list>|<key:set>|<key:zset>) [BY <sortpattern>] [LIMIT <index> <index>] [(GET <sortpattern>)...] [ASC|DESC] [ALPHA]"

var _ = register(family{Name: "sort", Isolated: true, Forms: []form{
	{Syntax: "(RPUSH list2|RPUSH list3|SADD set2|SADD set3) <sortable>...", Intact: true, Weight: 2},
	{Syntax: "ZADD (zset2|zset3) (<int:0:5> <sortable>)...", Intact: true},
	{Syntax: "SET (w1|w2|w3|w10|wa) (<sortable>|<sortable>|<sortable>|x)", Intact: true},
	{Syntax: "HSET (h1|h2|h3|h10|ha) f <sortable>", Intact: true},
	{Syntax: "SORT " + sortOptions, Skip: orderOfASet, Weight: 4},
	{Syntax: "SORT " + sortOptions + " STORE (sorted1|sorted2)", Skip: orderOfASet, Weight: 2},
	{Syntax: "SORT_RO " + sortOptions, Skip: orderOfASet, Weight: 2},
}})

// unsignedZeros turns each -0 into 0. Only the large form of a sorted set keeps that sign,
// in Redis too, and a reload or a replica may choose the other form.
func unsignedZeros(v resp.Value) resp.Value {
	if v.Text == "-0" {
		v.Text = "0"
	}
	v.Items = slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = unsignedZeros(item)
	}
	return v
}

var _ = except(exception{
	Name: "a long ZADD or ZRANGESTORE starts in the large form, which keeps the sign of a zero",
	Applies: func(args []string, got, want resp.Value) bool {
		if is(args, "ZSCAN") && got.Kind == resp.Array && want.Kind == resp.Array {
			return scanned(2)(unsignedZeros(got), unsignedZeros(want))
		}
		return strings.HasPrefix(strings.TrimPrefix(strings.ToUpper(args[0]), "B"), "Z") && same(unsignedZeros(got), unsignedZeros(want))
	},
})

var _ = except(exception{Name: "a write that names more elements than fit, repeats included, goes to the large form", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "OBJECT ENCODING") && (got.Text == "hashtable" || got.Text == "skiplist") && (want.Text == "listpack" || want.Text == "intset")
}})
