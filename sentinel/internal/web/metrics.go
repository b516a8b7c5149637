package web

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/supervisor"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("picket_sentinel_"+name, help, labels, nil)
}

var (
	currentEpoch   = describe("current_epoch", "The highest epoch seen.")
	clients        = describe("connected_clients", "Open client connections.")
	scriptsPending = describe("scripts_pending", "Scripts that are running or waiting.")
	saves          = describe("state_saves_total", "Writes of the state file.")
	saveFailures   = describe("state_save_failures_total", "Writes of the state file that failed.")
	saveSeconds    = describe("state_save_seconds_total", "Time spent writing the state file.")
	events         = describe("events_total", "Published events.", "group", "event")

	failoversTotal = describe("failovers_total", "Changes of primary seen since the start.", "group")
	configEpoch    = describe("config_epoch", "The epoch of the group's configuration.", "group")
	quorum         = describe("quorum", "The quorum setting.", "group")
	quorumOK       = describe("quorum_reachable", "1 if enough sentinels answer to authorise a failover.", "group")
	objectiveDown  = describe("primary_objectively_down", "1 if a quorum holds the primary to be down.", "group")
	leading        = describe("failover_in_progress", "1 while this sentinel leads a failover.", "group")
	protected      = describe("protected", "1 if the group is under Picket's failover protection.", "group")
	promotable     = describe("promotable_replicas", "Replicas that could be promoted now.", "group")

	instanceUp = describe("instance_up", "1 if the instance is connected and answers.", "group", "role", "addr")
	replicaLag = describe("replica_lag_bytes", "How far a replica was behind at the primary's last INFO.", "group", "addr")
)

// Metrics reads a sentinel at each scrape.
type Metrics struct {
	Supervisor *supervisor.Supervisor
	Clients    func() int
}

// Describe is empty, which makes the collector unchecked: its series come and go with the groups.
func (Metrics) Describe(chan<- *prometheus.Desc) {}

type sink chan<- prometheus.Metric

func (out sink) emit(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels []string) {
	for i, label := range labels {
		labels[i] = strings.ToValidUTF8(label, "\uFFFD")
	}
	out <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
}

func (out sink) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	out.emit(desc, prometheus.GaugeValue, value, labels)
}

func (out sink) counter(desc *prometheus.Desc, value float64, labels ...string) {
	out.emit(desc, prometheus.CounterValue, value, labels)
}

func (out sink) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	out.gauge(desc, value, labels...)
}

// Collect implements prometheus.Collector.
func (m Metrics) Collect(ch chan<- prometheus.Metric) {
	out, totals := sink(ch), m.Supervisor.Totals()
	out.gauge(currentEpoch, float64(m.Supervisor.Status().CurrentEpoch))
	out.gauge(clients, float64(m.Clients()))
	out.gauge(scriptsPending, float64(len(m.Supervisor.PendingScripts())))
	out.counter(saves, float64(totals.Saves))
	out.counter(saveFailures, float64(totals.SaveFailures))
	out.counter(saveSeconds, totals.SaveTime.Seconds())
	for name, counts := range totals.Events {
		for kind, count := range counts {
			out.counter(events, float64(count), name, kind)
		}
	}
	for _, view := range m.Supervisor.Groups() {
		_, err := m.Supervisor.CheckQuorum(view.Name)
		out.flag(quorumOK, err == nil, view.Name)
		out.counter(failoversTotal, float64(totals.Events[view.Name]["+switch-master"]), view.Name)
		out.group(view)
	}
}

func (out sink) group(view core.GroupView) {
	name := view.Name
	out.gauge(configEpoch, float64(view.ConfigEpoch), name)
	out.gauge(quorum, float64(view.Settings.Quorum), name)
	out.flag(objectiveDown, view.Status == "odown", name)
	out.flag(leading, view.FailoverState != "", name)
	out.flag(protected, view.Protected, name)
	out.instances(name, "primary", view.Primary)
	out.instances(name, "replica", view.Replicas...)
	out.instances(name, "sentinel", view.Sentinels...)

	behind, ready := lags(view.Primary.Info), 0
	for _, replica := range view.Replicas {
		if replica.Obstacle == "" {
			ready++
		}
		if lag, ok := lagOf(behind, replica); ok {
			out.gauge(replicaLag, float64(lag), name, replica.Addr.String())
			delete(behind, replica.Addr.String())
		}
	}
	out.gauge(promotable, float64(ready), name)
}

// instances reports each address once: a replaced sentinel can share one with
// its successor, and a repeated series would fail the whole scrape.
func (out sink) instances(group, role string, views ...core.InstanceView) {
	up := map[string]bool{}
	for _, view := range views {
		addr := view.Addr.String()
		up[addr] = up[addr] || !view.Down && !view.Disconnected
	}
	for addr, answers := range up {
		out.flag(instanceUp, answers, group, role, addr)
	}
}
