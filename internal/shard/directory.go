package shard

import (
	"maps"
	"slices"
	"strings"

	"picket/internal/slots"
)

// Directory is what a node has heard of a cluster. It is kept in memory only.
type Directory struct {
	Cluster slots.ID
	// You is the shard that the sentinels take this group for.
	You slots.ID
	// Table is made of committed tables only.
	Table slots.Table
	// handed is the part of it that has come from sentinels.
	handed slots.Table
	shards map[slots.ID]*slots.Shard
	// downUntil is when to stop believing that a shard's primary is down.
	downUntil map[slots.ID]Time
}

// Shard returns one that has not left, or nil.
func (d *Directory) Shard(id slots.ID) *slots.Shard {
	if shard := d.shards[id]; shard != nil && !shard.Left {
		return shard
	}
	return nil
}

// Shards returns those that have not left, by name.
func (d *Directory) Shards() []*slots.Shard {
	shards := slices.DeleteFunc(slices.Collect(maps.Values(d.shards)), func(s *slots.Shard) bool { return s.Left })
	slices.SortFunc(shards, func(a, b *slots.Shard) int { return strings.Compare(a.Name+string(a.ID), b.Name+string(b.ID)) })
	return shards
}

// shows reports whether a sentinel has handed out the merged table since a term began.
func (d *Directory) shows(state *State, term Term) bool {
	own := d.shards[state.Shard]
	return own != nil && d.Cluster == state.Cluster && (own.Left || term == Term{} || own.Group == term.Group && own.Epoch >= term.Epoch)
}

// buried reports whether the sentinels have seen a State's shard leave.
func (d *Directory) buried(state *State) bool {
	own := d.shards[state.Shard]
	return own != nil && own.Left && d.Cluster == state.Cluster
}

// open makes the Directory that of a cluster.
func (d *Directory) open(cluster slots.ID) {
	if d.Cluster != cluster {
		*d = Directory{Cluster: cluster, shards: map[slots.ID]*slots.Shard{}, downUntil: map[slots.ID]Time{}}
	}
}

// describe reports whether it was told anything new.
func (d *Directory) describe(now Time, shard slots.Shard) bool {
	old := d.shards[shard.ID]
	if old != nil && (old.Left || !shard.Left && old.Group == shard.Group && old.Epoch > shard.Epoch) {
		return false
	}
	d.shards[shard.ID] = &shard
	if delete(d.downUntil, shard.ID); shard.Primary.Down {
		d.downUntil[shard.ID] = now + slots.DownLasts
	}
	return old == nil || old.Name != shard.Name || old.Group != shard.Group || old.Epoch != shard.Epoch ||
		old.Left != shard.Left || old.Primary != shard.Primary || !slices.Equal(old.Replicas, shard.Replicas)
}

// forgetDown reports whether some primary has stopped counting as down. The sentinel that said so may be gone.
func (d *Directory) forgetDown(now Time) (changed bool) {
	for id, until := range d.downUntil {
		if now >= until {
			shard := *d.shards[id]
			shard.Primary.Down, changed = false, true
			d.describe(now, shard)
		}
	}
	return changed
}

// Take merges a sentinel's Handout with what has been heard, unless it is about another cluster.
func (s *Shard) Take(now Time, h *slots.Handout) {
	if h.Cluster == "" || h.Cluster != s.state.Cluster && (s.state.Cluster != "" || h.You == "") {
		s.Step(now)
		return
	}
	s.hear(h.Cluster, h.Table)
	s.Heard.handed = s.Heard.handed.Merge(h.Table)
	if h.You != s.Heard.You {
		s.Heard.You, s.due = h.You, true
	}
	for _, shard := range h.Shards {
		if s.Heard.describe(now, shard) {
			s.stale, s.due = true, true
		}
	}
	s.Step(now)
}

func (s *Shard) hear(cluster slots.ID, table slots.Table) {
	s.Heard.open(cluster)
	if newer := table.Newer(s.Heard.Table); len(newer) > 0 {
		s.Heard.Table, s.due, s.stale = s.Heard.Table.Merge(newer), true, true
	}
}
