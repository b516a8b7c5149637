package engine

import (
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/internal/version"
	"picket/replication"
	"picket/server/internal/command"
	"picket/server/internal/report"
)

// infoText gathers the snapshot that INFO and the metrics render.
type infoText struct {
	report.Snapshot
	rendered []byte
}

var infoTexts = sync.Pool{New: func() any { return new(infoText) }}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (t *infoText) add(f report.Field) { t.Snapshot = append(t.Snapshot, f) }

func (t *infoText) text(name, value string) { t.add(report.Text(name, value)) }

func (t *infoText) number(name string, n int64) { t.add(report.Int(name, n)) }

func (t *infoText) count(name string, n int) { t.number(name, int64(n)) }

func (t *infoText) flag(name string, set bool) {
	if set {
		t.number(name, 1)
	} else {
		t.number(name, 0)
	}
}

func (t *infoText) decimal(name string, f float64, places int) {
	t.add(report.Decimal(name, f, places))
}

func (t *infoText) percent(name string, part, whole int64) { t.add(report.Percent(name, part, whole)) }

func (t *infoText) size(name string, n int64) { t.add(report.Size(name, n)) }

// never adds the counters of things that Redis does and Picket does not, such as forking. Tools expect the fields.
func (t *infoText) never(names ...string) {
	for _, name := range names {
		t.number(name, 0)
	}
}

func humanBytes(n int64) string { return string(report.AppendBytes(nil, n)) }

type infoSection struct {
	title string
	write func(*Engine, *infoText)
	// extra sections are given only by name, or for "all" and "everything".
	extra bool
}

var infoSections = []infoSection{
	{"Server", (*Engine).infoServer, false},
	{"Clients", (*Engine).infoClients, false},
	{"Memory", (*Engine).infoMemory, false},
	{"Persistence", func(e *Engine, t *infoText) {
		e.infoPersistence(t)
		t.never("current_cow_peak", "current_cow_size", "current_cow_size_age", "rdb_last_cow_size", "aof_last_cow_size",
			"module_fork_in_progress", "module_fork_last_cow_size")
	}, false},
	{"Stats", (*Engine).infoStats, false},
	{"Replication", (*Engine).infoReplication, false},
	{"CPU", (*Engine).infoCPU, false},
	{"Modules", func(*Engine, *infoText) {}, false},
	{"Commandstats", (*Engine).infoCommands, true},
	{"Errorstats", (*Engine).infoErrors, false},
	{"Latencystats", (*Engine).infoLatencies, true},
	{"Cluster", func(_ *Engine, t *infoText) { t.flag("cluster_enabled", false) }, false},
	{"Keyspace", (*Engine).infoKeyspace, false},
}

// askedFor reports whether INFO's arguments select the section.
func (section infoSection) askedFor(args [][]byte) bool {
	return len(args) == 0 && !section.extra || slices.ContainsFunc(args, func(arg []byte) bool {
		return command.Is(arg, "ALL") || command.Is(arg, "EVERYTHING") || command.Is(arg, "DEFAULT") && !section.extra ||
			len(arg) == len(section.title) && strings.EqualFold(string(arg), section.title)
	})
}

func (e *Engine) info(c *command.Call) {
	t := infoTexts.Get().(*infoText)
	defer infoTexts.Put(t)
	t.Snapshot = t.Snapshot[:0]
	for _, section := range infoSections {
		if section.askedFor(c.Args[1:]) {
			t.add(report.Heading(section.title))
			section.write(e, t)
		}
	}
	t.rendered = t.AppendInfo(t.rendered[:0])
	c.Out.Verbatim("txt", string(t.rendered))
}

var executable = sync.OnceValue(func() string {
	path, _ := os.Executable() // empty where the system does not tell
	return path
})

var buildID = sync.OnceValue(func() string {
	return fmt.Sprintf("%x", crc32.ChecksumIEEE([]byte(version.Picket+runtime.Version())))
})

