package config

import (
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
)

var (
	errCertificateUser = errors.New("Picket does not log clients in by their certificates; have them send AUTH, and remove the line")
)

// A syntax builds a value over storage of its own, to check and normalise text that nothing else reads.
type syntax func() value

func anyBool() value  { return boolean(new(bool)) }
func anyCount() value { return count(new(int)) }
func anyInt() value   { return integer(new(int), math.MinInt64, math.MaxInt64) }
func anySize() value  { return size(new(int64), 0) }
func anyText() value  { return text(new(string)) }

func anyWords() value {
	var list []string
	return words(func(args []string) error { list = args; return nil }, func() []string { return list })
}

func oneOf(names ...string) syntax { return func() value { return enum(new(string), names...) } }

// except refuses the values whose being ignored would change who or what is served.
func except(kind syntax, refusal error, values ...string) syntax {
	return func() value {
		v := kind()
		return scalar(func(s string) error {
			if slices.Contains(values, strings.ToLower(s)) {
				return refusal
			}
			return v.parse([]string{s}, "")
		}, v.String)
	}
}

// idle makes a directive that is checked, remembered for CONFIG GET and REWRITE, and otherwise unused.
func (c *Server) idle(name string, kind syntax, initial string) directive {
	current := func() string {
		if s, ok := c.inert[name]; ok {
			return s
		}
		return initial
	}
	single := kind().single
	return def(name, value{
		single: single,
		parse: func(args []string, where string) error {
			v := kind()
			if err := v.parse(args, where); err != nil || v.String() == current() {
				return err
			}
			inert := map[string]string{}
			maps.Copy(inert, c.inert)
			inert[name] = v.String()
			c.inert = inert
			return nil
		},
		lines: func() [][]string {
			if single {
				return [][]string{{current()}}
			}
			return [][]string{strings.Split(current(), " ")}
		},
	}, initial, "")
}

func because(reason string, rows ...directive) []directive {
	for i := range rows {
		rows[i].noEffect = reason
	}
	return rows
}

