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
	"picket/server/internal/stats"
	"picket/server/internal/transport"
)

var infoTexts = sync.Pool{New: func() any { return new(report.Builder) }}

type infoSection struct {
	title string
	write func(*Engine, *report.Builder)
	// extra sections are given only by name, or for "all" and "everything".
	extra bool
}

var infoSections = []infoSection{
	{"Server", (*Engine).infoServer, false},
	{"Clients", (*Engine).infoClients, false},
	{"Memory", (*Engine).infoMemory, false},
	{"Persistence", func(e *Engine, t *report.Builder) {
		e.disk.Report(t, e.loading)
		t.Never("current_cow_peak", "current_cow_size", "current_cow_size_age", "rdb_last_cow_size", "aof_last_cow_size",
			"module_fork_in_progress", "module_fork_last_cow_size")
	}, false},
	{"Stats", (*Engine).infoStats, false},
	{"Replication", (*Engine).infoReplication, false},
	{"CPU", (*Engine).infoCPU, false},
	{"Modules", func(*Engine, *report.Builder) {}, false},
	{"Commandstats", (*Engine).infoCommands, true},
	{"Errorstats", (*Engine).infoErrors, false},
	{"Latencystats", (*Engine).infoLatencies, true},
	{"Cluster", func(e *Engine, t *report.Builder) { t.Flag("cluster_enabled", e.cluster.Active()) }, false},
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
	t := infoTexts.Get().(*report.Builder)
	defer infoTexts.Put(t)
	for _, section := range infoSections {
		if section.askedFor(c.Args[1:]) {
			t.Add(report.Heading(section.title))
			section.write(e, t)
		}
	}
	c.Out.Verbatim("txt", t.Render())
}

var executable = sync.OnceValue(func() string {
	path, _ := os.Executable() // empty where the system does not tell
	return path
})

var buildID = sync.OnceValue(func() string {
	return fmt.Sprintf("%x", crc32.ChecksumIEEE([]byte(version.Picket+runtime.Version())))
})

func (e *Engine) infoServer(t *report.Builder) {
	t.Text("redis_version", version.Redis)
	t.Text("picket_version", version.Picket)
	t.Text("redis_git_sha1", "00000000")
	t.Flag("redis_git_dirty", false)
	t.Text("redis_build_id", buildID())
	t.Text("redis_mode", e.mode())
	t.Text("os", runtime.GOOS+" "+runtime.GOARCH)
	t.Count("arch_bits", strconv.IntSize)
	t.Text("multiplexing_api", transport.Multiplexer)
	t.Text("gcc_version", "0.0.0") // as in a Redis that gcc did not build
	t.Text("go_version", runtime.Version())
	t.Count("process_id", os.Getpid())
	t.Text("process_supervised", string(e.cfg.Supervised))
	t.Text("run_id", e.runID)
	t.Count("tcp_port", e.port())
	t.Number("server_time_usec", (e.clock.wallAtStart + e.clock.now).Microseconds())
	t.Number("uptime_in_seconds", e.clock.secondsSince(0))
	t.Number("uptime_in_days", e.clock.secondsSince(0)/(24*60*60))
	t.Count("hz", e.cfg.Hz)
	t.Count("configured_hz", e.cfg.Hz)
	t.Number("lru_clock", int64(e.keys.Usage.ClockForIdle(0)))
	t.Text("executable", executable())
	t.Text("config_file", e.cfg.File)
	t.Never("io_threads_active")
}

// port is the TCP port that stands for the node.
func (e *Engine) port() int {
	if e.cfg.Port == 0 {
		return e.cfg.TLS.Port
	}
	return e.cfg.Port
}

func (e *Engine) infoClients(t *report.Builder) {
	var input, output, subscribers, watchers, timed int
	var awaitedLoss map[command.DBKey]bool
	for s := range e.sessions.all {
		input, output = max(input, s.unread), max(output, s.Pending())
		if s.subs.Any() {
			subscribers++
		}
		if s.watched.Len() > 0 {
			watchers++
		}
		if s.wait != nil && s.wait.timer != nil {
			timed++
		}
		if s.wait != nil && s.wait.onLoss {
			if awaitedLoss == nil {
				awaitedLoss = map[command.DBKey]bool{}
			}
			for key := range s.wait.places {
				awaitedLoss[key] = true
			}
		}
	}
	t.Count("connected_clients", e.sessions.count()-len(e.repl.Replicas()))
	t.Never("cluster_connections")
	t.Count("maxclients", e.cfg.Maxclients)
	t.Count("client_recent_max_input_buffer", input)
	t.Count("client_recent_max_output_buffer", output)
	t.Count("blocked_clients", e.blocked.count)
	t.Count("tracking_clients", e.tracking.Clients())
	t.Count("pubsub_clients", subscribers)
	t.Count("watching_clients", watchers)
	t.Count("clients_in_timeout_table", timed)
	t.Count("total_watched_keys", e.watches.Len())
	t.Count("total_blocking_keys", e.blocked.keys.Len())
	t.Count("total_blocking_keys_on_nokey", len(awaitedLoss))
}

