package differential

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"picket/internal/resp"
	"picket/rdb"
)

var _ = pool("increment", "0", "1", "-1", "5", "-300", "9223372036854775807", "-9223372036854775807", "-9223372036854775808")
var _ = pool("decimal", "0", "1", "-1", "0.1", "0.2", "-3.25", "1e3", "1.5e-7", "1e-30", "1e25", "123456789.123456789", "0x1p-3", ".5", "5.", "1e4932")
var _ = pool("text", "", "ohmytext", "mynewtext", "abcabcabc", "cbacba", "aaaa", "the quick brown fox", "a quiet brown box")
var _ = pool("payload", payloads()...)

// Relative times are far apart, so that GT and LT do not depend on which server's clock ticked.
const (
	someSeconds     = "<int:1000000:900000000>"
	someMillis      = "<int:1000000000:900000000000>"
	someUnixSeconds = "(4000000000|4000000001|5000000000)"
	someUnixMillis  = "(4000000000000|4000000000499|4000000000500|5000000000000)"
	someDeadline    = "EX " + someSeconds + "|PX " + someMillis + "|EXAT " + someUnixSeconds + "|PXAT " + someUnixMillis
)

// delicate is a time that could pass during a round, or that overflows when Redis rounds it to seconds.
func delicate(arg string) bool {
	n, err := strconv.ParseInt(arg, 10, 64)
	return err == nil && (0 < n && n < 1_000_000 || n == math.MaxInt64)
}

func delicateAt(i int) func([]string) bool {
	return func(args []string) bool { return i < len(args) && delicate(args[i]) }
}

// after reports whether an argument that follows one of the words passes a test.
func after(test func(string) bool, words ...string) func([]string) bool {
	return func(args []string) bool {
		for i := 1; i < len(args); i++ {
			if slices.Contains(words, strings.ToUpper(args[i-1])) && test(args[i]) {
				return true
			}
		}
		return false
	}
}

var delicateOption = after(delicate, "EX", "PX", "EXAT", "PXAT")

func payloads() (all []string) {
	for _, write := range []func(*rdb.Writer){
		func(w *rdb.Writer) { w.String([]byte("12345")) },
		func(w *rdb.Writer) { w.String([]byte(strings.Repeat("ab", 50))) },
		func(w *rdb.Writer) { w.BeginList(1); w.Member([]byte("a")) },
		func(w *rdb.Writer) { w.BeginList(0) },
	} {
		w := rdb.NewPayloadWriter(true)
		write(w)
		payload, err := w.Payload()
		if err != nil {
			panic(err)
		}
		all = append(all, string(payload))
	}
	return all
}

// anyStringEncoding hides how a string came to be, which Redis's OBJECT ENCODING shows and ours does not.
func anyStringEncoding(v resp.Value) resp.Value {
	if v.Text == "int" || v.Text == "embstr" {
		v.Text = "raw"
	}
	return v
}

func scannedKeys(v resp.Value) resp.Value { return array(v.Items[0], unordered(v.Items[1])) }

var _ = register(family{Name: "strings", Forms: []form{
	{Syntax: "SET <key:string> (<value>|<text>|<increment>|<decimal>)", Weight: 3},
	{Syntax: "SET <key:string> <value> [NX|XX] [GET] [KEEPTTL|" + someDeadline + "]", Weight: 3, Skip: delicateOption},
	{Syntax: "SET <key:string> <value> (NX|XX|GET|KEEPTTL|PERSIST|" + someDeadline + ")...", Skip: delicateOption},
	{Syntax: "(SETNX|GETSET|APPEND) <key:string> <value>", Weight: 3},
	{Syntax: "(SETEX <key:string> " + someSeconds + "|PSETEX <key:string> " + someMillis + ") <value>", Skip: delicateAt(2)},
	{Syntax: "(MSET|MSETNX) (<key:string> <value>)...", Weight: 2},
	{Syntax: "(GET|GETDEL|STRLEN|INCR|DECR) <key:string>", Weight: 5},
	{Syntax: "GETEX <key:string> [PERSIST|KEEPTTL|" + someDeadline + "] [PERSIST|" + someDeadline + "]", Weight: 2, Skip: delicateOption},
	{Syntax: "GETEX <key:string> (EXAT|PXAT) 1000", Intact: true},
	{Syntax: "MGET <key:string>..."},
	{Syntax: "(GETRANGE|SUBSTR) <key:string> <index> <index>", Weight: 2},
	{Syntax: "SETRANGE <key:string> (<count>|300|536870912) <value>", Weight: 2},
	{Syntax: "(INCRBY|DECRBY) <key:string> <increment>", Weight: 2},
	{Syntax: "INCRBYFLOAT <key:string> <decimal>", Weight: 3},
	{Syntax: "LCS <key:string> <key:string> [LEN|IDX|IDX] [MINMATCHLEN <index>] [WITHMATCHLEN|LEN]", Weight: 2},
	{Syntax: "PEXPIRETIME <key:string>", Same: near(60_000)},
}})

