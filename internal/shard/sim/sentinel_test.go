package sim

import (
	"slices"
	"time"

	"picket/internal/slots"
)

// sentinel merges the primaries' reports and hands the result out, as package slots describes.
type sentinel struct {
	*world
	clusters map[slots.ID]*atlas
	views    map[*group]*view
	met      map[*process]bool
	// Until deafUntil it hands out what it knows, and hears no reports.
	deafUntil time.Duration
}

type atlas struct {
	table  slots.Table
	shards []slots.Shard
}

// view is what a sentinel knows of a group.
type view struct {
	cluster, shard slots.ID
	// Until cutUntil it is out of touch with the group.
	cutUntil time.Duration
	// reported is the time of the last report. They come on one connection, so none overtakes another.
	reported time.Duration
}

func newSentinel(w *world) *sentinel {
	s := &sentinel{world: w, clusters: map[slots.ID]*atlas{}, views: map[*group]*view{}, met: map[*process]bool{}}
	for _, g := range w.all {
		s.views[g] = &view{}
		w.every(500*ms, func() {
			s.poll(g.primary)
			s.poll(pick(w, g.nodes...))
		})
	}
	return s
}

func (s *sentinel) poll(n *node) {
	g, v := n.group, s.views[n.group]
	if s.now < v.cutUntil || g.retired || !s.calm && n != g.primary && s.now < n.absentUntil {
		return
	}
	h := &slots.Handout{Cluster: v.cluster, You: v.shard, Whole: !s.met[n.process]}
	if a := s.clusters[v.cluster]; a != nil {
		s.describe(g, false)
		h.Table, h.Shards = a.table, a.shards
	}
	p := n.process
	s.post(n.alive(func() {
		if n.shard.Take(s.now, h); !n.leased() {
			return
		}
		report, term, at := n.shard.Report(s.now, h.Whole), g.term, s.now
		s.post(func() {
			if g.term == term && report.Committed && (s.calm || s.now >= s.deafUntil) && at >= v.reported {
				s.met[p], v.reported = s.met[p] || h.Whole, at
				s.merge(g, report)
			}
		})
	}))
}

func (s *sentinel) merge(g *group, r *slots.Report) {
	v := s.views[g]
	old := s.clusters[v.cluster]
	if old != nil && r.Shard != v.shard {
		if r.Cluster == "" && len(old.table) > 0 {
			return // it may have lost its data
		}
		s.describe(g, len(old.table) > 0)
	}
	if v.cluster, v.shard = r.Cluster, r.Shard; r.Cluster == "" {
		return
	}
	if s.clusters[r.Cluster] == nil {
		s.clusters[r.Cluster] = &atlas{}
	}
	a := s.clusters[r.Cluster]
	news := len(r.Table.Newer(a.table)) > 0
	a.table = a.table.Merge(r.Table)
	if s.describe(g, r.Left) || news {
		for _, o := range s.all {
			s.poll(o.primary)
		}
	}
}

// describe notes a group's present primary, and reports whether that is news.
func (s *sentinel) describe(g *group, left bool) bool {
	v := s.views[g]
	a := s.clusters[v.cluster]
	now := slots.Shard{ID: v.shard, Name: g.name, Group: g.term.Group, Epoch: g.term.Epoch, Primary: slots.Node{ID: slots.ID(g.primary.name)}, Left: left}
	i := slices.IndexFunc(a.shards, func(o slots.Shard) bool { return o.ID == now.ID })
	if i < 0 {
		a.shards = append(slices.Clip(a.shards), now)
		return true
	}
	if old := a.shards[i]; old.Left || !left && old.Group == now.Group && old.Epoch == now.Epoch {
		return false
	}
	a.shards = slices.Clone(a.shards)
	a.shards[i] = now
	return true
}

// commonKnowledge returns the entries that no sentinel is behind.
func (w *world) commonKnowledge() (table slots.Table) {
	for slot := range slots.Slot(width) {
		var least slots.Entry
		for i, s := range w.sentinels {
			a := s.clusters[w.cluster]
			if a == nil {
				return nil
			}
			if e := a.table.At(slot); i == 0 || least.Outranks(e) {
				least = e
			}
		}
		table = append(table, slots.Run{Range: slots.Range{First: slot, Last: slot}, Entry: least})
	}
	return table
}