func processUsage() (usage syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it cannot fail with these arguments
	return usage
}

func (e *Engine) infoStats(t *report.Builder) {
	st := &e.stats
	t.Number("total_connections_received", st.Connections)
	t.Number("total_commands_processed", st.Commands)
	t.Decimal("instantaneous_ops_per_sec", st.Rate(func(r stats.Reading) int64 { return r.Commands }), 0)
	t.Number("total_net_input_bytes", st.BytesIn)
	t.Number("total_net_output_bytes", st.BytesOut)
	t.Number("total_net_repl_input_bytes", st.ReplicationBytesIn)
	t.Number("total_net_repl_output_bytes", st.ReplicationBytesOut)
	t.Decimal("instantaneous_input_kbps", st.Rate(func(r stats.Reading) int64 { return r.BytesIn })/1024, 2)
	t.Decimal("instantaneous_output_kbps", st.Rate(func(r stats.Reading) int64 { return r.BytesOut })/1024, 2)
	t.Decimal("instantaneous_input_repl_kbps", st.Rate(func(r stats.Reading) int64 { return r.ReplicationBytesIn })/1024, 2)
	t.Decimal("instantaneous_output_repl_kbps", st.Rate(func(r stats.Reading) int64 { return r.ReplicationBytesOut })/1024, 2)
	t.Number("rejected_connections", st.RejectedConnections)
	t.Number("sync_full", e.repl.Syncs.Full)
	t.Number("sync_partial_ok", e.repl.Syncs.Partial)
	t.Number("sync_partial_err", e.repl.Syncs.PartialRefused)
	t.Number("expired_keys", st.ExpiredKeys)
	t.Number("expire_cycle_cpu_milliseconds", st.ExpiryTime.Milliseconds())
	t.Number("evicted_keys", st.EvictedKeys)
	t.Number("evicted_clients", st.EvictedClients)
	t.Number("total_eviction_exceeded_time", st.TimeOverMemory.Milliseconds())
	t.Number("current_eviction_exceeded_time", st.SpellOverMemory.Milliseconds())
	t.Number("keyspace_hits", st.Lookups.Hits)
	t.Number("keyspace_misses", st.Lookups.Misses)
	t.Count("pubsub_channels", e.hub.Topics(pubsub.Channel))
	t.Count("pubsub_patterns", e.hub.Topics(pubsub.Pattern))
	t.Count("pubsubshard_channels", e.hub.Topics(pubsub.Shard))
	t.Never("latest_fork_usec", "total_forks", "migrate_cached_sockets", "active_defrag_hits", "active_defrag_misses",
		"active_defrag_key_hits", "active_defrag_key_misses", "total_active_defrag_time", "current_active_defrag_time")
	keys, items, prefixes := e.tracking.Counts()
	t.Count("tracking_total_keys", keys)
	t.Count("tracking_total_items", items)
	t.Count("tracking_total_prefixes", prefixes)
	t.Number("unexpected_error_replies", st.UnexpectedErrors)
	t.Number("total_error_replies", st.Errors)
	t.Number("total_reads_processed", st.Reads)
	t.Number("total_writes_processed", st.Writes)
	t.Never("io_threaded_reads_processed", "io_threaded_writes_processed")
	t.Number("client_query_buffer_limit_disconnections", st.InputLimitDisconnections)
	t.Number("client_output_buffer_limit_disconnections", st.OutputLimitDisconnections)
	e.infoEventLoop(t)
	e.infoAccess(t)
}

func (e *Engine) infoEventLoop(t *report.Builder) {
	st := &e.stats
	var inCommands time.Duration
	for _, cmd := range e.commands.all {
		if !cmd.Flags.Has(command.RunsQueue | command.RunsScript) { // their time includes that of the commands they run
			inCommands += cmd.stats.Total
		}
	}
	cycles := st.Rate(func(r stats.Reading) int64 { return r.Cycles })
	t.Number("eventloop_cycles", st.Cycles)
	t.Number("eventloop_duration_sum", st.CycleTime.Microseconds())
	t.Number("eventloop_duration_cmd_sum", inCommands.Microseconds())
	t.Decimal("instantaneous_eventloop_cycles_per_sec", cycles, 0)
	t.Decimal("instantaneous_eventloop_duration_usec", st.Rate(func(r stats.Reading) int64 { return r.CycleTime.Microseconds() })/max(cycles, 1), 0)
}

