package differential

import (
	"slices"
	"strings"

	"picket/internal/resp"
)

// What Redis 7.4 and 8, and Valkey, have added. A Redis 7.0 replica must end up with the same data.

const (
	someComparison = "(IFEQ <value>|IFNE <value>|IFDEQ e6c632b61e964e1f|IFDNE e6c632b61e964e1f)"
	somePolicy     = "[KEEPREF|DELREF|ACKED]"
	someIDs        = "IDS (1 <entryid>|3 <entryid> <entryid> <entryid>)"
	twoLists       = "<key:list> <key:list> (LEFT|RIGHT) (LEFT|RIGHT)"
	someBatch      = "[(COUNT|EXACTLY) <count> (OBO|BULK)]"
)

var _ = register(family{Name: "newer", Newer: true, Forms: []form{
	{Syntax: "SET <key:string> <value> " + someComparison + " [GET] [EX 100000|KEEPTTL]", Weight: 3},
	{Syntax: "DELEX <key:string> [" + someComparison + "]"},
	{Syntax: "DELIFEQ <key:string> <value>"},
	{Syntax: "DIGEST <key:string>"},
	{Syntax: "MSETEX 2 <key:string> <value> <key:string> <value> [NX|XX] [EX 100000|KEEPTTL]", Intact: true},
	{Syntax: "INCREX <key:string> [BYINT <index>|BYFLOAT 0.1] [LBOUND -5] [UBOUND 12] [SATURATE] [EX 100000 [ENX]|PERSIST]", Weight: 2, Intact: true},
	{Syntax: "BITOP (DIFF|DIFF1|ANDOR|ONE) <key:string> <key:string>..."},
	{Syntax: "MOVE <key> <db> REPLACE"},
	{Syntax: "HSETEX <key:hash> [NX|XX] [FNX|FXX] [KEEPTTL|PXAT 1] FIELDS 2 <member> <value> <member> <value>", Weight: 3, Intact: true},
	{Syntax: "HGETEX <key:hash> [PERSIST|EXAT 1] FIELDS 2 <member> <member>", Intact: true},
	{Syntax: "HGETDEL <key:hash> FIELDS 2 <member> <member>"},
	{Syntax: "LMOVEM " + twoLists + " " + someBatch, Weight: 3},
	{Syntax: "BLMOVEM " + twoLists + " 0 " + someBatch},
	{Syntax: "SUNIONCARD <keys:set> [APPROX] [LIMIT <count>]"},
	{Syntax: "SDIFFCARD <keys:set> [LIMIT <count>]"},
	{Syntax: "ZMOVE <key:zset> <key:zset> (MIN|MAX|BYSCORE <index> +inf) [COUNT <count>]", Weight: 2},
	{Syntax: "BZMOVE <key:zset> <key:zset> (MIN|MAX) 0 [COUNT <count>]"},
	{Syntax: "ZMOVEMEMBER <key:zset> <key:zset> [NX|XX] MEMBERS 2 <member> <member>"},
	{Syntax: "(ZUNIONSTORE|ZINTERSTORE) <key:zset> <keys:zset> AGGREGATE COUNT"},
	{Syntax: "XADD <key:stream> " + somePolicy + " [" + someTrim + "] 1-* f v", Weight: 6},
	{Syntax: "XTRIM <key:stream> " + someTrim + " " + somePolicy},
	{Syntax: "XDELEX <key:stream> " + somePolicy + " " + someIDs, Weight: 2},
	{Syntax: "XACKDEL <key:stream> <group> " + somePolicy + " " + someIDs, Weight: 2},
	{Syntax: "XNACK <key:stream> <group> (SILENT|FAIL|FATAL) " + someIDs + " [RETRYCOUNT <count>] [FORCE]", Weight: 4},
	{Syntax: "XREADGROUP GROUP <group> <consumer> [COUNT 2] [MAXCOUNT 3] [NOACK] CLAIM " + someIdle + " STREAMS <key:stream> >", Weight: 4},
	{Syntax: "GEOSEARCHSTORE <key:zset> <key:zset> BYPOLYGON 3 -179 -85 179 -85 0 85 [STOREDIST]"},
}})

var _ = excuse("Redis 7.0 cannot hold what it makes; the specs of its family cover it",
	"bf.add", "bf.card", "bf.exists", "bf.info", "bf.insert", "bf.loadchunk", "bf.madd", "bf.mexists", "bf.reserve", "bf.scandump",
	"xcfgset", "xidmprecord")

// newerNames are in the replies of ACL CAT.
var newerNames = strings.Fields(`bloom delex delifeq digest increx msetex lmovem blmovem sdiffcard sunioncard zmove bzmove zmovemember
	xackdel xcfgset xdelex xidmprecord xnack`)

var _ = except(exception{Name: "there are more ACL categories and commands", Applies: func(args []string, got, want resp.Value) bool {
	got.Items = slices.DeleteFunc(slices.Clone(got.Items), func(name resp.Value) bool { return slices.Contains(newerNames, name.Text) })
	return is(args, "ACL CAT") && same(unordered(got), unordered(want))
}})

var _ = except(exception{Name: "MOVE takes an option", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "MOVE") && len(args) > 3 && got.Text == "ERR syntax error" && strings.HasPrefix(strings.ToLower(want.Text), "err wrong number")
}})

var _ = except(exception{Name: "XREAD takes the ID +", Applies: func(args []string, _, want resp.Value) bool {
	return is(args, "XREAD") && slices.Contains(args, "+") && strings.HasPrefix(want.Text, "ERR Invalid stream ID")
}})