func (e *Engine) infoServer(t *infoText) {
	t.text("redis_version", version.Redis)
	t.text("picket_version", version.Picket)
	t.text("redis_git_sha1", "00000000")
	t.flag("redis_git_dirty", false)
	t.text("redis_build_id", buildID())
	t.text("redis_mode", "standalone")
	t.text("os", runtime.GOOS+" "+runtime.GOARCH)
	t.count("arch_bits", strconv.IntSize)
	t.text("multiplexing_api", multiplexer)
	t.text("gcc_version", "0.0.0") // as in a Redis that gcc did not build
	t.text("go_version", runtime.Version())
	t.count("process_id", os.Getpid())
	t.text("process_supervised", string(e.cfg.Supervised))
	t.text("run_id", e.runID)
	t.count("tcp_port", e.port())
	t.number("server_time_usec", (e.clock.wallAtStart + e.clock.now).Microseconds())
	t.number("uptime_in_seconds", e.clock.secondsSince(0))
	t.number("uptime_in_days", e.clock.secondsSince(0)/(24*60*60))
	t.count("hz", e.cfg.Hz)
	t.count("configured_hz", e.cfg.Hz)
	t.number("lru_clock", int64(e.keys.Usage.ClockForIdle(0)))
	t.text("executable", executable())
	t.text("config_file", e.cfg.File)
	t.never("io_threads_active")
}

// port is the TCP port that stands for the node.
func (e *Engine) port() int {
	if e.cfg.Port == 0 {
		return e.cfg.TLS.Port
	}
	return e.cfg.Port
}

func (e *Engine) infoClients(t *infoText) {
	var input, output, subscribers, watchers, timed int
	var awaitedLoss map[dbKey]bool
	for s := range e.sessions.all {
		input, output = max(input, s.unread), max(output, s.pendingOutput())
		if s.subs.Any() {
			subscribers++
		}
		if len(s.watched) > 0 {
			watchers++
		}
		if s.wait != nil && s.wait.timer != nil {
			timed++
		}
		if s.wait != nil && s.wait.onLoss {
			if awaitedLoss == nil {
				awaitedLoss = map[dbKey]bool{}
			}
			for key := range s.wait.places {
				awaitedLoss[key] = true
			}
		}
	}
	t.count("connected_clients", e.sessions.count()-len(e.repl.Replicas()))
	t.never("cluster_connections")
	t.count("maxclients", e.cfg.Maxclients)
	t.count("client_recent_max_input_buffer", input)
	t.count("client_recent_max_output_buffer", output)
	t.count("blocked_clients", e.blocked.count)
	t.count("tracking_clients", e.tracking.clients)
	t.count("pubsub_clients", subscribers)
	t.count("watching_clients", watchers)
	t.count("clients_in_timeout_table", timed)
	t.count("total_watched_keys", len(e.watches))
	t.count("total_blocking_keys", len(e.blocked.byKey))
	t.count("total_blocking_keys_on_nokey", len(awaitedLoss))
}

func processUsage() (usage syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it cannot fail with these arguments
	return usage
}

