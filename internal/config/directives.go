package config

import (
	"errors"
	"math"
	"slices"
	"time"
)

const (
	maxInt32 = math.MaxInt32
	mebibyte = 1 << 20
	// maxDatabases is lower than Redis's bound, at which either program would run out of memory while starting.
	maxDatabases = 1_000_000
)

// directives are the rows that both programs use.
func (c *Common) directives() []directive {
	return slices.Concat(section("Network",
		def("bind", bindAddresses(&c.Bind), "* -::*", "Addresses to listen on. `*` and `::*` mean all; a leading `-` makes one optional."),
		def("port", integer(&c.Port, 0, maxPort), "6379", "The TCP port; 0 turns it off. A sentinel's default is 26379."),
		def("bind-source-addr", checkedText(&c.BindSourceAddr, checkHost), "", "The local address of outgoing connections."),
		def("protected-mode", boolean(&c.ProtectedMode), "yes", "Accept only local clients while the default user has no password. A sentinel's default is `no`."),
		def("unixsocket", path(&c.Unixsocket), "", "A unix socket to listen on.").with(immutable),
		def("unixsocketperm", permissions(&c.Unixsocketperm), "0", "The socket's permissions, in octal.").with(immutable),
		def("unixsocketgroup", text(&c.UnixsocketGroup), "", "The group that owns the socket.").with(immutable),
		def("tcp-keepalive", duration(&c.TCPKeepalive, time.Second, 0), "300", "Seconds of silence before TCP probes a peer; 0 turns it off."),
		def("http-listen", checkedText(&c.HTTPListen, checkHTTPListen), "", "`port` (on loopback) or `host:port` for metrics and probes.").with(immutable|extension),
	), section("Client limits",
		def("maxclients", integer(&c.Maxclients, 1, math.MaxUint32), "10000", "The most connections at once."),
		def("timeout", duration(&c.Timeout, time.Second, 0), "0", "Close a client that is idle for this many seconds; 0 is never."),
		def("client-query-buffer-limit", size(&c.ClientQueryBufferLimit, mebibyte), "1gb", "The most unprocessed input of one client."),
		def("proto-max-bulk-len", size(&c.ProtoMaxBulkLen, mebibyte), "512mb", "The longest argument or string."),
		def("client-output-buffer-limit", outputBufferLimits(&c.ClientOutputBufferLimit), "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60",
			"`<class> <hard> <soft> <seconds>`: close a client whose pending output reaches the hard limit, or stays over the soft one."),
	), section("TLS",
		def("tls-port", integer(&c.TLS.Port, 0, maxPort), "0", "The TLS port; 0 turns it off."),
		def("tls-cert-file", path(&c.TLS.CertFile), "", "This node's certificate chain, in PEM. A lone certificate is sent with its issuers from `tls-ca-cert-file` and `tls-ca-cert-dir`."),
		def("tls-key-file", path(&c.TLS.KeyFile), "", "Its private key."),
		def("tls-key-file-pass", text(&c.TLS.KeyFilePass), "", "The passphrase of an encrypted key.").with(secret),
		def("tls-client-cert-file", path(&c.TLS.ClientCertFile), "", "A separate certificate for outgoing links."),
		def("tls-client-key-file", path(&c.TLS.ClientKeyFile), "", "Its private key."),
		def("tls-client-key-file-pass", text(&c.TLS.ClientKeyFilePass), "", "The passphrase of that key.").with(secret),
		def("tls-ca-cert-file", path(&c.TLS.CACertFile), "", "The authorities that peers' certificates must come from."),
		def("tls-ca-cert-dir", path(&c.TLS.CACertDir), "", "A folder of such authorities."),
		def("tls-auth-clients", enum(&c.TLS.AuthClients, TLSAuthNo, TLSAuthYes, TLSAuthOptional), "yes", "Whether clients must show a certificate: `yes`, `no` or `optional`."),
		def("tls-replication", boolean(&c.TLS.Replication), "no", "Use TLS on links to a primary, and on all of a sentinel's links."),
		def("tls-protocols", checkedText(&c.TLS.Protocols, checkTLSProtocols), "", "The versions allowed; `\"TLSv1.2 TLSv1.3\"` if empty."),
		def("tls-ciphers", text(&c.TLS.Ciphers), "", "The cipher suites of TLS 1.2, by OpenSSL name, separated by colons."),
		def("tls-session-caching", boolean(&c.TLS.SessionCaching), "yes", "Let clients resume sessions."),
	), section("Users",
		def("requirepass", text(&c.Requirepass), "", "The default user's password.").with(secret),
		def("user", users(&c.Users), "", "`<name> <rule>…`: an ACL user.").with(repeated|secret),
		def("aclfile", path(&c.Aclfile), "", "A file of `user` lines, used instead of those in this file.").with(immutable),
		def("acllog-max-len", count(&c.AcllogMaxLen), "128", "Entries kept in `ACL LOG`."),
		def("acl-pubsub-default", enum(&c.ACLPubsubDefault, AllChannels, ResetChannels), "resetchannels", "A new user's channels: `allchannels` or `resetchannels`."),
		def("rename-command", renames(&c.RenameCommand), "", "`<command> <name>`: rename a command, or remove it with `\"\"`.").with(repeated|secret),
	), section("Process and log",
		def("dir", directory(c), "", "The folder for data; other relative paths start here. The working directory by default.").with(protected),
		def("daemonize", boolean(&c.Daemonize), "no", "Run in the background.").with(immutable),
		def("pidfile", path(&c.Pidfile), "", "A file to hold the process id.").with(immutable),
		def("supervised", enum(&c.Supervised, SupervisedUpstart, SupervisedSystemd, SupervisedAuto, SupervisedNo), "no", "Report readiness to `systemd` or `upstart`; `auto` detects which.").with(immutable),
		def("loglevel", enum(&c.Loglevel, LogDebug, LogVerbose, LogNotice, LogWarning, LogNothing), "notice", "`debug`, `verbose`, `notice`, `warning` or `nothing`."),
		def("logfile", path(&c.Logfile), "", "Where to log; standard output if empty.").with(immutable),
		def("log-format", enum(&c.LogFormat, LogText, LogJSON, LogLegacy, LogLogfmt), "text",
			"`text`, `json`, `logfmt`, or `legacy`, which is Redis's line and the default under Redis's and Valkey's program names.").with(immutable|extension),
		def("log-timestamp-format", enum(&c.LogTime, LogTimeLegacy, LogTimeISO8601, LogTimeMilliseconds), "legacy",
			"The time in `legacy` and `logfmt` lines: `legacy`, `iso8601` or `milliseconds`.").with(immutable),
		def("syslog-enabled", boolean(&c.SyslogEnabled), "no", "Log to syslog as well.").with(immutable),
		def("syslog-ident", text(&c.SyslogIdent), "redis", "The name in syslog.").with(immutable),
		def("syslog-facility", enum(&c.SyslogFacility, SyslogFacilities...), "local0", "`user`, or `local0` to `local7`.").with(immutable),
	))
}

