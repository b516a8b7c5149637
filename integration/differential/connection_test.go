package differential

import (
	"slices"

	"picket/internal/resp"
)

// rewrite returns a Normalize for a conversation that applies change to every value, at any depth.
func rewrite(change func(resp.Value) resp.Value) func(resp.Value) resp.Value {
	var walk func(resp.Value) resp.Value
	walk = func(v resp.Value) resp.Value {
		v.Items = slices.Clone(v.Items)
		for i, item := range v.Items {
			v.Items[i] = walk(item)
		}
		return change(v)
	}
	return walk
}

// withoutIdentity drops the version and the connection's id from HELLO's reply.
var withoutIdentity = rewrite(func(v resp.Value) resp.Value {
	if len(v.Items) > 0 && v.Items[0].Text == "server" {
		v.Items = fields(v, "server", "proto", "mode", "role", "modules").Items
	}
	return v
})

// withoutOrder drops the name from the confirmation of an unsubscribe, as all of them come in any order.
var withoutOrder = rewrite(func(v resp.Value) resp.Value {
	if len(v.Items) == 3 && slices.Contains([]string{"unsubscribe", "punsubscribe", "sunsubscribe"}, v.Items[0].Text) {
		v.Items[1] = anyReply(v.Items[1])
	}
	return v
})

var _ = register(family{Name: "connection", Conversation: true, Forms: []form{
	{Syntax: "(PING [<value>] | ECHO <value> | SELECT <db> | GET <key:string> | INCR <key:string>)", Weight: 3},
	{Syntax: "HELLO [(2|3|4) [AUTH default secret]]", Normalize: withoutIdentity, Intact: true},
	{Syntax: "HELLO (2|3)", Normalize: withoutIdentity},
	// With several options and one at fault, Redis 7.0 applies those before it, and 7.2 none.
	{Syntax: "HELLO (2|3) ([AUTH default secret] SETNAME <value> | AUTH nobody secret)", Normalize: withoutIdentity, Intact: true},
	{Syntax: "AUTH [default|nobody] secret"},
	{Syntax: "RESET"},
	{Syntax: "CLIENT (SETNAME <value> | GETNAME | NO-EVICT (ON|OFF))", Weight: 2},
	{Syntax: "CLIENT REPLY (ON|ON|OFF|SKIP)"},
	{Syntax: "CLIENT TRACKING (OFF | ON [OPTIN|OPTOUT|BCAST] [PREFIX z] [NOLOOP] | ON REDIRECT 999999)", Weight: 2},
	{Syntax: "CLIENT (CACHING (YES|NO) | GETREDIR | TRACKINGINFO)", Weight: 2},
	{Syntax: "(NOSUCH [<value>...] | CLIENT NOSUCH | CLIENT)"},
}})

var _ = register(family{Name: "transactions", Conversation: true, Forms: []form{
	{Syntax: "MULTI", Weight: 4},
	{Syntax: "EXEC", Weight: 4},
	{Syntax: "(DISCARD | UNWATCH | RESET)"},
	{Syntax: "WATCH <key:string>...", Weight: 3},
	{Syntax: "(INCR <key:string> | GET <key:string> | DEL <key:string> | SET <key:string> 1)", Weight: 4},
	{Syntax: "(SELECT <db> | FLUSHDB | SWAPDB 0 1 | PUBLISH news x | NOSUCH | SAVE | QUIT)", Intact: true},
	{Syntax: "EVAL <script> 0", Intact: true},
}})

var _ = pool("channel", "news", "sport", "n", "")

var _ = register(family{Name: "pub/sub", Conversation: true, Forms: []form{
	{Syntax: "(SUBSCRIBE <channel>... | SSUBSCRIBE <channel>... | PSUBSCRIBE (n*|s?ort)...)", Weight: 3, Intact: true},
	{Syntax: "(SUBSCRIBE | SSUBSCRIBE | PSUBSCRIBE)"},
	{Syntax: "(UNSUBSCRIBE [<channel>...] | SUNSUBSCRIBE [<channel>...] | PUNSUBSCRIBE [n*])", Weight: 2, Normalize: withoutOrder},
	// Redis 7.0 and 7.2 order a message to oneself differently, so nobody listens here.
	{Syntax: "(PUBLISH|SPUBLISH) unheard <value>", Intact: true},
	{Syntax: "PUBSUB (CHANNELS s* | SHARDCHANNELS s* | NUMSUB [<channel>...] | SHARDNUMSUB [<channel>...] | NUMPAT)", Weight: 3, Intact: true},
	{Syntax: "(PING [<value>] | GET string1 | RESET)", Weight: 2},
}})
