package engine

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"picket/internal/pubsub"
	"picket/internal/version"
	"picket/replication"
	"picket/server/internal/command"
)

// infoText builds the reply to INFO.
type infoText struct{ strings.Builder }

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (t *infoText) text(name, value string) {
	t.WriteString(name + ":" + lineBreaks.Replace(value) + "\r\n")
}

func (t *infoText) number(name string, n int64) { t.text(name, strconv.FormatInt(n, 10)) }

func (t *infoText) count(name string, n int) { t.number(name, int64(n)) }

func (t *infoText) flag(name string, set bool) {
	if set {
		t.number(name, 1)
	} else {
		t.number(name, 0)
	}
}

func (t *infoText) decimal(name string, f float64, places int) {
	t.text(name, strconv.FormatFloat(f, 'f', places, 64))
}

func (t *infoText) percent(name string, part, whole int64) {
	t.text(name, strconv.FormatFloat(100*float64(part)/float64(whole), 'f', 2, 64)+"%")
}

// size writes a number of bytes, and again for people.
func (t *infoText) size(name string, n int64) {
	t.number(name, n)
	t.text(name+"_human", humanBytes(n))
}

func humanBytes(n int64) string {
	if n < 1024 {
		return strconv.FormatInt(n, 10) + "B"
	}
	f, units := float64(n)/1024, "KMGTPE"
	for f >= 1024 {
		f, units = f/1024, units[1:]
	}
	return fmt.Sprintf("%.2f%c", f, units[0])
}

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
	{"Persistence", (*Engine).infoPersistence, false},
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

func (e *Engine) info(c *command.Call) {
	asked := map[string]bool{"DEFAULT": len(c.Args) == 1}
	for _, arg := range c.Args[1:] {
		asked[upper(arg)] = true
	}
	var t infoText
	for _, section := range infoSections {
		if asked["ALL"] || asked["EVERYTHING"] || asked["DEFAULT"] && !section.extra || asked[strings.ToUpper(section.title)] {
			if t.Len() > 0 {
				t.WriteString("\r\n")
			}
			t.WriteString("# " + section.title + "\r\n")
			section.write(e, &t)
		}
	}
	c.Out.Verbatim("txt", t.String())
}

func (e *Engine) infoServer(t *infoText) {
	executable, _ := os.Executable()
	t.text("redis_version", version.Redis)
	t.text("picket_version", version.Picket)
	t.text("redis_git_sha1", "00000000")
	t.flag("redis_git_dirty", false)
	t.text("redis_mode", "standalone")
	t.text("os", runtime.GOOS+" "+runtime.GOARCH)
	t.count("arch_bits", strconv.IntSize)
	t.text("multiplexing_api", multiplexer)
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
	t.text("executable", executable)
	t.text("config_file", e.cfg.File)
}

// port is the TCP port that stands for the node.
func (e *Engine) port() int {
	if e.cfg.Port == 0 {
		return e.cfg.TLS.Port
	}
	return e.cfg.Port
}

func (e *Engine) infoClients(t *infoText) {
	var input, output, subscribers int
	for s := range e.sessions.all {
		input, output = max(input, s.unread), max(output, s.pendingOutput())
		if s.subs.Any() {
			subscribers++
		}
	}
	t.count("connected_clients", e.sessions.count()-len(e.repl.replicas))
	t.count("maxclients", e.cfg.Maxclients)
	t.count("client_recent_max_input_buffer", input)
	t.count("client_recent_max_output_buffer", output)
	t.count("blocked_clients", e.blocked.count)
	t.count("tracking_clients", e.tracking.clients)
	t.count("pubsub_clients", subscribers)
	t.count("total_blocking_keys", len(e.blocked.byKey))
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
	t.number("rejected_connections", st.rejectedConnections)
	t.number("sync_full", st.fullSyncs)
	t.number("sync_partial_ok", st.partialSyncs)
	t.number("sync_partial_err", st.partialSyncErrors)
	t.number("expired_keys", st.expiredKeys)
	t.number("expire_cycle_cpu_milliseconds", st.expiryTime.Milliseconds())
	t.number("evicted_keys", st.evictedKeys)
	t.number("evicted_clients", st.evictedClients)
	t.number("keyspace_hits", st.lookups.Hits)
	t.number("keyspace_misses", st.lookups.Misses)
	t.count("pubsub_channels", e.hub.Topics(pubsub.Channel))
	t.count("pubsub_patterns", e.hub.Topics(pubsub.Pattern))
	t.count("pubsubshard_channels", e.hub.Topics(pubsub.Shard))
	t.number("latest_fork_usec", 0)
	t.number("total_forks", 0)
	t.count("tracking_total_keys", len(e.tracking.readers))
	t.count("tracking_total_prefixes", len(e.tracking.prefixes))
	t.number("unexpected_error_replies", st.unexpectedErrors)
	t.number("total_error_replies", st.errors)
	t.number("client_query_buffer_limit_disconnections", st.inputLimitDisconnections)
	t.number("client_output_buffer_limit_disconnections", st.outputLimitDisconnections)
	e.infoAccess(t)
}