func (e *Engine) infoStats(t *infoText) {
	st := &e.stats
	t.number("total_connections_received", st.connections)
	t.number("total_commands_processed", st.commands)
	t.decimal("instantaneous_ops_per_sec", st.rate(func(r reading) int64 { return r.commands }), 0)
	t.number("total_net_input_bytes", st.bytesIn)
	t.number("total_net_output_bytes", st.bytesOut)
	t.number("total_net_repl_input_bytes", st.replicationBytesIn)
	t.number("total_net_repl_output_bytes", st.replicationBytesOut)
	t.decimal("instantaneous_input_kbps", st.rate(func(r reading) int64 { return r.bytesIn })/1024, 2)
	t.decimal("instantaneous_output_kbps", st.rate(func(r reading) int64 { return r.bytesOut })/1024, 2)
	t.decimal("instantaneous_input_repl_kbps", st.rate(func(r reading) int64 { return r.replicationBytesIn })/1024, 2)
	t.decimal("instantaneous_output_repl_kbps", st.rate(func(r reading) int64 { return r.replicationBytesOut })/1024, 2)
	t.number("rejected_connections", st.rejectedConnections)
	t.number("sync_full", e.repl.Syncs.Full)
	t.number("sync_partial_ok", e.repl.Syncs.Partial)
	t.number("sync_partial_err", e.repl.Syncs.PartialRefused)
	t.number("expired_keys", st.expiredKeys)
	t.number("expire_cycle_cpu_milliseconds", st.expiryTime.Milliseconds())
	t.number("evicted_keys", st.evictedKeys)
	t.number("evicted_clients", st.evictedClients)
	t.number("total_eviction_exceeded_time", st.timeOverMemory.Milliseconds())
	t.number("current_eviction_exceeded_time", st.spellOverMemory.Milliseconds())
	t.number("keyspace_hits", st.lookups.Hits)
	t.number("keyspace_misses", st.lookups.Misses)
	t.count("pubsub_channels", e.hub.Topics(pubsub.Channel))
	t.count("pubsub_patterns", e.hub.Topics(pubsub.Pattern))
	t.count("pubsubshard_channels", e.hub.Topics(pubsub.Shard))
	t.never("latest_fork_usec", "total_forks", "migrate_cached_sockets", "active_defrag_hits", "active_defrag_misses",
		"active_defrag_key_hits", "active_defrag_key_misses", "total_active_defrag_time", "current_active_defrag_time")
	t.count("tracking_total_keys", len(e.tracking.readers))
	t.count("tracking_total_items", e.tracking.items)
	t.count("tracking_total_prefixes", len(e.tracking.prefixes))
	t.number("unexpected_error_replies", st.unexpectedErrors)
	t.number("total_error_replies", st.errors)
	t.number("total_reads_processed", st.reads)
	t.number("total_writes_processed", st.writes)
	t.never("io_threaded_reads_processed", "io_threaded_writes_processed")
	t.number("client_query_buffer_limit_disconnections", st.inputLimitDisconnections)
	t.number("client_output_buffer_limit_disconnections", st.outputLimitDisconnections)
	e.infoEventLoop(t)
	e.infoAccess(t)
}

func (e *Engine) infoEventLoop(t *infoText) {
	st := &e.stats
	var inCommands time.Duration
	for _, cmd := range e.commands.all {
		if cmd.role&(roleExec|roleScript) == 0 { // their time includes that of the commands they run
			inCommands += cmd.stats.total
		}
	}
	cycles := st.rate(func(r reading) int64 { return r.cycles })
	t.number("eventloop_cycles", st.cycles)
	t.number("eventloop_duration_sum", st.cycleTime.Microseconds())
	t.number("eventloop_duration_cmd_sum", inCommands.Microseconds())
	t.decimal("instantaneous_eventloop_cycles_per_sec", cycles, 0)
	t.decimal("instantaneous_eventloop_duration_usec", st.rate(func(r reading) int64 { return r.cycleTime.Microseconds() })/max(cycles, 1), 0)
}

func (e *Engine) infoReplication(t *infoText) {
	if !e.repl.Following().IsZero() {
		e.infoUpstream(t)
	} else {
		t.text("role", "master")
	}
	t.count("connected_slaves", len(e.repl.Replicas()))
	if e.cfg.MinReplicasToWrite > 0 && e.cfg.MinReplicasMaxLag > 0 {
		t.count("min_slaves_good_slaves", e.repl.GoodReplicas())
	}
	for i, r := range e.repl.Replicas() {
		t.AddRow("slave", strconv.Itoa(i), report.Text("ip", r.Addr.Host), report.Int("port", int64(r.Addr.Port)), report.Text("state", string(r.State)),
			report.Int("offset", r.Offset), report.Int("lag", e.clock.secondsSince(r.LastAck)))
	}
	history, backlog := e.journal.History(), e.journal.Backlog()
	previous, second := history.PreviousID, history.ForkedAt+1
	if previous == "" {
		previous, second = strings.Repeat("0", replication.IDLength), -1
	}
	t.text("master_failover_state", e.failoverState())
	t.text("master_replid", history.ID)
	t.text("master_replid2", previous)
	t.number("master_repl_offset", e.journal.Offset())
	t.number("second_repl_offset", second)
	t.flag("repl_backlog_active", true)
	t.number("repl_backlog_size", e.cfg.ReplBacklogSize)
	t.number("repl_backlog_first_byte_offset", backlog.End()-int64(backlog.Len())+1)
	t.count("repl_backlog_histlen", backlog.Len())
	e.infoReplicationTrouble(t)
	for _, line := range e.repl.Guard.Info(e.clock.now) {
		name, value, _ := strings.Cut(line, ":")
		if name == "in_sync_replicas" {
			n, _ := strconv.Atoi(value)
			t.count(name, n)
		} else {
			t.text(name, value)
		}
	}
}