// inertDirectives tune parts of Redis or Valkey that Picket does not have.
func (c *Server) inertDirectives() []directive {
	idle := c.idle
	return slices.Concat(because("Picket has an allocator of its own",
		idle("activedefrag", anyBool, "no"),
		idle("active-defrag-cycle-min", anyCount, "1"),
		idle("active-defrag-cycle-max", anyCount, "25"),
		idle("active-defrag-ignore-bytes", anySize, "104857600"),
		idle("active-defrag-max-scan-fields", anyCount, "1000"),
		idle("active-defrag-threshold-lower", anyCount, "10"),
		idle("active-defrag-threshold-upper", anyCount, "100"),
		idle("active-defrag-cycle-us", anyCount, "500"),
		idle("jemalloc-bg-thread", anyBool, "yes"),
		idle("disable-thp", anyBool, "yes").with(immutable),
	), because("tables grow and values are freed in small steps anyway",
		idle("activerehashing", anyBool, "yes"),
		idle("lazyfree-lazy-eviction", anyBool, "no"),
		idle("lazyfree-lazy-expire", anyBool, "no"),
		idle("lazyfree-lazy-server-del", anyBool, "no"),
		idle("lazyfree-lazy-user-del", anyBool, "no"),
		idle("lazyfree-lazy-user-flush", anyBool, "no"),
		idle("replica-lazy-flush", anyBool, "no").or("slave-lazy-flush"),
		idle("maxmemory-eviction-tenacity", anyCount, "10"),
		idle("dynamic-hz", anyBool, "yes"),
		idle("lazyexpire-nested-arbitrary-keys", anyBool, "yes"),
	), because("the Go runtime spreads the work over the cores",
		idle("io-threads", anyCount, "1").with(immutable),
		idle("io-threads-do-reads", anyBool, "no").with(immutable),
		idle("server_cpulist", anyText, "").or("server-cpulist").with(immutable),
		idle("bio_cpulist", anyText, "").or("bio-cpulist").with(immutable),
		idle("aof_rewrite_cpulist", anyText, "").or("aof-rewrite-cpulist").with(immutable),
		idle("bgsave_cpulist", anyText, "").or("bgsave-cpulist").with(immutable),
		idle("events-per-io-thread", anyCount, "2"),
		idle("io-threads-always-active", anyBool, "no"),
		idle("min-io-threads-avoid-copy-reply", anyCount, "7"),
	), because("Picket accepts connections, reads ahead and sends replies in its own way",
		idle("max-new-connections-per-cycle", anyCount, "10"),
		idle("max-new-tls-connections-per-cycle", anyCount, "1"),
		idle("prefetch-batch-max-size", anyCount, "16"),
		idle("lookahead", anyCount, "16"),
		idle("min-string-size-avoid-copy-reply", anySize, "16384"),
		idle("min-string-size-avoid-copy-reply-threaded", anySize, "65536"),
		idle("reply-copy-avoidance-enabled", anyBool, "yes"),
		idle("mptcp", anyBool, "no").with(immutable),
		idle("repl-mptcp", anyBool, "no").with(immutable),
		idle("rdma-bind", anyWords, ""),
		idle("rdma-port", anyCount, "0"),
		idle("rdma-rx-size", anySize, "1048576"),
		idle("rdma-completion-vector", anyInt, "-1"),
	), because("Picket always presents itself as Redis",
		idle("extended-redis-compatibility", anyBool, "no"),
	), because("Picket loads no modules; their commands are unknown, except the Bloom filter's",
		bundledModule(),
	), because("this is left to the operating system",
		idle("tcp-backlog", anyCount, "511").with(immutable),
		idle("socket-mark-id", anyCount, "0").with(immutable),
		idle("oom-score-adj", oneOf("no", "yes", "relative", "absolute"), "no"),
		idle("oom-score-adj-values", anyWords, "0 200 800"),
		idle("set-proc-title", anyBool, "yes").with(immutable),
		idle("proc-title-template", anyText, "{title} {listen-addr} {server-mode}"),
	), because("Picket does not have this feature",
		idle("always-show-logo", anyBool, "no").with(immutable),
		idle("crash-log-enabled", anyBool, "yes"),
		idle("crash-memcheck-enabled", anyBool, "yes"),
		idle("ignore-warnings", anyText, ""),
		idle("locale-collate", anyText, ""),
		idle("list-compress-depth", anyCount, "0"),
		idle("enable-module-command", oneOf("no", "yes", "local"), "no").with(immutable),
		idle("propagation-error-behavior", oneOf("ignore", "panic", "panic-on-replicas"), "ignore"),
		idle("aof-disable-auto-gc", anyBool, "no"),
		idle("aof-load-corrupt-tail-max-size", anySize, "0"),
		idle("backupdirname", anyText, "backupdir").with(immutable),
		idle("backup-sealed-ttl", anyCount, "0"),
		idle("hash-min-template-entries", anyCount, "0"),
		idle("hash-max-template-entries", anyCount, "0"),
		idle("hash-rdb-load-min-template-entries", anyCount, "0"),
		idle("hash-rdb-load-max-template-entries", anyCount, "0"),
		idle("hash-rdb-load-template-disassembly-threshold", anyCount, "0"),
		idle("availability-zone", anyText, ""),
		idle("commandlog-request-larger-than", anyInt, "1048576"),
		idle("commandlog-large-request-max-len", anyCount, "128"),
		idle("commandlog-reply-larger-than", anyInt, "1048576"),
		idle("commandlog-large-reply-max-len", anyCount, "128"),
		idle("slowlog-entry-max-argc", anyCount, "32"),
		idle("slowlog-entry-max-string-len", anySize, "128"),
		idle("enable-debug-assert", anyBool, "no").with(immutable),
		idle("hash-seed", anyText, "").with(immutable),
		idle("import-mode", anyBool, "no"),
		idle("key-memory-histograms", anyBool, "no"),
		idle("lua-enable-insecure-api", anyBool, "no").or("lua-enable-deprecated-api"),
		idle("stream-idmp-duration", anyCount, "100"),
		idle("stream-idmp-maxsize", anyCount, "100"),
		idle("array-slice-size", anyCount, "4096"),
		idle("array-sparse-kmax", anyCount, "10"),
		idle("array-sparse-kmin", anyCount, "5"),
		idle("vset-force-single-threaded-execution", anyBool, "no"),
		idle("tls-auth-clients-user", except(oneOf("off"), errCertificateUser, "cn", "uri"), "off"),
	), because("Picket has one way to write, verify and load a snapshot",
		idle("aof-use-rdb-preamble", anyBool, "yes"),
		idle("aof-rewrite-incremental-fsync", anyBool, "yes"),
		idle("rdb-save-incremental-fsync", anyBool, "yes"),
		idle("rdb-del-sync-files", anyBool, "no"),
		idle("repl-diskless-load", oneOf("disabled", "on-empty-db", "swapdb", "flush-before-load", "flushdb"), "disabled"),
		idle("rdb-version-check", oneOf("strict", "relaxed"), "strict"),
		idle("sanitize-dump-payload", oneOf("no", "yes", "clients"), "no"),
	), because("a node always keeps its backlog, and sends writes to its replicas at once",
		idle("repl-backlog-ttl", anyCount, "3600"),
		idle("repl-disable-tcp-nodelay", anyBool, "no"),
	), because("a full sync uses one connection, and the writes made meanwhile wait on the primary's disk",
		idle("dual-channel-replication-enabled", anyBool, "no"),
		idle("repl-rdb-channel", anyBool, "yes"),
		idle("replica-full-sync-buffer-limit", anySize, "0"),
	), because("changed certificates are always read again",
		idle("tls-auto-reload-interval", anyCount, "0"),
	), because("a replica whose disk fails keeps following its primary",
		idle("replica-ignore-disk-write-errors", anyBool, "no"),
	), because("Go's TLS library decides this",
		idle("tls-ciphersuites", anyText, ""),
		idle("tls-dh-params-file", anyText, ""),
		idle("tls-prefer-server-ciphers", anyBool, "no"),
		idle("tls-session-cache-size", anyCount, "20480"),
		idle("tls-session-cache-timeout", anyCount, "300"),
	), because("a Picket cluster has no bus: its sentinels fail over, and its shards use their replication settings",
		idle("cluster-allow-replica-migration", anyBool, "yes"),
		idle("cluster-announce-bus-port", anyCount, "0"),
		idle("cluster-announce-human-nodename", anyText, ""),
		idle("cluster-config-file", anyText, "nodes.conf").with(immutable),
		idle("cluster-link-sendbuf-limit", anySize, "0"),
		idle("cluster-migration-barrier", anyCount, "1"),
		idle("cluster-node-timeout", anyCount, "15000"),
		idle("cluster-port", anyCount, "0").with(immutable),
		idle("cluster-replica-no-failover", anyBool, "no").or("cluster-slave-no-failover"),
		idle("cluster-replica-validity-factor", anyCount, "10").or("cluster-slave-validity-factor"),
		idle("cluster-announce-client-ipv4", anyText, ""),
		idle("cluster-announce-client-ipv6", anyText, ""),
		idle("cluster-announce-client-port", anyCount, "0"),
		idle("cluster-announce-client-tls-port", anyCount, "0"),
		idle("cluster-blacklist-ttl", anyCount, "60"),
		idle("cluster-bus-port-protected-mode", anyBool, "no"),
		idle("cluster-compatibility-sample-ratio", anyCount, "0"),
		idle("cluster-config-save-behavior", anyText, "sync"),
		idle("cluster-databases", anyCount, "1").with(immutable),
		idle("cluster-manual-failover-timeout", anyCount, "5000"),
		idle("cluster-message-gossip-perc", anyCount, "10"),
		idle("cluster-slot-migration-handoff-max-lag-bytes", anySize, "1048576"),
		idle("cluster-slot-migration-log-max-len", anyCount, "1000"),
		idle("cluster-slot-migration-write-pause-timeout", anyCount, "10000"),
		idle("cluster-slot-stats-enabled", anyWords, "no"),
		idle("slot-migration-max-failover-repl-bytes", anyText, "0"),
		idle("auto-failover-on-shutdown", anyBool, "no"),
		idle("tls-cluster", anyBool, "no"),
	), because("Redis has retired it too",
		idle("list-max-ziplist-entries", anyInt, "0"),
		idle("list-max-ziplist-value", anyInt, "0"),
		idle("lua-replicate-commands", anyBool, "yes"),
	))
}