func (e *Engine) infoReplication(t *infoText) {
	if e.cfg.Replicaof.IsSet() {
		e.infoUpstream(t)
	} else {
		t.text("role", "master")
	}
	t.count("connected_slaves", len(e.repl.replicas))
	if e.cfg.MinReplicasToWrite > 0 && e.cfg.MinReplicasMaxLag > 0 {
		t.count("min_slaves_good_slaves", e.repl.goodReplicas)
	}
	for i, r := range e.repl.replicas {
		t.text("slave"+strconv.Itoa(i),
			fmt.Sprintf("ip=%s,port=%d,state=%s,offset=%d,lag=%d", r.host, r.port, r.state, r.offset, e.clock.secondsSince(r.lastAck)))
	}
	history, backlog := e.log.history, e.log.backlog
	previous, second := history.PreviousID, history.ForkedAt+1
	if previous == "" {
		previous, second = strings.Repeat("0", replication.IDLength), -1
	}
	t.text("master_failover_state", e.failoverState())
	t.text("master_replid", history.ID)
	t.text("master_replid2", previous)
	t.number("master_repl_offset", e.log.offset())
	t.number("second_repl_offset", second)
	t.flag("repl_backlog_active", true)
	t.number("repl_backlog_size", e.cfg.ReplBacklogSize)
	t.number("repl_backlog_first_byte_offset", backlog.End()-int64(backlog.Len())+1)
	t.count("repl_backlog_histlen", backlog.Len())
	for _, line := range e.safety.guard.Info(e.clock.now) {
		t.WriteString(line + "\r\n")
	}
}

func (e *Engine) infoUpstream(t *infoText) {
	u := e.repl.upstream
	if u == nil { // still loading
		u = &upstream{state: linkDown}
	}
	status, lastIO, downFor := "down", int64(-1), int64(-1)
	if u.state == linkConnected {
		status, lastIO = "up", e.clock.secondsSince(u.link.s.lastUsed)
	} else if u.downSince != 0 {
		downFor = e.clock.secondsSince(u.downSince)
	}
	t.text("role", "slave")
	t.text("master_host", e.cfg.Replicaof.Host)
	t.count("master_port", e.cfg.Replicaof.Port)
	t.text("master_link_status", status)
	t.number("master_last_io_seconds_ago", lastIO)
	t.flag("master_sync_in_progress", u.state == linkSyncing)
	t.number("slave_read_repl_offset", e.log.offset())
	t.number("slave_repl_offset", e.log.offset())
	if u.state == linkSyncing {
		t.number("master_sync_read_bytes", u.link.received.Load())
	}
	if u.state != linkConnected {
		t.number("master_link_down_since_seconds", downFor)
		t.text("master_link_down_cause", u.problem)
	}
	t.count("slave_priority", e.cfg.ReplicaPriority)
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
			t.text("cmdstat_"+cmd.name, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				st.calls, st.total.Microseconds(), micros(st.total)/float64(max(st.calls, 1)), st.rejected, st.failed))
		}
	}
}

func (e *Engine) infoErrors(t *infoText) {
	for _, code := range slices.Sorted(maps.Keys(e.stats.errorsByCode)) {
		t.text("errorstat_"+code, fmt.Sprintf("count=%d", *e.stats.errorsByCode[code]))
	}
}

func (e *Engine) infoLatencies(t *infoText) {
	for _, cmd := range e.commands.all {
		if cmd.stats.latencies == nil || !e.cfg.LatencyTracking {
			continue
		}
		var parts []string
		for _, p := range e.cfg.LatencyTrackingInfoPercentiles {
			parts = append(parts, fmt.Sprintf("p%g=%.3f", p, micros(cmd.stats.latencies.percentile(p))))
		}
		t.text("latency_percentiles_usec_"+cmd.name, strings.Join(parts, ","))
	}
}

func (e *Engine) infoKeyspace(t *infoText) {
	for db := range e.keys.Databases() {
		if table := e.keys.DB(db); table.Len() > 0 {
			t.text("db"+strconv.Itoa(db),
				fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", table.Len(), table.Volatile(), max(table.MeanDeadline()-e.clock.unixMillis(), 0)))
		}
	}
}