func (e *Engine) infoUpstream(t *infoText) {
	u := e.repl.Upstream()
	if u == nil { // still loading
		u = &repl.Upstream{State: repl.Down}
	}
	status, lastIO, downFor := "down", int64(-1), int64(-1)
	if u.State == repl.Connected {
		status, lastIO = "up", e.clock.secondsSince(e.uplink.link.s.lastUsed)
	} else if u.DownSince != 0 {
		downFor = e.clock.secondsSince(u.DownSince)
	}
	t.text("role", "slave")
	t.text("master_host", e.repl.Following().Host)
	t.count("master_port", e.repl.Following().Port)
	t.text("master_link_status", status)
	t.number("master_last_io_seconds_ago", lastIO)
	t.flag("master_sync_in_progress", u.State == repl.Syncing)
	t.number("slave_read_repl_offset", e.journal.Offset())
	t.number("slave_repl_offset", e.journal.Offset())
	if u.State == repl.Syncing {
		t.number("master_sync_read_bytes", e.uplink.link.received.Load())
	}
	if u.State != repl.Connected {
		t.number("master_link_down_since_seconds", downFor)
		t.text("master_link_down_cause", u.Problem)
	}
	t.count("slave_priority", e.repl.Priority())
	t.flag("slave_read_only", e.cfg.ReplicaReadOnly)
	t.flag("replica_announced", e.cfg.ReplicaAnnounced)
}

func (e *Engine) infoCPU(t *infoText) {
	usage := processUsage()
	t.decimal("used_cpu_sys", time.Duration(usage.Stime.Nano()).Seconds(), 6)
	t.decimal("used_cpu_user", time.Duration(usage.Utime.Nano()).Seconds(), 6)
	t.decimal("used_cpu_sys_children", 0, 6)
	t.decimal("used_cpu_user_children", 0, 6)
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (e *Engine) infoCommands(t *infoText) {
	for _, cmd := range e.commands.all {
		if st := cmd.stats; st.calls+st.rejected+st.failed > 0 {
			t.AddRow("cmdstat_", cmd.name, report.Int("calls", st.calls), report.Int("usec", st.total.Microseconds()),
				report.Decimal("usec_per_call", micros(st.total)/float64(max(st.calls, 1)), 2),
				report.Int("rejected_calls", st.rejected), report.Int("failed_calls", st.failed))
		}
	}
}

func (e *Engine) infoErrors(t *infoText) {
	for _, code := range slices.Sorted(maps.Keys(e.stats.errorsByCode)) {
		t.AddRow("errorstat_", code, report.Int("count", *e.stats.errorsByCode[code]))
	}
}

func (e *Engine) infoLatencies(t *infoText) {
	for _, cmd := range e.commands.all {
		if cmd.stats.latencies == nil || !e.cfg.LatencyTracking {
			continue
		}
		var cells []report.Field
		for _, p := range e.cfg.LatencyTrackingInfoPercentiles {
			cells = append(cells, report.Decimal("p"+strconv.FormatFloat(p, 'g', -1, 64), micros(cmd.stats.latencies.percentile(p)), 3))
		}
		t.AddRow("latency_percentiles_usec_", cmd.name, cells...)
	}
}

func (e *Engine) infoKeyspace(t *infoText) {
	for db := range e.keys.Databases() {
		if table := e.keys.DB(db); table.Len() > 0 {
			t.AddRow("db", strconv.Itoa(db), report.Int("keys", int64(table.Len())), report.Int("expires", int64(table.Volatile())),
				report.Int("avg_ttl", max(table.MeanDeadline()-e.clock.unixMillis(), 0)))
		}
	}
}

func (e *Engine) failoverState() string {
	switch {
	case !e.repl.FailingOver():
		return "no-failover"
	case e.repl.IsPrimary():
		return "waiting-for-sync"
	}
	return "failover-in-progress"
}

// infoReplicationTrouble adds to INFO's replication section.
func (e *Engine) infoReplicationTrouble(t *infoText) {
	if why := e.repl.Guard.Diverged(); why != "" {
		t.text("replica_diverged", why)
	}
	if d := e.discarding; d != nil && d.outcome != "" {
		t.text("discarded_writes", d.outcome)
	}
}