// validate checks what no single directive can.
func (c *Common) validate() error {
	if c.Aclfile != "" && len(c.Users) > 0 {
		return errors.New(c.Users[0].Where + ": user: users come from aclfile or from `user` lines, not from both")
	}
	return nil
}

func (c *Server) table() *table { return newTable(c.directives(), c.ownDirectives()) }

// ownDirectives are the rows that only a data node uses.
func (c *Server) ownDirectives() []directive {
	return slices.Concat(c.generalDirectives(), c.persistenceDirectives(), c.replicationDirectives(),
		c.Cluster.directives(), c.memoryDirectives(), c.inertDirectives())
}

func (c *Server) generalDirectives() []directive {
	access := func(p *Access) value { return enum(p, AccessNo, AccessYes, AccessLocal) }
	return slices.Concat(section("Server",
		def("databases", integer(&c.Databases, 1, maxDatabases), "16", "The number of databases, up to a million.").with(immutable),
		def("hz", clamped(&c.Hz, 1, 500), "10", "Background ticks a second, for expiry and timeouts."),
		def("active-expire-effort", integer(&c.ActiveExpireEffort, 1, 10), "1", "How hard to look for expired keys, from 1 to 10."),
		def("enable-debug-command", access(&c.EnableDebugCommand), "no", "Who may run `DEBUG`: `no`, `yes` or `local`.").with(immutable),
		def("enable-protected-configs", access(&c.EnableProtectedConfigs), "no", "Who may `CONFIG SET` the protected directives: `no`, `yes` or `local`.").with(immutable),
		def("shutdown-timeout", duration(&c.ShutdownTimeout, time.Second, 0), "10", "Seconds to wait for replicas at shutdown."),
		def("shutdown-on-sigint", shutdownFlags(&c.ShutdownOnSigint), "default", "The `SHUTDOWN` options for SIGINT."),
		def("shutdown-on-sigterm", shutdownFlags(&c.ShutdownOnSigterm), "default", "The `SHUTDOWN` options for SIGTERM."),
		def("hide-user-data-from-log", boolean(&c.HideUserDataFromLog), "no", "Log `*redacted*` in place of keys, values and clients' names."),
		def("busy-reply-threshold", duration(&c.BusyReplyThreshold, time.Millisecond, 0), "5000", "Milliseconds that a script may run before other clients get `BUSY`.").or("lua-time-limit"),
		def("notify-keyspace-events", keyspaceEvents(&c.NotifyKeyspaceEvents), "", "The classes of keyspace notification to publish."),
		def("tracking-table-max-keys", count(&c.TrackingTableMaxKeys), "1000000", "Keys remembered for client-side caching; 0 is no limit."),
	), section("Latency",
		def("slowlog-log-slower-than", duration(&c.SlowlogLogSlowerThan, time.Microsecond, -1), "10000", "Microseconds from which a command enters `SLOWLOG`; -1 turns it off.").or("commandlog-execution-slower-than"),
		def("slowlog-max-len", count(&c.SlowlogMaxLen), "128", "Entries kept in `SLOWLOG`.").or("commandlog-slow-execution-max-len"),
		def("latency-monitor-threshold", duration(&c.LatencyMonitorThreshold, time.Millisecond, 0), "0", "Milliseconds from which `LATENCY` records an event; 0 turns it off."),
		def("latency-tracking", boolean(&c.LatencyTracking), "yes", "Keep a latency histogram for each command."),
		def("latency-tracking-info-percentiles", percentiles(&c.LatencyTrackingInfoPercentiles), "50 99 99.9", "The percentiles in `INFO latencystats`."),
	))
}

