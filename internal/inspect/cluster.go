package inspect

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"picket/internal/slots"
)

// copiedShard is in the problem that sentinels have with a group whose data is a copy of a shard's. They leave it out of the cluster.
const copiedShard = "claims to be the same shard"

// Cluster is what the groups of one cluster said at one moment.
type Cluster struct {
	ID        slots.ID  `json:"id"`
	Shards    []Shard   `json:"shards"` // by name
	Uncovered slots.Set `json:"uncovered_slots"`
	Moves     []Move    `json:"moves"`

	Table slots.Table `json:"-"`
}

// Shard is a group in a cluster.
type Shard struct {
	ID    slots.ID  `json:"id"`
	Name  string    `json:"name"`
	Slots slots.Set `json:"slots"`
	Keys  *int      `json:"keys,omitempty"` // known if its primary answered
	// Claimed means that a creation has claimed the group, and not yet given it the table.
	Claimed bool `json:"claimed,omitempty"`
	// Problem says why it serves no slot.
	Problem string `json:"problem,omitempty"`

	// Group is nil for a shard that only the others told of.
	Group *Group `json:"-"`
}

// Move is a move of slots that is under way.
type Move struct {
	Attempt slots.ID    `json:"attempt"`
	From    string      `json:"from"`
	To      string      `json:"to"`
	Slots   slots.Set   `json:"slots"`
	Phase   slots.Phase `json:"phase"` // the source's, if that told of it
	Keys    int         `json:"keys"`
	Sent    int         `json:"sent"`
}

func (m Move) String() string {
	text := fmt.Sprintf("slots %s from %s to %s: %s", Brief(m.Slots), m.From, m.To, m.Phase)
	if m.Phase == slots.Sending {
		text += fmt.Sprintf(", %d of %d keys", m.Sent, m.Keys)
	}
	return text
}

// Brief returns a set's ranges, or the first few of many.
func Brief(set slots.Set) string {
	const shown = 8
	ranges := set.Ranges()
	if len(ranges) <= shown {
		return set.String()
	}
	return fmt.Sprintf("%s and %d more ranges", slots.SetOf(ranges[:shown-2]...), len(ranges)-shown+2)
}

// ShardReport asks a node for its part in a cluster.
func ShardReport(ctx context.Context, c *redis.Client) (*slots.Report, error) {
	text, err := c.Do(ctx, slots.ShardCommand, "REPORT").Text()
	if err != nil {
		return nil, err
	}
	return slots.Decode[slots.Report](text)
}

// Unavailable says why the group's primary cannot be dealt with as a cluster node now, or returns "".
func (g Group) Unavailable() string {
	switch p := g.Primary; {
	case p.Error != "":
		return fmt.Sprintf("its primary %s does not answer: %s", p.Addr, p.Error)
	case !p.ClusterEnabled:
		return fmt.Sprintf("its primary %s lacks cluster-enabled", p.Addr)
	case p.Report == nil:
		return fmt.Sprintf("its primary %s gives no report: %s", p.Addr, p.ReportError)
	case !p.Report.Primary:
		return p.Addr + " does not act as its primary"
	case p.refusal() != "":
		return "its primary refuses writes: " + p.refusal()
	}
	return ""
}

// Membership returns the report that says best which cluster the group is in, or has left. It is empty for none.
func (g Group) Membership() slots.Report {
	if g.Unavailable() == "" {
		return *g.Primary.Report
	}
	for _, n := range g.Nodes() {
		if n.Report != nil && n.Report.Cluster != "" {
			return *n.Report
		}
	}
	return slots.Report{}
}

// Clusters returns the clusters that surveyed groups are in.
func Clusters(groups []Group) []Cluster {
	ids := map[slots.ID]bool{}
	for _, g := range groups {
		if r := g.Membership(); r.Cluster != "" && !r.Left && !mentions(g.Primary.Problem, copiedShard) {
			ids[r.Cluster] = true
		}
	}
	var clusters []Cluster
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		clusters = append(clusters, describeCluster(id, groups))
	}
	return clusters
}

