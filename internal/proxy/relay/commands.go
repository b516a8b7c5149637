package relay

import (
	"slices"
	"strings"

	"picket/internal/proxy/frames"
)

// kind is what a session needs to know of a command.
type kind uint8

const (
	// write is any command that is not known to be something else. It must not run twice.
	write kind = iota
	read
	// harmless neither changes data nor shows it, so it may run again at any time.
	harmless

	// These change the connection, and may run again.
	login
	setting
	reset
	multi
	dropTxn
	watch
	// staleWatch is a WATCH that is sent again, though commands after it are not.
	staleWatch
	unwatch
	subscription
	// takeover, if it succeeds, turns the connection into a stream.
	takeover

	exec
	// wait asks about the connection's earlier writes.
	wait
	shutdown
	// fatal closes the client after its answer.
	fatal

	// scripting is only until the session has noted the script.
	scripting

	// These are substituted.
	quit
	http
	unsupported
	replyOn
	replyOff
	replySkip

	// byArgs is only in the table.
	byArgs
)

// changesReplies reports whether the kind breaks the rule of one reply to a request. It is refused in a transaction.
func (k kind) changesReplies() bool { return k == subscription || k == takeover || k >= replyOn }

// queues reports whether the kind joins an open transaction.
func (k kind) queues() bool {
	return !slices.Contains([]kind{multi, exec, dropTxn, watch, staleWatch, reset, fatal}, k)
}

var namesByKind = map[kind]string{
	read: `bitcount bitfield_ro bitpos dbsize dump evalsha_ro exists expiretime fcall_ro geodist geohash geopos
		georadius_ro georadiusbymember_ro geosearch get getbit getrange hexists hexpiretime hget hgetall hkeys hlen hmget
		hpexpiretime hpttl hrandfield hscan hstrlen httl hvals keys lcs lindex llen lpos lrange mget object pexpiretime pfcount
		pttl randomkey scan scard sdiff sinter sintercard sismember smembers smismember sort_ro srandmember sscan strlen substr
		sunion touch ttl type xinfo xlen xpending xrange xrevrange zcard zcount zdiff zinter zintercard zlexcount zmscore
		zrandmember zrange zrangebylex zrangebyscore zrank zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion
		digest sdiffcard sunioncard bf.card bf.exists bf.info bf.mexists bf.scandump`,
	harmless:     "command echo info lastsave lolwut memory ping pubsub role time",
	login:        "auth hello",
	setting:      "select",
	reset:        "reset",
	multi:        "multi",
	exec:         "exec",
	watch:        "watch",
	unwatch:      "unwatch",
	subscription: "subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe",
	takeover:     "monitor psync sync",
	wait:         "wait waitaof",
	shutdown:     "shutdown",
	quit:         "quit",
	http:         "post host:",
	unsupported:  "proxied",
	byArgs:       "client config discard eval eval_ro replconf script xread",
}

var bySubcommand = map[string]kind{
	"client setname": setting, "client setinfo": setting, "client no-evict": setting, "client no-touch": setting,
	"client capa": setting, "client tracking": setting,
	"client caching": harmless, "client getname": harmless, "client getredir": harmless, "client id": harmless, "client info": harmless,
	"client list": harmless, "client maint_notifications": harmless, "client trackinginfo": harmless,
	"config get": harmless, "script exists": harmless, "script load": scripting, "script flush": scripting, "script debug": takeover,
	"replconf ack": unsupported, "replconf getack": unsupported, // they get no reply
}

type named struct {
	name string
	kind kind
}

// table is indexed by a name's length and first letter, which is quicker than lowering and hashing it.
var table = func() (t [32][32][]named) {
	for k, names := range namesByKind {
		for name := range strings.FieldsSeq(names) {
			bucket := &t[len(name)][name[0]%32]
			*bucket = append(*bucket, named{name, k})
		}
	}
	return t
}()

func classify(args [][]byte) kind {
	if name := args[0]; len(name) > 0 && len(name) < len(table) {
		for _, known := range table[len(name)][name[0]%32] {
			if frames.Is(name, known.name) {
				if known.kind == byArgs {
					return classifyByArgs(known.name, args)
				}
				return known.kind
			}
		}
	}
	return write
}

func classifyByArgs(name string, args [][]byte) kind {
	switch {
	case name == "discard" && len(args) == 1:
		return dropTxn
	case name == "discard" || len(args) == 1: // refused for its arity
		return harmless
	case name == "eval" || name == "eval_ro":
		return scripting
	case name == "xread":
		if slices.ContainsFunc(args, func(id []byte) bool { return string(id) == "$" || string(id) == "+" }) {
			return write // sent again, it would mean a later entry, and skip those between
		}
		return read
	case name == "client" && len(args) == 3 && frames.Is(args[1], "reply"):
		for i, mode := range []string{"on", "off", "skip"} {
			if frames.Is(args[2], mode) {
				return replyOn + kind(i)
			}
		}
	}
	return bySubcommand[name+" "+frames.Lower(args[1])]
}