func (c *Server) persistenceDirectives() []directive {
	return section("Persistence",
		def("save", saveRules(&c.Save), "3600 1 300 100 60 10000", "`<seconds> <changes>`…: when to write a snapshot; `\"\"` is never."),
		def("dbfilename", fileName(&c.Dbfilename, "dbfilename"), "dump.rdb", "The snapshot's name in `dir`.").with(protected),
		def("rdbcompression", boolean(&c.Rdbcompression), "yes", "Compress long strings in snapshots."),
		def("rdbchecksum", boolean(&c.Rdbchecksum), "yes", "Write a checksum in snapshots.").with(immutable),
		def("stop-writes-on-bgsave-error", boolean(&c.StopWritesOnBgsaveError), "yes", "Refuse writes while snapshots fail."),
		def("appendonly", boolean(&c.Appendonly), "no", "Keep an append-only file."),
		def("appendfilename", fileName(&c.Appendfilename, "appendfilename"), "appendonly.aof", "The stem of its parts' names.").with(immutable),
		def("appenddirname", fileName(&c.Appenddirname, "appenddirname"), "appendonlydir", "Its folder in `dir`.").with(immutable),
		def("appendfsync", enum(&c.Appendfsync, FsyncEverysec, FsyncAlways, FsyncNo), "everysec", "When it is synced: `always`, `everysec` or `no`."),
		def("no-appendfsync-on-rewrite", boolean(&c.NoAppendfsyncOnRewrite), "no", "Suspend `everysec` during a rewrite."),
		def("auto-aof-rewrite-percentage", integer(&c.AutoAOFRewritePercentage, 0, maxInt32), "100", "Growth that starts a rewrite; 0 is never."),
		def("auto-aof-rewrite-min-size", size(&c.AutoAOFRewriteMinSize, 0), "64mb", "The smallest file that is rewritten."),
		def("aof-load-truncated", boolean(&c.AOFLoadTruncated), "yes", "Start even if the file's tail is torn."),
		def("aof-timestamp-enabled", boolean(&c.AOFTimestampEnabled), "no", "Note the time in the file."),
	)
}

