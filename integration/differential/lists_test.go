package differential

import "strings"

var _ = pool("timeout", "0", "1", "0.5", "0.0001")
var _ = pool("element", "a", "a", "b", "b", "c", "", "1", "-7", "01", strings.Repeat("e", 130), strings.Repeat("big", 1000))

var _ = register(family{Name: "lists", Config: []string{"list-max-listpack-size", "4"}, Forms: []form{
	{Syntax: "(LPUSH|RPUSH) <key:list> <element>...", Weight: 10},
	{Syntax: "(LPUSHX|RPUSHX) <key:list> <element>..."},
	{Syntax: "(LPOP|RPOP) <key:list> [<count>]", Weight: 2},
	{Syntax: "(LMPOP|BLMPOP <timeout>) <keys:list> (LEFT|RIGHT) [COUNT <count>]", Weight: 2},
	{Syntax: "(BLPOP|BRPOP) <key:list>... <timeout>"},
	{Syntax: "LMOVE <key:list> <key:list> (LEFT|RIGHT) (LEFT|RIGHT)", Weight: 2},
	{Syntax: "BLMOVE <key:list> <key:list> (LEFT|RIGHT) (LEFT|RIGHT) <timeout>"},
	{Syntax: "RPOPLPUSH <key:list> <key:list>"},
	{Syntax: "BRPOPLPUSH <key:list> <key:list> <timeout>"},
	{Syntax: "LLEN <key:list>"},
	{Syntax: "LINDEX <key:list> <index>"},
	{Syntax: "LRANGE <key:list> <index> <index>", Weight: 2},
	{Syntax: "LPOS <key:list> <element> [RANK <index>] [COUNT <count>] [MAXLEN <count>]", Weight: 3},
	{Syntax: "LSET <key:list> <index> <element>", Weight: 2},
	{Syntax: "LINSERT <key:list> (BEFORE|AFTER) <element> <element>", Weight: 2},
	{Syntax: "LREM <key:list> <index> <element>", Weight: 2},
	{Syntax: "LTRIM <key:list> (0|1|<index>) (-1|-2|<index>)"},
}})
