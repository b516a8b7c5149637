package differential

var _ = pool("commandname", "get", "set", "mset", "eval", "zunionstore", "xread", "client|list", "object", "nosuch")

var _ = register(family{Name: "server", Isolated: true, Forms: []form{
	{Syntax: "(TIME | LASTSAVE | ROLE)", Normalize: shape},
	{Syntax: "(INFO [server|keyspace|nosuch] | LOLWUT)", Normalize: anyReply},
	{Syntax: "(DBSIZE | FLUSHDB [SYNC|ASYNC] | FLUSHALL [SYNC|ASYNC] | SET <key:string> 1)"},
	{Syntax: "(COMMAND COUNT | COMMAND LIST | COMMAND DOCS get)", Normalize: anyReply},
	{Syntax: "COMMAND LIST FILTERBY (PATTERN (get*|pf*) | ACLCAT (bitmap|transaction|nosuch) | MODULE x)", Normalize: unordered, Intact: true},
	{Syntax: "COMMAND INFO <commandname>...", Normalize: commandOutlines, Intact: true},
	{Syntax: "COMMAND GETKEYS (SET k v | MSET a 1 b 2 | EVAL x 2 a b c | EVAL x 0 | ZUNIONSTORE d 2 a b | XREAD STREAMS a b 0 0 | PING x | GET a b | NOSUCH x)", Intact: true},
	{Syntax: "COMMAND GETKEYSANDFLAGS (GET k | STRLEN k | NOSUCH x)", Intact: true},
	{Syntax: "CONFIG GET (maxmemory|maxmemory-policy|timeout|databases|appendonly|hash-max-*list*-entries|notify-keyspace-events|nosuch)...", Normalize: unorderedPairs, Intact: true},
	{Syntax: "CONFIG SET (maxmemory (0|10gb|x|-1) | maxmemory-policy (noeviction|ALLKEYS-LRU|x) | timeout (0|9999|-1|x) | notify-keyspace-events (KEA|Elg|q) | databases 3 | nosuch 1 | timeout)", Weight: 2, Intact: true},
	{Syntax: "CONFIG (RESETSTAT | REWRITE)"},
	{Syntax: "(SLOWLOG (LEN | GET [<index>]) | LATENCY (DOCTOR | HISTOGRAM [get]))", Normalize: anyReply},
	{Syntax: "(SLOWLOG RESET | LATENCY (LATEST | RESET [command] | HISTORY command | GRAPH command))"},
	{Syntax: "MEMORY (STATS | DOCTOR | PURGE | MALLOC-STATS | USAGE <key> [SAMPLES <index>])", Normalize: anyReply},
	{Syntax: "CLIENT (ID | INFO | LIST [TYPE (normal|pubsub|replica|x) | ID 999999])", Normalize: anyReply},
	{Syntax: "CLIENT (KILL (ID 999999 | ADDR 127.0.0.1:1 | 127.0.0.1:1 | USER nobody | TYPE (pubsub|x)) | UNBLOCK 999999 [TIMEOUT|ERROR|x] | PAUSE (0|x|-1) [WRITE|ALL|x] | UNPAUSE)", Weight: 2, Intact: true},
	{Syntax: "ACL (WHOAMI | USERS | DELUSER (u|default) | SETUSER u (on|off|+get|-@all|~k*|nopass|nosuch)... | DRYRUN u GET (k1|x) | LOG RESET | SAVE | LOAD)", Weight: 2, Intact: true},
	{Syntax: "ACL (LIST | GETUSER (u|nobody) | GENPASS [<count>] | LOG [<count>])", Normalize: anyReply},
	{Syntax: "ACL CAT [bitmap|hyperloglog|scripting|transaction|pubsub|geo|list|set|stream|string|sortedset|nosuch]", Normalize: unordered, Intact: true},
	{Syntax: "(WAIT (0|x) (0|-1|x) | REPLICAOF NO ONE | SLAVEOF NO ONE | REPLICAOF localhost x | FAILOVER [ABORT|x] | SAVE | SHUTDOWN (ABORT|x))", Intact: true},
	{Syntax: "(CLUSTER (INFO|NODES|SLOTS) | ASKING | READONLY | READWRITE | MODULE LIST | MIGRATE 127.0.0.1 1 nokey (0|x) (10|x) [COPY|REPLACE|KEYS nokey|x] | DEBUG SLEEP 0)", Intact: true},
	{Syntax: "(ACL|CLIENT|COMMAND|CONFIG|LATENCY|MEMORY|MODULE|PUBSUB|SLOWLOG) HELP", Normalize: anyReply},
}})

var _ = excuse("Redis 7.0 lacks it", "client|setinfo", "client|no-touch", "waitaof", "picket", "proxied")
var _ = excuse("it turns the connection into a stream; the replicas here use it", "psync", "sync", "replconf")
var _ = excuse("there are no modules, a listed difference", "module|load", "module|loadex", "module|unload")
var _ = excuse("its output is other clients' commands, with their times and addresses", "monitor")
var _ = excuse("its reply depends on whether the last one has finished", "bgsave", "bgrewriteaof")
