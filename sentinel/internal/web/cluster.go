package web

import (
	"slices"

	"picket/internal/observe"
	"picket/internal/slots"
	"picket/sentinel/internal/cluster"
)

// clusterMap is the cluster of the group that the page shows.
type clusterMap struct {
	ID slots.ID `json:"id"`
	// Assigned counts the slots that have an owner, and Down those whose owner's primary gives no report or serves none.
	Assigned int         `json:"assigned"`
	Down     int         `json:"down"`
	Shards   []shardInfo `json:"shards"`
	Moves    []move      `json:"moves"`
}

type shardInfo struct {
	ID      slots.ID `json:"id"`
	Name    string   `json:"name"`
	Primary string   `json:"primary"`
	Slots   int      `json:"slots"`
	// Ranges are pairs of a first and a last slot.
	Ranges  [][2]slots.Slot `json:"ranges"`
	Keys    *int            `json:"keys"` // nil while the primary does not answer
	Serving bool            `json:"serving"`
	Note    string          `json:"note"` // why it does not serve, or why its last move was given up
}

type move struct {
	From  string      `json:"from"`
	To    string      `json:"to"`
	Slots string      `json:"slots"`
	Count int         `json:"count"`
	Phase slots.Phase `json:"phase"`
	Keys  int         `json:"keys"`
	Sent  int         `json:"sent"`
}

// clusterOf returns nil for a group in no cluster.
func clusterOf(views []cluster.View, group string) *clusterMap {
	for _, view := range views {
		if slices.Contains(view.Groups, group) {
			return newClusterMap(view)
		}
	}
	return nil
}

func newClusterMap(view cluster.View) *clusterMap {
	m := &clusterMap{ID: view.ID, Shards: []shardInfo{}, Moves: []move{}}
	byID := map[slots.ID]int{}
	for i, s := range view.Shards {
		byID[s.ID], m.Shards = i, append(m.Shards, newShardInfo(s))
	}
	for _, run := range view.Table {
		i, known := byID[run.Owner]
		if m.Assigned += run.Len(); !known || !m.Shards[i].Serving {
			m.Down += run.Len()
		}
		if known {
			m.Shards[i].add(run.Range)
		}
	}
	name := func(id slots.ID) string {
		if i, known := byID[id]; known {
			return m.Shards[i].Name
		}
		return string(id)
	}
	for _, mv := range view.Moves {
		m.Moves = append(m.Moves, move{name(mv.From), name(mv.To), mv.Slots.String(), mv.Slots.Len(), mv.Phase, mv.Keys, mv.Sent})
	}
	return m
}

func newShardInfo(s cluster.ShardView) shardInfo {
	info := shardInfo{ID: s.ID, Name: s.Name, Ranges: [][2]slots.Slot{}}
	if s.Primary.ID != "" {
		info.Primary = s.Primary.Addr.String()
	}
	switch r := s.Report; {
	case !s.Watched:
		info.Note = "this sentinel does not watch it"
	case r == nil:
		info.Note = "its primary does not answer"
	case r.Waiting == "" && r.Failed != nil:
		info.Keys, info.Serving, info.Note = &r.Keys, true, "a move was given up: "+r.Failed.Error
	default:
		info.Keys, info.Serving, info.Note = &r.Keys, r.Waiting == "", r.Waiting
	}
	return info
}

// add joins ranges that differ only in their versions.
func (s *shardInfo) add(r slots.Range) {
	s.Slots += r.Len()
	if last := len(s.Ranges) - 1; last >= 0 && s.Ranges[last][1]+1 == r.First {
		s.Ranges[last][1] = r.Last
	} else {
		s.Ranges = append(s.Ranges, [2]slots.Slot{r.First, r.Last})
	}
}

func collectCluster(m *observe.Metrics, view cluster.View) {
	c, id := newClusterMap(view), []string{"cluster", string(view.ID)}
	moving := 0
	for _, mv := range c.Moves {
		moving += mv.Count
	}
	m.Gauge("sentinel_cluster_shards", "Shards in the cluster.", float64(len(c.Shards)), id...)
	m.Gauge("sentinel_cluster_slots_assigned", "Slots that have an owner.", float64(c.Assigned), id...)
	m.Gauge("sentinel_cluster_slots_down", "Slots whose owner is not known to serve them.", float64(c.Down), id...)
	m.Gauge("sentinel_cluster_moves", "Moves under way.", float64(len(c.Moves)), id...)
	m.Gauge("sentinel_cluster_slots_moving", "Slots in those moves.", float64(moving), id...)
	for i, s := range c.Shards {
		if !view.Shards[i].Watched {
			continue // its name may since have gone to another shard
		}
		labels := []string{"cluster", string(view.ID), "group", s.Name}
		m.Gauge("sentinel_shard_slots", "Slots that the shard owns.", float64(s.Slots), labels...)
		if s.Keys != nil {
			m.Gauge("sentinel_shard_keys", "Keys that the shard's primary serves.", float64(*s.Keys), labels...)
		}
	}
}