func describeCluster(id slots.ID, groups []Group) Cluster {
	c := Cluster{ID: id, Moves: []Move{}}
	members := map[slots.ID]*Group{}
	names, left := map[slots.ID]string{}, map[slots.ID]bool{}
	var unconfirmed slots.Table
	for i, g := range groups {
		r := g.Membership()
		if r.Cluster != id || mentions(g.Primary.Problem, copiedShard) {
			continue
		}
		// A group that is monitored under two names counts once, by the name that it joined under.
		if members[r.Shard] == nil || g.Name == r.Name {
			members[r.Shard] = &groups[i]
		}
		left[r.Shard] = left[r.Shard] || r.Left && r.Committed
		for _, heard := range r.Shards {
			names[heard.ID], left[heard.ID] = heard.Name, left[heard.ID] || heard.Left
		}
		if r.Committed {
			c.Table = c.Table.Merge(r.Table)
		} else {
			unconfirmed = unconfirmed.Merge(r.Table)
		}
	}
	// What is not committed may yet be dropped, so it stands in only where nothing else is known.
	c.Table = c.Table.Merge(unconfirmed.Only(slots.All().Without(c.Table.Covered())))
	c.Uncovered = slots.All().Without(c.Table.Covered())
	for _, run := range c.Table {
		names[run.Owner] = cmp.Or(names[run.Owner], string(run.Owner))
	}
	for shard, g := range members {
		names[shard] = g.Name
	}
	for shard, name := range names {
		if owned := c.Table.OwnedBy(shard); !left[shard] || !owned.IsZero() {
			s := Shard{ID: shard, Name: name, Slots: owned, Group: members[shard]}
			s.judge(groups)
			c.Shards = append(c.Shards, s)
		}
	}
	slices.SortFunc(c.Shards, func(a, b Shard) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	c.collectMoves(names)
	return c
}

func (s *Shard) judge(groups []Group) {
	// A group that is down, or has come back empty, is known by its name alone.
	if at := slices.IndexFunc(groups, func(g Group) bool { return g.Name == s.Name }); s.Group == nil && at >= 0 {
		s.Group = &groups[at]
	}
	if s.Group == nil {
		if !slices.Contains(groups[0].watched, s.Name) {
			s.Problem = "the sentinels watch no such group"
		}
		return
	}
	r := s.Group.Membership()
	s.Claimed = r.Shard == s.ID && r.Claimed
	switch s.Problem = s.Group.Unavailable(); {
	case s.Problem != "":
		return
	case r.Cluster == "":
		s.Problem = "its primary does not know that it is this shard"
	case r.Shard != s.ID:
		s.Problem = "the group of that name is another shard"
	case s.Claimed:
		s.Problem = "its creation is not finished"
	default:
		s.Problem = r.Waiting
	}
	s.Keys = &r.Keys
}

// Report returns the report of the shard's primary, or nil.
func (s Shard) Report() *slots.Report {
	if s.Group == nil {
		return nil
	}
	if r := s.Group.Primary.Report; r != nil && r.Primary && r.Shard == s.ID {
		return r
	}
	return nil
}

func (c *Cluster) collectMoves(names map[slots.ID]string) {
	for _, s := range c.Shards {
		if s.Report() == nil {
			continue
		}
		for _, m := range s.Report().Moves {
			move := Move{m.Attempt, cmp.Or(names[m.From], string(m.From)), cmp.Or(names[m.To], string(m.To)), m.Slots, m.Phase, m.Keys, m.Sent}
			if at := slices.IndexFunc(c.Moves, func(other Move) bool { return other.Attempt == m.Attempt }); at < 0 {
				c.Moves = append(c.Moves, move)
			} else if m.From == s.ID {
				c.Moves[at] = move
			}
		}
	}
}

// Shard returns the shard of that name, or nil.
func (c Cluster) Shard(name string) *Shard {
	if at := slices.IndexFunc(c.Shards, func(s Shard) bool { return s.Name == name }); at >= 0 {
		return &c.Shards[at]
	}
	return nil
}

// Unfinished returns the names of the groups that a creation has only claimed, joined by commas.
func (c Cluster) Unfinished() string {
	var names []string
	for _, s := range c.Shards {
		if s.Claimed {
			names = append(names, s.Name)
		}
	}
	return strings.Join(names, ", ")
}

// Behind says what a node has yet to hear of the cluster, or returns "".
func (c Cluster) Behind(n Node) string {
	if missed := c.Table.Newer(n.Report.Table); len(missed) > 0 {
		return "who owns slots " + Brief(missed.Covered())
	}
	heard := map[slots.ID]slots.Shard{}
	for _, s := range n.Report.Shards {
		if !s.Left {
			heard[s.ID] = s
		}
	}
	for _, s := range c.Shards {
		if r := s.Report(); r != nil && !s.Claimed && heard[s.ID].Primary.ID != r.Node.ID {
			return "which node is the primary of " + s.Name
		}
		delete(heard, s.ID)
	}
	for _, id := range slices.Sorted(maps.Keys(heard)) {
		return "that " + heard[id].Name + " has left"
	}
	return ""
}

// Listeners returns the shard's nodes that are up, and can be expected to hear of the cluster.
func (s Shard) Listeners() []Node {
	if s.Group == nil {
		return nil
	}
	return slices.DeleteFunc(s.Group.Nodes(), func(n Node) bool {
		// A replica without a link learns of no Join.
		return n.Report == nil || !n.Healthy || (n.LagBytes == nil || s.Group.cutOff(n)) && (n.Report.Shard != s.ID || n.Report.Claimed)
	})
}