var _ = register(family{Name: "keys", Forms: []form{
	{Syntax: "(SET <key:string>|RPUSH <key:list>|SADD <key:set>|ZADD <key:zset> 1|HSET <key:hash> a|XADD <key:stream> 1-* a) <value>", Weight: 12, Intact: true},
	{Syntax: "(DEL|UNLINK|EXISTS|TOUCH) <key>...", Weight: 2},
	{Syntax: "(TYPE|PERSIST) <key>", Weight: 2},
	{Syntax: "(RENAME|RENAMENX) <key> <key>", Weight: 2},
	{Syntax: "COPY <key> <key> [DB <db>] [REPLACE]", Weight: 2},
	{Syntax: "MOVE <key> <db>"},
	{Syntax: "(EXPIRE <key> (0|-1|" + someSeconds + ")|PEXPIRE <key> " + someMillis + ") [NX|XX|GT|LT]", Weight: 2, Skip: delicateAt(2)},
	{Syntax: "(EXPIREAT <key> " + someUnixSeconds + "|PEXPIREAT <key> " + someUnixMillis + ") [NX|XX|GT|LT] [XX|GT|LT]", Weight: 3, Skip: delicateAt(2)},
	{Syntax: "(EXPIREAT|PEXPIREAT) <key> (0|1|-5) [NX|XX|GT|LT]", Intact: true},
	{Syntax: "(TTL|EXPIRETIME) <key>", Same: near(60)},
	{Syntax: "(PTTL|PEXPIRETIME) <key>", Same: near(60_000)},
	{Syntax: "KEYS <glob>", Normalize: unordered},
	{Syntax: "SCAN 0 COUNT 100000 [MATCH <glob>] [TYPE (string|LIST|stream|none|x)]", Intact: true, Normalize: scannedKeys},
	{Syntax: "SCAN (0|x|1x|18446744073709551616) [COUNT <index>] [MATCH <glob>] [TYPE list]", Normalize: anyReply},
	{Syntax: "RANDOMKEY", Normalize: anyReply},
	{Syntax: "DBSIZE"},
	{Syntax: "OBJECT ENCODING <key>", Normalize: anyStringEncoding},
	{Syntax: "OBJECT (REFCOUNT <key>|IDLETIME <key>|FREQ <key>|HELP)", Normalize: anyReply},
	{Syntax: "DUMP <key>", Normalize: anyReply},
	{Syntax: "(RESTORE|RESTORE-ASKING) <key> (0|" + someMillis + ") <payload> [REPLACE] [IDLETIME <index>] [FREQ (0|255|256)]", Weight: 2, Skip: delicateAt(2)},
	{Syntax: "RESTORE <key> (0|1000|" + someUnixMillis + ") <payload> ABSTTL [REPLACE]", Intact: true},
	{Syntax: "(SELECT <db>|SELECT 0|SWAPDB <db> <db>)"},
	{Syntax: "FLUSHDB", Generate: func(g *generator) []string {
		if g.oneIn(10) {
			return g.expand("(FLUSHDB|FLUSHALL) [SYNC|ASYNC]")
		}
		return g.expand("DBSIZE")
	}, Intact: true},
}})
