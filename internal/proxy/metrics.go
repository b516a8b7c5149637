package proxy

import (
	"sync"
	"sync/atomic"

	"picket/internal/observe"
	"picket/internal/proxy/relay"
)

// stats are totals. Sessions keep their own counts until a scrape or their end, so that requests share no memory.
type stats struct {
	connections, rejected, redirected    atomic.Int64
	requests, resent, uncertain, aborted atomic.Int64

	mu      sync.Mutex
	reasons map[relay.Reason]int
}

func (s *stats) add(c relay.Counts) {
	s.requests.Add(int64(c.Requests))
	s.resent.Add(int64(c.Resent))
	s.redirected.Add(int64(c.Redirected))
	s.uncertain.Add(int64(c.Uncertain))
	s.aborted.Add(int64(c.Aborted))
}

func (s *stats) closed(why relay.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reasons == nil {
		s.reasons = map[relay.Reason]int{}
	}
	s.reasons[why]++
}

func (p *Proxy) collect(m *observe.Metrics) {
	s := &p.stats
	var clients, held float64
	p.each(func(c *conn) {
		c.reportCounts()
		if clients++; c.held() {
			held++
		}
	})
	m.Gauge("proxy_clients", "Connected clients.", clients)
	m.Gauge("proxy_held_clients", "Clients that are waiting for a primary.", held)
	m.Counter("proxy_connections_total", "Clients accepted.", float64(s.connections.Load()))
	m.Counter("proxy_rejected_connections_total", "Clients refused for --maxclients.", float64(s.rejected.Load()))
	m.Counter("proxy_commands_total", "Commands received.", float64(s.requests.Load()))
	m.Counter("proxy_resent_commands_total", "Commands sent again, which had had no effect.", float64(s.resent.Load()))
	m.Counter("proxy_uncertain_commands_total", "Commands that the proxy answered with UNCERTAIN.", float64(s.uncertain.Load()))
	m.Counter("proxy_aborted_commands_total", "Commands that the proxy failed, which had had no effect.", float64(s.aborted.Load()))
	m.Counter("proxy_redirected_commands_total", "Commands that a shard turned away, and that were sent again.", float64(s.redirected.Load()))
	m.Gauge("proxy_shards", "Shards of the cluster that the group is in, or 0.", float64(p.directory.Shards()))
	p.follower.collect(m)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, why := range relay.Reasons() {
		m.Counter("proxy_closed_clients_total", "Clients that the proxy closed.", float64(s.reasons[why]), "reason", string(why))
	}
}
