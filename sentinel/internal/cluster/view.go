package cluster

import (
	"cmp"
	"slices"

	"picket/internal/slots"
)

// shardOf also knows a group whose nodes have not answered since the start.
func (a *Atlas) shardOf(name string) *shard {
	if g := a.byName[name]; g != nil {
		return g.shard
	}
	return a.shardNamed(name)
}

// Handout answers SENTINEL CLUSTER: all that is saved about a group's cluster, or nil if it is in none.
func (a *Atlas) Handout(name string) *slots.Handout {
	own := a.shardOf(name)
	if own == nil {
		return nil
	}
	h := &slots.Handout{Cluster: own.cluster.id, You: own.ID, Table: own.cluster.table}
	for _, s := range own.cluster.sortedShards() {
		if s.isDescribed() {
			h.Shards = append(h.Shards, s.Shard)
		}
	}
	return h
}

func (c *cluster) sortedShards() []*shard {
	shards := slices.DeleteFunc(slices.Clone(c.shards), func(s *shard) bool { return s == nil })
	slices.SortFunc(shards, func(a, b *shard) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return shards
}

// View describes a cluster at one moment.
type View struct {
	ID    slots.ID
	Table slots.Table
	// Groups names those that are in it, second names included.
	Groups []string
	// Shards are sorted by name, and leave out those that have left.
	Shards []ShardView
	// Moves are as the source reports them, or else the target.
	Moves []slots.Move
}

// ShardView is a shard in a View.
type ShardView struct {
	slots.Shard
	// Watched is false after SENTINEL REMOVE: nothing then fails the shard over.
	Watched bool
	// Report is the primary's latest, or nil if that does not answer. It must not be changed.
	Report *slots.Report
}

// Views describes every cluster.
func (a *Atlas) Views() []View {
	var views []View
	for _, c := range a.clusters {
		v := View{ID: c.id, Table: c.table}
		for _, g := range a.groups {
			if g.shard != nil && g.shard.cluster == c && !g.shard.Left {
				v.Groups = append(v.Groups, g.name)
			}
		}
		for _, s := range c.sortedShards() {
			if s.Left {
				continue
			}
			sv := ShardView{Shard: s.Shard}
			if g := a.groupOf(s); g != nil && !g.nodes[0].Down {
				sv.Report = g.nodes[0].report
			}
			_, sv.Watched = a.sentinel.Roster(s.Name)
			sv.Watched = sv.Watched && !s.released
			v.Shards = append(v.Shards, sv)
			if sv.Report != nil {
				v.addMoves(s.ID, sv.Report.Moves)
			}
		}
		views = append(views, v)
	}
	return views
}

func (v *View) addMoves(reporter slots.ID, moves []slots.Move) {
	for _, m := range moves {
		switch i := slices.IndexFunc(v.Moves, func(o slots.Move) bool { return o.Attempt == m.Attempt }); {
		case i < 0:
			v.Moves = append(v.Moves, m)
		case m.From == reporter:
			v.Moves[i] = m
		}
	}
}

// Problem is what an operator has to put right about a group as a shard.
func (a *Atlas) Problem(name string) string {
	if g := a.byName[name]; g != nil {
		return g.problem
	}
	return ""
}
