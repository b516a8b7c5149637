package cluster

import (
	"fmt"
	"slices"
	"time"

	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

// warmUpLimit is how long a sentinel waits to hear every owner of a slot, before it takes its table for the merged one.
const warmUpLimit = 2 * time.Second

// cluster is the map of one cluster.
type cluster struct {
	id slots.ID
	// merged is the highest entry heard of for each slot. table is the part of that which is saved, and alone is passed on.
	merged, table slots.Table
	// edition counts the changes of table.
	edition int
	// shards only grows, but for claims that are undone, which leave a nil.
	shards []*shard
	byID   map[slots.ID]*shard

	// warm is set once table can stand for the merged table. Until then no node is told of its own shard,
	// which a primary that has lost writes takes as leave to serve. heardAt is the first report of this run.
	warm    bool
	heardAt core.Time
}

// shard is a group in a cluster, whether or not it is still watched.
type shard struct {
	// Shard is as last described. Its Primary has no ID before the first time.
	slots.Shard
	cluster *cluster
	index   int // in cluster.shards
	// claimed means that the shard has no table yet.
	claimed bool
	// released means that the group by its name is no longer this shard.
	released bool
	// needs is the version of the state that must be saved before the shard is spoken of.
	needs version
	// heard is whether its primary has reported in this run of the sentinel.
	heard bool
	// repeatedAt is when nodes were last told that its primary is down.
	repeatedAt core.Time
}

func newCluster(id slots.ID) *cluster {
	return &cluster{id: id, byID: map[slots.ID]*shard{}, heardAt: never}
}

func (c *cluster) add(description slots.Shard) *shard {
	s := &shard{Shard: description, cluster: c, index: len(c.shards)}
	c.shards, c.byID[s.ID] = append(c.shards, s), s
	return s
}

func (c *cluster) forget(s *shard) {
	c.shards[s.index] = nil
	delete(c.byID, s.ID)
}

func (s *shard) ownsSlots() bool {
	return slices.ContainsFunc(s.cluster.merged, func(r slots.Run) bool { return r.Owner == s.ID })
}

// isTentative reports whether the shard may yet be forgotten. Nodes must not hear of it: they could not be told to forget.
func (s *shard) isTentative() bool { return s.claimed && !s.ownsSlots() }

func (s *shard) isDescribed() bool { return s.Primary.ID != "" || s.Left }

func (a *Atlas) cluster(id slots.ID) *cluster {
	for _, c := range a.clusters {
		if c.id == id {
			return c
		}
	}
	c := newCluster(id)
	a.clusters = append(a.clusters, c)
	return c
}

// shardNamed finds what a group was when it was last watched.
func (a *Atlas) shardNamed(name string) *shard {
	for _, c := range a.clusters {
		for _, s := range c.shards {
			if s != nil && s.Name == name && !s.released {
				return s
			}
		}
	}
	return nil
}

// takeMembership follows a committed report of the group's primary.
func (a *Atlas) takeMembership(g *group, r *slots.Report) {
	if old := g.shard; old != nil && (old.ID != r.Shard || old.cluster.id != r.Cluster) {
		if r.Cluster == "" && !old.Left && !old.isTentative() {
			return // it has come back empty, and is being told who it is
		}
		a.release(g)
	}
	if g.rival = ""; r.Cluster == "" || r.Shard == "" {
		return
	}
	c := a.cluster(r.Cluster)
	s := c.byID[r.Shard]
	if s == nil {
		s = c.add(slots.Shard{ID: r.Shard, Name: g.name})
		s.claimed, s.needs = r.Claimed, a.change()
		a.announceOnceSaved(g, "+shard", fmt.Sprintf("#cluster %s shard %s", c.id, s.ID))
	}
	if !a.claimName(g, s) {
		return
	}
	a.bind(g, s)
	s.heard, c.heardAt = true, min(c.heardAt, a.now)
	if s.claimed && !r.Claimed {
		s.claimed, s.needs = false, a.change()
	}
	if r.Left && !s.Left {
		a.bury(s)
		a.announceOnceSaved(g, "-shard", fmt.Sprintf("#cluster %s shard %s", c.id, s.ID))
	}
	if newer := r.Table.Newer(c.merged); len(newer) > 0 {
		c.merged = c.merged.Merge(newer)
		a.change()
		a.announceOnceSaved(g, "+slots", fmt.Sprintf("#cluster %s has news of %d slots", c.id, newer.Covered().Len()))
	}
	a.warmUp(c)
}

// claimName reports whether g is the shard that it says it is. It is, unless another group that is still watched was first.
func (a *Atlas) claimName(g *group, s *shard) bool {
	if s.Name == g.name && !s.released {
		return true
	}
	first, watched := a.sentinel.Roster(s.Name)
	switch {
	case !watched || s.released:
		s.Name, s.released = g.name, false
		a.change()
		a.spread(s, routine)
	case first.Nodes[0].Addr == g.roster.Nodes[0].Addr:
	case first.Protection != "" && first.Protection == g.roster.Protection:
	default:
		g.rival = s.Name
		a.bind(g, nil)
	}
	return g.rival == ""
}

// release parts a group from the shard that it no longer is.
func (a *Atlas) release(g *group) {
	s := g.shard
	if a.bind(g, nil); s.Name != g.name {
		return
	}
	a.change()
	switch s.released = true; {
	case s.isTentative():
		s.cluster.forget(s)
		a.announceOnceSaved(g, "-shard", fmt.Sprintf("#cluster %s shard %s", s.cluster.id, s.ID))
	case !s.Left && !s.ownsSlots() && s.Group == g.roster.Protection:
		a.bury(s) // it has left and joined anew between two reports
	}
}

// bury makes a tombstone of a shard.
func (a *Atlas) bury(s *shard) {
	s.Shard = slots.Shard{ID: s.ID, Name: s.Name, Group: s.Group, Epoch: s.Epoch, Primary: s.Primary, Left: true}
	s.Primary.Down, s.needs = false, a.change()
}

func (a *Atlas) warmUp(c *cluster) {
	if c.warm || c.heardAt == never && len(c.merged) == 0 {
		return
	}
	c.heardAt = min(c.heardAt, a.now) // or else no primary answers, and the saved table is the best there is
	unheard := func(r slots.Run) bool { s := c.byID[r.Owner]; return s == nil || !s.heard }
	complete := len(c.merged) > 0 && !slices.ContainsFunc(c.merged, unheard)
	if (complete || a.now-c.heardAt >= warmUpLimit) && slices.Equal(c.table, c.merged) {
		c.warm = true
		a.wakeAll(c)
	}
}

// forgetUnwatchedClusters is how an operator is rid of a cluster: by removing all of its groups.
func (a *Atlas) forgetUnwatchedClusters() {
	a.clusters = slices.DeleteFunc(a.clusters, func(c *cluster) bool {
		watched := slices.ContainsFunc(c.shards, func(s *shard) bool {
			if s == nil || s.released {
				return false
			}
			_, ok := a.sentinel.Roster(s.Name)
			return ok
		}) || slices.ContainsFunc(a.groups, func(g *group) bool { return g.shard != nil && g.shard.cluster == c })
		if !watched {
			a.change()
		}
		return !watched
	})
}
