package web

import (
	"picket/internal/observe"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/supervisor"
)

// Collect reports a sentinel's metrics.
func Collect(m *observe.Metrics, s *supervisor.Supervisor, clients int) {
	totals := s.Totals()
	m.Gauge("sentinel_current_epoch", "The highest epoch seen.", float64(s.Status().CurrentEpoch))
	m.Gauge("sentinel_connected_clients", "Open client connections.", float64(clients))
	m.Gauge("sentinel_scripts_pending", "Scripts that are running or waiting.", float64(len(s.PendingScripts())))
	m.Counter("sentinel_state_saves_total", "Writes of the state file.", float64(totals.Saves))
	m.Counter("sentinel_state_save_failures_total", "Writes of the state file that failed.", float64(totals.SaveFailures))
	m.Counter("sentinel_state_save_seconds_total", "Time spent writing the state file.", totals.SaveTime.Seconds())
	for group, counts := range totals.Events {
		for event, count := range counts {
			m.Counter("sentinel_events_total", "Published events.", float64(count), "group", group, "event", event)
		}
	}
	for _, view := range s.Groups() {
		_, err := s.CheckQuorum(view.Name)
		m.Flag("sentinel_quorum_reachable", "1 if enough sentinels answer to authorize a failover.", err == nil, "group", view.Name)
		m.Counter("sentinel_failovers_total", "Changes of primary seen since the start.", float64(totals.Events[view.Name]["+switch-master"]), "group", view.Name)
		collectGroup(m, view)
	}
	for _, view := range s.Clusters() {
		collectCluster(m, view)
	}
}

func collectGroup(m *observe.Metrics, view core.GroupView) {
	group := []string{"group", view.Name}
	m.Gauge("sentinel_config_epoch", "The epoch of the group's configuration.", float64(view.ConfigEpoch), group...)
	m.Gauge("sentinel_quorum", "The quorum setting.", float64(view.Settings.Quorum), group...)
	m.Flag("sentinel_primary_objectively_down", "1 if a quorum holds the primary to be down.", view.Status == "odown", group...)
	m.Flag("sentinel_failover_in_progress", "1 while this sentinel leads a failover.", view.FailoverState != "", group...)
	m.Flag("sentinel_protected", "1 if the group is protected.", view.Protected, group...)
	collectInstances(m, view.Name, "primary", view.Primary)
	collectInstances(m, view.Name, "replica", view.Replicas...)
	collectInstances(m, view.Name, "sentinel", view.Sentinels...)

	behind, promotable := lagsBehind(view.Primary), 0
	for _, replica := range view.Replicas {
		if replica.Obstacle == "" {
			promotable++
		}
		if lag, ok := lagOf(behind, replica); ok && !replica.Down {
			m.Gauge("sentinel_replica_lag_bytes", "How far a replica was behind at the primary's last INFO.", float64(lag), "group", view.Name, "addr", replica.Addr.String())
		}
	}
	m.Gauge("sentinel_promotable_replicas", "Replicas that could be promoted now.", float64(promotable), group...)
}

// collectInstances reports each address once, though a replaced sentinel can share one with its successor.
func collectInstances(m *observe.Metrics, group, role string, views ...core.InstanceView) {
	up := map[string]bool{}
	for _, view := range views {
		addr := view.Addr.String()
		up[addr] = up[addr] || !view.Down && !view.Disconnected
	}
	for addr, answers := range up {
		m.Flag("sentinel_instance_up", "1 if the instance is connected and answers.", answers, "group", group, "role", role, "addr", addr)
	}
}