func (e *Engine) infoReplication(t *report.Builder) {
	if !e.repl.Following().IsZero() {
		e.infoUpstream(t)
	} else {
		t.Text("role", "master")
	}
	t.Count("connected_slaves", len(e.repl.Replicas()))
	if e.cfg.MinReplicasToWrite > 0 && e.cfg.MinReplicasMaxLag > 0 {
		t.Count("min_slaves_good_slaves", e.repl.GoodReplicas())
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
	t.Text("master_failover_state", e.failoverState())
	t.Text("master_replid", history.ID)
	t.Text("master_replid2", previous)
	t.Number("master_repl_offset", e.journal.Offset())
	t.Number("second_repl_offset", second)
	t.Flag("repl_backlog_active", true)
	t.Number("repl_backlog_size", e.cfg.ReplBacklogSize)
	t.Number("repl_backlog_first_byte_offset", backlog.End()-int64(backlog.Len())+1)
	t.Count("repl_backlog_histlen", backlog.Len())
	e.infoReplicationTrouble(t)
	for _, line := range e.repl.Guard.Info(e.clock.now) {
		name, value, _ := strings.Cut(line, ":")
		if name == "in_sync_replicas" {
			n, _ := strconv.Atoi(value)
			t.Count(name, n)
		} else {
			t.Text(name, value)
		}
	}
}

func (e *Engine) infoUpstream(t *report.Builder) {
	u := e.repl.Upstream()
	if u == nil { // still loading
		u = &repl.Upstream{State: repl.Down}
	}
	status, lastIO, downFor := "down", int64(-1), int64(-1)
	if u.State == repl.Connected {
		status, lastIO = "up", e.clock.secondsSince(e.links.LastHeard())
	} else if u.DownSince != 0 {
		downFor = e.clock.secondsSince(u.DownSince)
	}
	t.Text("role", "slave")
	t.Text("master_host", e.repl.Following().Host)
	t.Count("master_port", e.repl.Following().Port)
	t.Text("master_link_status", status)
	t.Number("master_last_io_seconds_ago", lastIO)
	t.Flag("master_sync_in_progress", u.State == repl.Syncing)
	t.Number("slave_read_repl_offset", e.journal.Offset())
	t.Number("slave_repl_offset", e.journal.Offset())
	if u.State == repl.Syncing {
		t.Number("master_sync_read_bytes", e.links.Received())
	}
	if u.State != repl.Connected {
		t.Number("master_link_down_since_seconds", downFor)
		t.Text("master_link_down_cause", u.Problem)
	}
	t.Count("slave_priority", e.repl.Priority())
	t.Flag("slave_read_only", e.cfg.ReplicaReadOnly)
	t.Flag("replica_announced", e.cfg.ReplicaAnnounced)
}

func (e *Engine) infoCPU(t *report.Builder) {
	usage := processUsage()
	t.Decimal("used_cpu_sys", time.Duration(usage.Stime.Nano()).Seconds(), 6)
	t.Decimal("used_cpu_user", time.Duration(usage.Utime.Nano()).Seconds(), 6)
	t.Decimal("used_cpu_sys_children", 0, 6)
	t.Decimal("used_cpu_user_children", 0, 6)
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (e *Engine) infoCommands(t *report.Builder) {
	for _, cmd := range e.commands.all {
		if st := cmd.stats; st.Calls+st.Rejected+st.Failed > 0 {
			t.AddRow("cmdstat_", cmd.name, report.Int("calls", st.Calls), report.Int("usec", st.Total.Microseconds()),
				report.Decimal("usec_per_call", micros(st.Total)/float64(max(st.Calls, 1)), 2),
				report.Int("rejected_calls", st.Rejected), report.Int("failed_calls", st.Failed))
		}
	}
}

func (e *Engine) infoErrors(t *report.Builder) {
	for _, code := range slices.Sorted(maps.Keys(e.stats.ErrorsByCode)) {
		t.AddRow("errorstat_", code, report.Int("count", *e.stats.ErrorsByCode[code]))
	}
}

func (e *Engine) infoLatencies(t *report.Builder) {
	for _, cmd := range e.commands.all {
		if cmd.stats.Latencies == nil || !e.cfg.LatencyTracking {
			continue
		}
		var cells []report.Field
		for _, p := range e.cfg.LatencyTrackingInfoPercentiles {
			cells = append(cells, report.Decimal("p"+strconv.FormatFloat(p, 'g', -1, 64), micros(cmd.stats.Latencies.Percentile(p)), 3))
		}
		t.AddRow("latency_percentiles_usec_", cmd.name, cells...)
	}
}

func (e *Engine) infoKeyspace(t *report.Builder) {
	for db := range e.keys.Databases() {
		if table := e.keys.DB(db); table.Len() > 0 {
			t.AddRow("db", strconv.Itoa(db), report.Int("keys", int64(table.Len())), report.Int("expires", int64(min(table.Volatile(), table.Len()))),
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
func (e *Engine) infoReplicationTrouble(t *report.Builder) {
	if why := e.repl.Guard.Diverged(); why != "" {
		t.Text("replica_diverged", why)
	}
	if outcome := e.links.Discarded(); outcome != "" {
		t.Text("discarded_writes", outcome)
	}
}
