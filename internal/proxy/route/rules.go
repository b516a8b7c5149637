package route

import (
	"strings"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

// rule is how a command is routed.
type rule uint8

const (
	// These go whole to the owner of their first key. Nodes check that the other keys have the same slot.
	// keyFirst is for any command that is not known to be something else. If that is wrong, MOVED names the slot.
	keyFirst rule = iota
	keySecond
	countedFirst
	countedSecond
	script
	streams
	migration

	// These go to the home shard.
	keyless
	publish
	info

	// These are split by slot.
	splitGet
	splitSet
	splitCount

	// These go to many shards.
	allAgree
	anyKills
	allCount
	allKeys
	allChannels
	allSubscribers
	allHaveScripts
	anyKey
	scan
	wait

	// These change the connection.
	identify
	reset
	subscribe
	unsubscribe
	multi
	exec
	discard
	watchKeys
	unwatch

	// These are refused.
	clustered
	oneNode
	tracking

	// bySubcommand is only in the table.
	bySubcommand
)

var namesByRule = map[rule]string{
	keySecond:      "bitop object pfdebug xgroup xinfo memory|usage",
	countedFirst:   "lmpop msetex sdiffcard sintercard sunioncard zdiff zinter zintercard zmpop zunion",
	countedSecond:  "blmpop bzmpop",
	script:         "eval eval_ro evalsha evalsha_ro fcall fcall_ro",
	streams:        "xread xreadgroup",
	migration:      "migrate",
	keyless:        "command echo lastsave latency lolwut pfselftest ping proxied role select slowlog swapdb time",
	publish:        "publish",
	info:           "info",
	splitGet:       "mget",
	splitSet:       "mset",
	splitCount:     "del exists touch unlink",
	allAgree:       "flushall flushdb script|load script|flush function|load function|delete function|flush function|restore",
	anyKills:       "script|kill function|kill",
	allCount:       "dbsize pubsub|numpat",
	allKeys:        "keys",
	allChannels:    "pubsub|channels pubsub|shardchannels",
	allSubscribers: "pubsub|numsub pubsub|shardnumsub",
	allHaveScripts: "script|exists",
	anyKey:         "randomkey",
	scan:           "scan",
	wait:           "wait waitaof",
	identify:       "auth hello client|setname client|setinfo client|no-evict client|no-touch client|capa",
	reset:          "reset",
	subscribe:      "subscribe psubscribe ssubscribe",
	unsubscribe:    "unsubscribe punsubscribe sunsubscribe",
	multi:          "multi",
	exec:           "exec",
	discard:        "discard",
	watchKeys:      "watch",
	unwatch:        "unwatch",
	clustered:      "asking cluster readonly readwrite",
	oneNode: `bgrewriteaof bgsave debug failover monitor picket psync replconf replicaof save shutdown slaveof sync
		acl|deluser acl|load acl|save acl|setuser client|kill client|pause client|unblock client|unpause
		config|resetstat config|rewrite config|set module|load module|loadex module|unload script|debug`,
	tracking:     "client|tracking",
	bySubcommand: "acl client config function memory module pubsub script",
}

var rules = func() map[string]rule {
	byName := map[string]rule{}
	for r, names := range namesByRule {
		for name := range strings.FieldsSeq(names) {
			byName[name] = r
		}
	}
	return byName
}()

// request is one that is being planned. Its bytes are the client's session's, and must not be kept.
type request struct {
	wire []byte
	args [][]byte
	rule rule
}

func appendLower(name, word []byte) []byte {
	for _, b := range word[:min(len(word), 30)] {
		if 'A' <= b && b <= 'Z' {
			b += 'a' - 'A'
		}
		name = append(name, b)
	}
	return name
}

func ruleFor(args [][]byte) rule {
	name := appendLower(make([]byte, 0, 64), args[0])
	if frames.HasPrefix(name, "picket-") { // what nodes and sentinels say to each other
		return oneNode
	}
	r := rules[string(name)]
	if r == bySubcommand {
		if r = keyless; len(args) > 1 {
			if special, found := rules[string(appendLower(append(name, '|'), args[1]))]; found {
				r = special
			}
		}
	}
	malformed := len(args) == 1 && (r == subscribe || r == watchKeys || r == scan || r == splitGet || r == splitSet || r == splitCount) ||
		len(args)%2 == 0 && r == splitSet || len(args) > 1 && r == unwatch
	if malformed || r == tracking && len(args) == 3 && frames.Is(args[2], "off") {
		return keyless // a node has the right reply
	}
	return r
}

// name returns the command as errors give it.
func (req request) name() string {
	name := frames.Lower(req.args[0])
	if rules[name] == bySubcommand && len(req.args) > 1 {
		name += " " + frames.Lower(req.args[1])
	}
	return strings.ToUpper(name)
}

// firstKey returns its index, or 0 if there is none.
func (req request) firstKey() (index int) {
	args := req.args
	switch req.rule {
	case keyFirst, splitGet, splitSet, splitCount, watchKeys:
		index = 1
	case keySecond:
		index = 2
	case countedFirst:
		index = afterCount(args, 1)
	case countedSecond, script:
		index = afterCount(args, 2)
	case streams:
		index = firstStream(args)
	case migration:
		index = firstMigrant(args)
	}
	if index >= len(args) {
		return 0
	}
	return index
}

func afterCount(args [][]byte, index int) int {
	if index < len(args) {
		if count, _ := resp.ParseInt(args[index]); count > 0 {
			return index + 1
		}
	}
	return 0
}

func firstStream(args [][]byte) int {
	for i := 1; i < len(args); i++ {
		if frames.Is(args[i], "group") {
			i += 2
		} else if frames.Is(args[i], "streams") {
			return i + 1
		}
	}
	return 0
}

func firstMigrant(args [][]byte) int {
	const key, options = 3, 6
	for i := options; i < len(args) && len(args[key]) == 0; i++ {
		switch frames.Lower(args[i]) {
		case "auth":
			i++
		case "auth2":
			i += 2
		case "keys":
			return i + 1
		}
	}
	return key
}

// blocks is frames.Blocks, which costs too much to ask of every request.
func (req request) blocks() bool {
	name := req.args[0]
	return (req.rule == streams || len(name) > 0 && name[0]|' ' == 'b') && frames.Blocks(req.args)
}

func (req request) byDigest() bool {
	return req.rule == script && (frames.Is(req.args[0], "evalsha") || frames.Is(req.args[0], "evalsha_ro"))
}
