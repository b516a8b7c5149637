package differential

import (
	"slices"
	"strconv"

	"picket/internal/resp"
)

var _ = pool("group", "g1", "g1", "g1", "g2")
var _ = pool("consumer", "c1", "c2", "c3")
var _ = pool("entryid", entryIDs()...)
var _ = pool("idbound", "-", "+", "(0-0", "(1-2", "(1-9", "(1", "(-", "(18446744073709551615-18446744073709551615")

// entryIDs are mostly those that XADD gives for "1-*".
func entryIDs() []string {
	ids := []string{"0", "1", "2", "2-1", "01-+2", "1-18446744073709551615", "1-18446744073709551616"}
	for seq := range 24 {
		ids = append(ids, "1-"+strconv.Itoa(seq), "1-"+strconv.Itoa(seq/3))
	}
	return ids
}

const (
	someTrim  = "(MAXLEN [=|~] <int:0:20>|MINID [=|~] <entryid>)"
	someRange = "(-|-|<entryid>|<idbound>) (+|+|<entryid>|<idbound>)"
	// An entry is either just delivered or idle for longIdle; the thresholds are none and half of that.
	longIdle   = 2_000_000
	someIdle   = "(0|0|1000000)"
	groupAndID = "<key:stream> <group> (0|0|$|<entryid>)"
)

// withoutFields drops the named fields of every map, or array that stands for one, at any depth.
func withoutFields(names ...string) func(resp.Value) resp.Value {
	var strip func(v resp.Value) resp.Value
	strip = func(v resp.Value) resp.Value {
		var kept []resp.Value
		for i := 0; i < len(v.Items); i++ {
			if slices.Contains(names, v.Items[i].Text) {
				i++
			} else {
				kept = append(kept, strip(v.Items[i]))
			}
		}
		v.Items = kept
		return v
	}
	return strip
}

// busyConsumers keeps the name and count of those with pending entries. Redis 7.0 creates the others later than 7.2.
func busyConsumers(v resp.Value) resp.Value {
	kept := array()
	for _, consumer := range v.Items {
		if about := fields(consumer, "name", "pending"); about.Items[1].Int > 0 {
			kept.Items = append(kept.Items, about)
		}
	}
	return kept
}

// roughIdle reduces the idle times in XPENDING's long form to long or short.
func roughIdle(v resp.Value) resp.Value {
	const idleField = 2
	for _, entry := range v.Items {
		if len(entry.Items) == 4 && entry.Items[idleField].Kind == resp.Int {
			entry.Items[idleField] = resp.Value{Kind: resp.Bool, Text: strconv.FormatBool(entry.Items[idleField].Int >= longIdle)}
		}
	}
	return v
}

var _ = register(family{Name: "streams", Config: []string{"stream-node-max-entries", "3"}, Forms: []form{
	{Syntax: "XADD <key:stream> 1-* (a <count>|<member> <count> b <count>)", Weight: 12, Intact: true},
	{Syntax: "XADD <key:stream> [NOMKSTREAM] [" + someTrim + " [LIMIT <count>]] (1-*|1-*|1-*|0-*|<entryid>) a <count>", Weight: 3},
	{Syntax: "XADD <key:clock> * a <count>", Intact: true, Mirror: func(args []string, got resp.Value) []string {
		return []string{"XADD", args[1], got.Text, args[3], args[4]}
	}},
	{Syntax: "XTRIM <key:stream> " + someTrim + " [LIMIT <count>]"},
	{Syntax: "XDEL <key:stream> <entryid>...", Weight: 2},
	{Syntax: "XSETID <key:stream> <entryid> [ENTRIESADDED <int:0:40>] [MAXDELETEDID <entryid>]"},
	{Syntax: "XLEN <key:stream>"},
	{Syntax: "XRANGE <key:stream> " + someRange + " [COUNT <count>]"},
	{Syntax: "XREVRANGE <key:stream> (+|<entryid>|<idbound>) (-|<entryid>|<idbound>) [COUNT <count>]"},
	{Syntax: "XREAD [COUNT <count>] [BLOCK <count>] STREAMS (<key:stream> (<entryid>|$)|<key:stream> <key:stream> (0|>|$) <entryid>)", Weight: 2},

	{Syntax: "XGROUP CREATE " + groupAndID + " [MKSTREAM] [ENTRIESREAD <index>]", Weight: 5},
	{Syntax: "XGROUP SETID " + groupAndID + " [ENTRIESREAD <index>]"},
	{Syntax: "XGROUP (DESTROY <key:stream> g2|(CREATECONSUMER|DELCONSUMER) <key:stream> <group> <consumer>)", Weight: 2},
	{Syntax: "XREADGROUP GROUP <group> <consumer> [COUNT <count>] STREAMS <key:stream> >", Weight: 6},
	{Syntax: "XREADGROUP GROUP <group> <consumer> [COUNT <count>] [BLOCK 1] [NOACK] STREAMS " +
		"(<key:stream> (0|>|<entryid>)|<key:stream> <key:stream> (0|>) (0|>|$))", Weight: 3},
	{Syntax: "XACK <key:stream> <group> <entryid>...", Weight: 2},
	{Syntax: "XPENDING <key:stream> <group>"},
	{Syntax: "XPENDING <key:stream> <group> [IDLE " + someIdle + "] " + someRange + " <count> [<consumer>]",
		Weight: 2, Normalize: roughIdle, Skip: after(delicate, "IDLE")},
	{Syntax: "XCLAIM <key:stream> <group> <consumer> " + someIdle + " <entryid>... " +
		"[IDLE 2000000|TIME 1000] [RETRYCOUNT <index>] [FORCE] [JUSTID] [LASTID <entryid>]", Weight: 4,
		Skip: func(args []string) bool {
			return delicateAt(4)(args) || after(func(arg string) bool { return arg != "2000000" }, "IDLE")(args)
		}},
	{Syntax: "XAUTOCLAIM <key:stream> <group> <consumer> " + someIdle + " (-|<entryid>|<idbound>) [COUNT <count>] [JUSTID]", Weight: 3, Skip: delicateAt(4)},

	{Syntax: "XINFO STREAM <key:stream> [FULL [COUNT <index>]]", Weight: 2, Normalize: withoutFields("radix-tree-keys", "radix-tree-nodes", "consumers", "pending")},
	{Syntax: "XINFO GROUPS <key:stream>", Weight: 3, Normalize: withoutFields("consumers")},
	{Syntax: "XINFO CONSUMERS <key:stream> <group>", Normalize: busyConsumers},
	{Syntax: "(XINFO|XGROUP) HELP", Normalize: anyReply},
}})
