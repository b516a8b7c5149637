package engine

import (
	"errors"
	"net"
	"strconv"
	"strings"

	"picket/internal/guard"
	"picket/internal/observe"
	"picket/internal/repl"
	"picket/server/internal/report"
)

func (e *Engine) openHTTP() (err error) {
	e.http, err = observe.Listen(e.cfg.HTTPListen, observe.Options{Collect: e.collect, Ready: e.readiness})
	if e.http != nil {
		e.logger.Info().Str("url", "http://"+e.http.Addr()+"/metrics").Msg("Serving metrics and probes")
	}
	return err
}

// readiness says why clients should not be sent here. It takes the lock.
func (e *Engine) readiness() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.readClock()
	switch {
	case e.loading:
		return errors.New("loading its data")
	case e.stopping != nil:
		return errors.New("shutting down")
	case e.repl.IsStale():
		return errors.New("not in sync with its primary")
	case e.repl.Verdict(repl.Reads) != guard.Run:
		return errors.New("fenced; write_safety_reason in INFO says why")
	}
	return nil
}

// An infoMetric is read from a field of INFO, so that the two always agree. It is left out while INFO lacks the field.
type infoMetric struct {
	name, field, help string
	// equals, if set, makes the metric 1 when the field has this text, and 0 otherwise.
	equals string
}

var infoMetrics = []infoMetric{
	{"uptime_seconds", "uptime_in_seconds", "Time since the start.", ""},
	{"clients", "connected_clients", "Open connections, without replicas.", ""},
	{"clients_limit", "maxclients", "The value of maxclients.", ""},
	{"blocked_clients", "blocked_clients", "Clients in a blocking command.", ""},
	{"connections_total", "total_connections_received", "Connections accepted.", ""},
	{"rejected_connections_total", "rejected_connections", "Connections refused by maxclients or protected mode.", ""},
	{"input_limit_disconnections_total", "client_query_buffer_limit_disconnections", "Clients closed for too much input.", ""},
	{"output_limit_disconnections_total", "client_output_buffer_limit_disconnections", "Clients closed for too much pending output.", ""},
	{"failed_logins_total", "acl_access_denied_auth", "Logins refused.", ""},
	{"received_bytes_total", "total_net_input_bytes", "Bytes read from the network.", ""},
	{"sent_bytes_total", "total_net_output_bytes", "Bytes written to the network.", ""},
	{"memory_used_bytes", "used_memory", "Memory in use, as INFO's used_memory.", ""},
	{"memory_limit_bytes", "maxmemory", "The value of maxmemory.", ""},
	{"keyspace_hits_total", "keyspace_hits", "Reads that found their key.", ""},
	{"keyspace_misses_total", "keyspace_misses", "Reads that did not.", ""},
	{"expired_keys_total", "expired_keys", "Keys deleted at their deadline.", ""},
	{"evicted_keys_total", "evicted_keys", "Keys deleted for maxmemory.", ""},
	{"loading", "loading", "1 while data is read from disk.", ""},
	{"unsaved_changes", "rdb_changes_since_last_save", "Changes since the last snapshot.", ""},
	{"last_save_timestamp_seconds", "rdb_last_save_time", "When the last snapshot was saved.", ""},
	{"last_save_ok", "rdb_last_bgsave_status", "0 if the last snapshot failed.", "ok"},
	{"aof_enabled", "aof_enabled", "1 with an append-only file.", ""},
	{"aof_write_ok", "aof_last_write_status", "0 while the append-only file cannot be written.", "ok"},
	{"aof_bytes", "aof_current_size", "The size of the append-only file.", ""},
	{"primary", "role", "1 on a primary, 0 on a replica.", "master"},
	{"primary_link_up", "master_link_status", "On a replica, 1 while it is in sync with its primary.", "up"},
	{"replicas", "connected_slaves", "Replicas that are connected.", ""},
	{"in_sync_replicas", "in_sync_replicas", "On a protected primary, the replicas that are members.", ""},
	{"replication_offset_bytes", "master_repl_offset", "The position in the replication stream.", ""},
	{"replication_backlog_bytes", "repl_backlog_histlen", "Recent writes held for partial resync.", ""},
	{"full_syncs_total", "sync_full", "Full syncs served.", ""},
	{"partial_syncs_total", "sync_partial_ok", "Partial resyncs served.", ""},
}

// collect holds the lock only for as long as an INFO would.
func (e *Engine) collect(m *observe.Metrics) {
	var t report.Builder
	e.mu.Lock()
	e.readClock()
	for _, section := range infoSections {
		if section.title != "Latencystats" && e.ctx.Err() == nil { // a scrape may outlive Close
			section.write(e, &t)
		}
	}
	e.mu.Unlock()

	for _, metric := range infoMetrics {
		switch field, ok := t.Find(metric.field); {
		case !ok:
		case metric.equals != "":
			m.Flag(metric.name, metric.help, field.Text() == metric.equals)
		case strings.HasSuffix(metric.name, "_total"):
			m.Counter(metric.name, metric.help, field.Number())
		default:
			m.Gauge(metric.name, metric.help, field.Number())
		}
	}
	m.Gauge("write_safety_info", "The write-safety mode, and this node's state under it.", 1,
		"mode", t.Get("write_safety").Text(), "state", t.Get("write_safety_state").Text())
	collectRows(m, t.Snapshot)
}

// collectRows reports each command, error code, database and replica.
func collectRows(m *observe.Metrics, s report.Snapshot) {
	const microsPerSecond = 1e6
	s.EachRow("cmdstat_", func(command string, row report.Snapshot) {
		m.Counter("commands_total", "Commands run.", row.Get("calls").Number(), "command", command)
		m.Counter("command_seconds_total", "Time spent running commands.", row.Get("usec").Number()/microsPerSecond, "command", command)
	})
	s.EachRow("errorstat_", func(code string, row report.Snapshot) {
		m.Counter("errors_total", "Error replies, by their first word.", row.Get("count").Number(), "code", code)
	})
	s.EachRow("db", func(db string, row report.Snapshot) {
		m.Gauge("keys", "Keys in a database.", row.Get("keys").Number(), "db", db)
		m.Gauge("expiring_keys", "Keys with a deadline.", row.Get("expires").Number(), "db", db)
	})
	s.EachRow("slave", func(_ string, row report.Snapshot) {
		if row.Get("state").Text() != string(repl.Online) {
			return
		}
		replica := net.JoinHostPort(row.Get("ip").Text(), strconv.Itoa(int(row.Get("port").Number())))
		m.Gauge("replica_lag_bytes", "Writes that a replica has not acknowledged.", s.Get("master_repl_offset").Number()-row.Get("offset").Number(), "replica", replica)
		m.Gauge("replica_silence_seconds", "Time since a replica's last acknowledgement.", row.Get("lag").Number(), "replica", replica)
	})
}