func (c *Server) replicationDirectives() []directive {
	const second = time.Second
	safety := enum(&c.WriteSafety, WriteSafetyUnset, WriteSafetyNone, WriteSafetyFenced, WriteSafetyReplicated)
	return section("Replication",
		def("replicaof", primaryAddress(&c.Replicaof), "", "`<host> <port>` of the primary to follow.").or("slaveof").with(immutable),
		def("masteruser", text(&c.Masteruser), "", "The ACL user for the link to the primary.").or("primaryuser").with(secret),
		def("masterauth", text(&c.Masterauth), "", "Its password.").or("primaryauth").with(secret),
		def("write-safety", safety, "", "`none`, `fenced` or `replicated`; see [guarantees](guarantees.md). If not set, `fenced` once Picket sentinels protect the group.").with(extension),
		def("min-in-sync-replicas", integer(&c.MinInSyncReplicas, 0, maxInt32), "1", "With `replicated`, the fewest replicas that must hold a write.").with(extension),
		def("min-replicas-to-write", integer(&c.MinReplicasToWrite, 0, maxInt32), "0", "Refuse writes with fewer good replicas than this.").or("min-slaves-to-write"),
		def("min-replicas-max-lag", duration(&c.MinReplicasMaxLag, second, 0), "10", "Seconds of silence after which a replica is not good.").or("min-slaves-max-lag"),
		def("replica-serve-stale-data", boolean(&c.ReplicaServeStaleData), "yes", "Answer reads while the link to the primary is down.").or("slave-serve-stale-data"),
		def("replica-read-only", boolean(&c.ReplicaReadOnly), "yes", "Refuse clients' writes on a replica.").or("slave-read-only"),
		def("replica-priority", integer(&c.ReplicaPriority, 0, maxInt32), "100", "Lower is promoted first; 0 is never.").or("slave-priority"),
		def("replica-announced", boolean(&c.ReplicaAnnounced), "yes", "Let sentinels list this replica to clients."),
		def("replica-announce-ip", checkedText(&c.ReplicaAnnounceIP, checkHost), "", "The address that the primary reports for this replica.").or("slave-announce-ip"),
		def("replica-announce-port", integer(&c.ReplicaAnnouncePort, 0, maxPort), "0", "The port that it reports.").or("slave-announce-port"),
		def("replica-ignore-maxmemory", boolean(&c.ReplicaIgnoreMaxmemory), "yes", "Leave eviction to the primary.").or("slave-ignore-maxmemory"),
		def("repl-diskless-sync", boolean(&c.ReplDisklessSync), "yes", "Stream a full sync without writing a snapshot file first."),
		def("repl-diskless-sync-delay", duration(&c.ReplDisklessSyncDelay, second, 0), "5", "Seconds to wait for more replicas before a full sync."),
		def("repl-diskless-sync-max-replicas", integer(&c.ReplDisklessSyncMaxReplicas, 0, maxInt32), "0", "Stop waiting once this many have come; 0 is no limit."),
		def("repl-ping-replica-period", duration(&c.ReplPingReplicaPeriod, second, 1), "10", "Seconds between pings to replicas.").or("repl-ping-slave-period"),
		def("repl-timeout", duration(&c.ReplTimeout, second, 1), "60", "Seconds of silence that break a replication link."),
		def("repl-backlog-size", size(&c.ReplBacklogSize, 1), "1mb", "Recent writes kept for partial resync."),
		def("repl-spill-limit", size(&c.ReplSpillLimit, 0), "4gb", "The most writes kept on disk for a replica during its full sync.").with(extension),
	)
}

func (c *Server) memoryDirectives() []directive {
	policy := enum(&c.MaxmemoryPolicy, VolatileLRU, VolatileLFU, VolatileRandom, VolatileTTL, AllkeysLRU, AllkeysLFU, AllkeysRandom, NoEviction)
	return slices.Concat(section("Memory",
		def("maxmemory", size(&c.Maxmemory, 0), "0", "The most memory for data; 0 is no limit."),
		def("maxmemory-policy", policy, "noeviction", "`noeviction`, `volatile-ttl`, or `allkeys-` or `volatile-` with `lru`, `lfu` or `random`."),
		def("maxmemory-samples", integer(&c.MaxmemorySamples, 1, maxInt32), "5", "Keys compared for each eviction."),
		def("maxmemory-clients", sizeOrPercent(&c.MaxmemoryClients), "0", "The most memory for all clients' buffers, as a size or a percentage of `maxmemory`; 0 is no limit."),
		def("lfu-log-factor", integer(&c.LFULogFactor, 0, maxInt32), "10", "How slowly a key's use counter grows."),
		def("lfu-decay-time", duration(&c.LFUDecayTime, time.Minute, 0), "1", "Idle minutes that lower the counter by one; 0 is never."),
	), section("Packed encodings",
		def("hash-max-listpack-entries", count(&c.HashMaxListpackEntries), "512", "The most fields of a packed hash.").or("hash-max-ziplist-entries"),
		def("hash-max-listpack-value", size(&c.HashMaxListpackValue, 0), "64", "Its longest field or value.").or("hash-max-ziplist-value"),
		def("list-max-listpack-size", integer(&c.ListMaxListpackSize, math.MinInt32, maxInt32), "-2", "The most entries of a packed list; -1 to -5 mean 4 to 64 KiB.").or("list-max-ziplist-size"),
		def("set-max-intset-entries", count(&c.SetMaxIntsetEntries), "512", "The most members of a packed set of integers."),
		def("set-max-listpack-entries", count(&c.SetMaxListpackEntries), "128", "The most members of another packed set."),
		def("set-max-listpack-value", size(&c.SetMaxListpackValue, 0), "64", "Its longest member."),
		def("zset-max-listpack-entries", count(&c.ZsetMaxListpackEntries), "128", "The most members of a packed sorted set.").or("zset-max-ziplist-entries"),
		def("zset-max-listpack-value", size(&c.ZsetMaxListpackValue, 0), "64", "Its longest member.").or("zset-max-ziplist-value"),
		def("hll-sparse-max-bytes", size(&c.HLLSparseMaxBytes, 0), "3000", "The largest sparse HyperLogLog."),
		def("stream-node-max-bytes", size(&c.StreamNodeMaxBytes, 0), "4096", "The size of a stream's chunk."),
		def("stream-node-max-entries", count(&c.StreamNodeMaxEntries), "100", "The most entries in it."),
	))
}
