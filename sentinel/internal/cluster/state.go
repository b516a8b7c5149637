package cluster

import (
	"math"
	"slices"
	"time"

	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

const (
	never core.Time = math.MaxInt64

	saveRetry = time.Second
	// lazySave keeps the saving of addresses, which nothing waits for, out of the way of a failover's own.
	lazySave = time.Second
)

// State is all that an Atlas must remember. It marshals to JSON.
type State struct {
	Clusters []Map `json:"clusters"`
}

// Map is the saved part of a cluster.
type Map struct {
	ID     slots.ID     `json:"id"`
	Table  slots.Table  `json:"table,omitempty"`
	Shards []SavedShard `json:"shards"`
}

// SavedShard is a shard without its health. Its Name is that of the group which it is.
type SavedShard struct {
	slots.Shard
	// Claimed means that it has no table yet, and Released that the name has since come to stand for something else.
	Claimed  bool `json:"claimed,omitempty"`
	Released bool `json:"released,omitempty"`
}

// version counts the changes of State.
type version uint64

// ledger holds back what is not yet on disk.
type ledger struct {
	// Invariant: durable <= writing <= latest, while a write is under way.
	latest, writing, durable version
	written                  *State // nil between writes
	lazyAt                   core.Time
	// failure is why the last write failed, or nil.
	failure  error
	failedAt core.Time
	held     []announcement
}

type announcement struct {
	needs                    version
	group, eventType, detail string
}

func (a *Atlas) change() version {
	a.latest++
	return a.latest
}

func (a *Atlas) changeLazily() { a.lazyAt = min(a.lazyAt, a.now+lazySave) }

// announceOnceSaved lets whoever hears the event find the change in SENTINEL CLUSTER.
func (a *Atlas) announceOnceSaved(g *group, eventType, detail string) {
	a.held = append(a.held, announcement{a.latest, g.name, eventType, detail})
}

// Unsaved returns the state if it is to be written now, and nil otherwise. The host may keep the value.
func (a *Atlas) Unsaved() *State {
	if a.now >= a.lazyAt {
		a.change()
	}
	if a.latest == a.durable || a.written != nil || a.failure != nil && a.now-a.failedAt < saveRetry {
		return nil
	}
	a.writing, a.written, a.lazyAt = a.latest, &State{}, never
	for _, c := range a.clusters {
		m := Map{ID: c.id, Table: c.merged}
		for _, s := range c.shards {
			if s != nil {
				m.Shards = append(m.Shards, SavedShard{withoutHealth(&s.Shard), s.claimed, s.released})
			}
		}
		a.written.Clusters = append(a.written.Clusters, m)
	}
	return a.written
}

// Saved reports how the write of the last Unsaved has ended. Step is then due.
func (a *Atlas) Saved(now core.Time, err error) {
	written, before := a.written, a.durable
	if a.now, a.written, a.failure, a.failedAt = now, nil, err, now; err != nil {
		return
	}
	a.durable = a.writing
	for _, c := range a.clusters {
		if i := slices.IndexFunc(written.Clusters, func(m Map) bool { return m.ID == c.id }); i >= 0 {
			a.publish(c, written.Clusters[i].Table, before)
		}
	}
	for len(a.held) > 0 && a.held[0].needs <= a.durable {
		a.sentinel.Announce(a.held[0].group, a.held[0].eventType, a.held[0].detail)
		a.held = a.held[1:]
	}
}

// SaveError is why the state cannot be written, or nil.
func (a *Atlas) SaveError() error { return a.failure }

// publish passes on what has become durable since the version before.
func (a *Atlas) publish(c *cluster, table slots.Table, before version) {
	newTable := !slices.Equal(table, c.table)
	if newTable {
		c.table = table
		c.edition++
	}
	isNew := func(s *shard) bool { return s != nil && s.needs > before && s.needs <= a.durable }
	for _, s := range c.shards {
		if isNew(s) || newTable && s != nil && s.claimed { // which it may have given slots
			a.spread(s, routine)
		}
	}
	for _, g := range a.groups {
		if isNew(g.shard) && g.shard.cluster == c {
			for _, n := range g.nodes {
				a.poll(n)
			}
		}
	}
	a.warmUp(c)
	a.wakeAll(c)
}

func restoreCluster(m Map) *cluster {
	c := newCluster(m.ID)
	if c.merged, c.table = m.Table, m.Table; len(m.Table) > 0 {
		c.edition++
	}
	for _, saved := range m.Shards {
		s := c.add(saved.Shard)
		s.claimed, s.released = saved.Claimed, saved.Released
	}
	return c
}

func withoutHealth(s *slots.Shard) slots.Shard {
	plain := *s
	plain.Primary.Down, plain.Replicas = false, slices.Clone(s.Replicas)
	for i := range plain.Replicas {
		plain.Replicas[i].Down = false
	}
	return plain
}

func sameAddresses(a, b *slots.Shard) bool {
	x, y := withoutHealth(a), withoutHealth(b)
	return x.Group == y.Group && x.Epoch == y.Epoch && x.Primary == y.Primary && slices.Equal(x.Replicas, y.Replicas)
}
